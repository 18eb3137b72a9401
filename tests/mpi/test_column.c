/* Columns whose pieces are held by different ranks, against rows computed from their ids. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "data/column.h"
#undef fail
#include <cmocka.h>

static team world;

/* A source that computes its rows: each word is the id, and a sparse row has id % 5 of them. */
typedef struct {
    uint64_t first;
    size_t largest_read;
} counter;

static size_t words_in(row_shape shape, uint64_t id)
{
    return shape.type == DIBIT_SPARSE ? id % 5 : shape.dimension;
}

static dibit_status read_counter(void *state, uint64_t first, size_t count, row_block *out)
{
    counter *c = state;
    uint64_t row[1024];
    c->largest_read = max_size(c->largest_read, count);
    for (uint64_t id = c->first + first; id < c->first + first + count; id++) {
        for (size_t i = 0; i < words_in(out->shape, id); i++) row[i] = id;
        rows_append(out, row, words_in(out->shape, id) * sizeof *row);
    }
    return rows_status(out);
}

static void add(column *c, counter *source, uint64_t count, int holder)
{
    column_piece piece = {.count = count, .holder = holder, .origin = "file", .origin_row = 7};
    *source = (counter){.first = c->count};
    if (holder == ANY_RANK || holder == world.rank) piece.source = (row_source){source, read_counter, NULL};
    assert_int_equal(column_add(c, &piece), DIBIT_OK);
}

static void expect_row(const row_block *rows, size_t row, uint64_t id)
{
    size_t size;
    const uint64_t *words = rows_at(rows, row, &size);
    assert_int_equal(size, words_in(rows->shape, id) * sizeof *words);
    if (size) assert_true(words[0] == id && words[size / sizeof *words - 1] == id);
}

static uint64_t below(uint64_t *state, uint64_t bound)
{
    *state = *state * 6364136223846793005 + 1442695040888963407;
    return (*state >> 20) % bound;
}

static void any_ranges_and_ids_come_back(void **unused)
{
    (void)unused;
    uint64_t shared = 1, own = (uint64_t)world.rank + 2;
    row_block rows = {0};
    for (int trial = 0; trial < 40; trial++) {
        column c = {.team = &world, .shape = {trial % 2 ? DIBIT_SPARSE : DIBIT_UINT64, 3}};
        counter sources[8];
        /* Every other pair of trials puts the held rows above id 2^32. */
        add(&c, &sources[0], trial % 4 < 2 ? 1 : 5 * GIB, ANY_RANK);
        uint64_t base = c.count - 1;
        for (int i = 1; i < 8; i++) {
            uint64_t count = below(&shared, 4) * 13;
            add(&c, &sources[i], count, (int)below(&shared, (uint64_t)world.size + 1) - 1);
        }
        uint64_t first = base + below(&own, c.count - base), ids[50];
        size_t count = below(&own, c.count - first + 1);
        assert_int_equal(column_read(&c, first, count, &rows), DIBIT_OK);
        assert_int_equal(rows.count, count);
        for (size_t i = 0; i < count; i++) expect_row(&rows, i, first + i);

        count = below(&own, 51);
        for (size_t i = 0; i < count; i++) ids[i] = base + below(&own, c.count - base);
        assert_int_equal(column_gather(&c, ids, count, &rows), DIBIT_OK);
        assert_int_equal(rows.count, count);
        for (size_t i = 0; i < count; i++) expect_row(&rows, i, ids[i]);
        column_close(&c);
    }
    rows_free(&rows);
}

static void a_holder_answers_in_steps(void **unused)
{
    (void)unused;
    enum { ROWS = 2500 };
    column c = {.team = &world, .shape = {DIBIT_UINT64, 1024}};
    counter source;
    row_block rows = {0};
    add(&c, &source, ROWS, 0);
    size_t count = world.rank ? ROWS : 0;
    assert_int_equal(column_read(&c, 0, count, &rows), DIBIT_OK);
    assert_int_equal(rows.count, count);
    for (size_t i = 0; i < count; i++) expect_row(&rows, i, i);
    assert_true(source.largest_read * column_row_bytes(&c) <= 8 * MIB);
    rows_free(&rows);
    column_close(&c);
}

static void one_bad_id_fails_every_rank(void **unused)
{
    (void)unused;
    column c = {.team = &world, .shape = {DIBIT_UINT64, 1}};
    counter sources[2];
    row_block rows = {0};
    add(&c, &sources[0], 5 * GIB, ANY_RANK);
    add(&c, &sources[1], 10, 0);
    uint64_t id = world.rank == world.size - 1 ? c.count : c.count - 1;
    assert_int_equal(column_gather(&c, &id, 1, &rows), DIBIT_FAILED);
    assert_string_equal(dibit_error_message(), "there is no row 5368709130: the data has 5368709130 rows");
    char place[64];
    column_place(&c, 5 * GIB - 1, place, sizeof place);
    assert_string_equal(place, "file: row 5368709126");
    rows_free(&rows);
    column_close(&c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_ranges_and_ids_come_back),
        cmocka_unit_test(a_holder_answers_in_steps),
        cmocka_unit_test(one_bad_id_fails_every_rank),
    };
    /* A rank that left a test early would leave the others waiting. */
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    MPI_Init(NULL, NULL);
    int failures =
        team_open(MPI_COMM_WORLD, &world) == DIBIT_OK ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
    team_close(&world);
    MPI_Finalize();
    return failures;
}
