/* The distributed union-find against a plain one, on graphs that are hard for it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "dedup/dedup_forest.h"
#undef fail
#include <cmocka.h>

static team world;

typedef enum { RANDOM, CHAIN, SHUFFLED_CHAIN, ZIPPER, STAR, CLIQUE, GRAPH_KINDS } graph_kind;

static uint64_t mix(uint64_t value)
{
    value = (value + 1) * 0x9e3779b97f4a7c15u;
    return (value ^ value >> 31) * 0xbf58476d1ce4e5b9u >> 20;
}

/* Appends the partners of `row`. */
static void add_links(graph_kind kind, uint64_t rows, uint64_t row, buffer *ids)
{
    uint64_t partners[40];
    size_t count = 0;
    if (kind == RANDOM && mix(row) % 5 < 3) partners[count++] = mix(row + rows) % rows;
    if (kind == CHAIN && row % 5000) partners[count++] = row - 1;
    if (kind == SHUFFLED_CHAIN) partners[count++] = (row + 7919) % rows;
    if (kind == ZIPPER && row >= 2) partners[count++] = row - 2;
    if (kind == ZIPPER && row && row == rows - 1) partners[count++] = row - 1;
    if (kind == STAR && row % 3 == 1) partners[count++] = 1;
    for (; kind == CLIQUE && row % 2 && count < 40; count++)
        partners[count] = mix(row * 40 + count) % row / 2 * 2 + 1;
    buffer_append(ids, partners, count * sizeof *partners);
}

static uint64_t root_of(uint64_t *parents, uint64_t row)
{
    while (parents[row] != row) row = parents[row] = parents[parents[row]];
    return row;
}

static uint64_t *plain_parents(graph_kind kind, uint64_t rows, pool *memory)
{
    uint64_t *parents = pool_take(memory, rows, sizeof *parents);
    buffer ids = {0};
    for (uint64_t row = 0; row < rows; row++) parents[row] = row;
    for (uint64_t row = 0; row < rows; row++, ids.size = 0) {
        add_links(kind, rows, row, &ids);
        for (size_t i = 0; i < ids.size / sizeof row; i++) {
            const uint64_t a = root_of(parents, row), b = root_of(parents, ((uint64_t *)ids.data)[i]);
            parents[max_size(a, b)] = min_size(a, b);
        }
    }
    buffer_free(&ids);
    return parents;
}

static void link_rows(forest *f, graph_kind kind, uint64_t first, uint64_t end)
{
    enum { ROUND = 1500 };
    const uint64_t rank = (uint64_t)f->team->rank, ranks = (uint64_t)f->team->size;
    for (; first < end; first += ROUND) {
        const uint64_t count = min_size(ROUND, end - first), from = first + share_start(count, rank, ranks);
        uint64_t starts[ROUND + 1] = {0};
        buffer ids = {0};
        dibit_results links = {.first_query = from,
                               .query_count = first + share_start(count, rank + 1, ranks) - from,
                               .starts = starts};
        for (size_t i = 0; i < links.query_count; i++) {
            add_links(kind, f->row_count, from + i, &ids);
            starts[i + 1] = ids.size / sizeof(uint64_t);
        }
        links.ids = (const uint64_t *)ids.data;
        assert_int_equal(forest_link(f, &links), DIBIT_OK);
        buffer_free(&ids);
    }
    assert_int_equal(forest_settle(f), DIBIT_OK);
}

static void check_roots(forest *f, graph_kind kind)
{
    pool memory = {0};
    uint64_t *parents = plain_parents(kind, f->row_count, &memory), right = 0;
    for (uint64_t next = 0; next < f->row_count;) {
        dibit_results roots;
        assert_int_equal(forest_roots(f, &next, &roots), DIBIT_OK);
        for (size_t i = 0; i < roots.query_count; i++)
            right += roots.ids[i] == root_of(parents, roots.first_query + i);
    }
    pool_free(&memory);
    assert_int_equal(team_sum(f->team, right), f->row_count);
}

static void roots_are_the_least_of_each_component(void **state)
{
    (void)state;
    const uint64_t sizes[] = {1, 2, 47, 1000, 12007};
    const size_t batch = 256;
    for (graph_kind kind = 0; kind < GRAPH_KINDS; kind++)
        for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
            forest f;
            assert_int_equal(forest_open(&world, sizes[i], batch, &f), DIBIT_OK);
            link_rows(&f, kind, 0, sizes[i]);
            assert_true(team_max(&world, f.most_received) <= batch + (size_t)world.size);
            check_roots(&f, kind);
            forest_close(&f);
        }
}

static void rounds_take_few_exchanges(void **state)
{
    (void)state;
    const uint64_t rows = 30000, rounds = 20;
    for (graph_kind kind = 0; kind < GRAPH_KINDS; kind++) {
        forest f;
        assert_int_equal(forest_open(&world, rows, 16384, &f), DIBIT_OK);
        link_rows(&f, kind, 0, rows);
        assert_in_range(f.exchanges, 1, 3 * rounds);
        forest_close(&f);
    }
}

static void a_saved_forest_loads_on_other_ranks(void **state)
{
    (void)state;
    const uint64_t rows = 5000;
    char path[64];
    snprintf(path, sizeof path, "forest-%d", (int)team_max(&world, (uint64_t)getpid()));
    forest f;
    uint64_t checksum;
    assert_int_equal(forest_open(&world, rows, 256, &f), DIBIT_OK);
    link_rows(&f, RANDOM, 0, rows / 2);
    assert_int_equal(forest_save(&f, path, &checksum), DIBIT_OK);
    forest_close(&f);

    MPI_Comm comm;
    team part;
    MPI_Comm_split(world.comm, world.rank == 0, world.rank, &comm);
    assert_int_equal(team_open(comm, &part), DIBIT_OK);
    assert_int_equal(forest_open(&part, rows, 256, &f), DIBIT_OK);
    assert_int_equal(forest_load(&f, path, checksum + 1), DIBIT_FAILED);
    assert_int_equal(forest_load(&f, path, checksum), DIBIT_OK);
    link_rows(&f, RANDOM, rows / 2, rows);
    check_roots(&f, RANDOM);
    forest_close(&f);
    team_close(&part);
    MPI_Comm_free(&comm);
    MPI_Barrier(world.comm);
    unlink(path);
}

int main(int argc, char **argv)
{
    MPI_Init(&argc, &argv);
    if (team_open(MPI_COMM_WORLD, &world) != DIBIT_OK) return 1;
    const struct CMUnitTest tests[] = {cmocka_unit_test(roots_are_the_least_of_each_component),
                                       cmocka_unit_test(rounds_take_few_exchanges),
                                       cmocka_unit_test(a_saved_forest_loads_on_other_ranks)};
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    team_close(&world);
    MPI_Finalize();
    return failed;
}
