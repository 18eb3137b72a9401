/* The public header alone, on arrays in memory and on communicators other than the world. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>
#include <ftw.h>

#include "dibit.h"

enum { ROWS = 600, FIRST_ROWS = 500, DIMENSION = 5, TOP = 3 };

static double rows[ROWS][DIMENSION];
static MPI_Comm comm;
static int rank, rank_count;

static double distance(size_t a, size_t b)
{
    double sum = 0;
    for (size_t i = 0; i < DIMENSION; i++) sum += (rows[a][i] - rows[b][i]) * (rows[a][i] - rows[b][i]);
    return sqrt(sum);
}

/* Rank 0 of several gives nothing. */
static dibit_data *wrap(size_t first, size_t end)
{
    dibit_array array = DIBIT_ARRAY_INIT;
    array.type = DIBIT_FLOAT64;
    array.dimension = DIMENSION;
    array.count = rank == rank_count - 1 ? end - first : 0;
    array.values = array.count ? rows[first] : NULL;
    dibit_data *data = NULL;
    assert_int_equal(dibit_data_wrap(comm, &array, &data), DIBIT_OK);
    return data;
}

typedef struct {
    bool self_join;
    int lists, wrong;
} tally;

/* The neighbour in place p must have exactly p rows nearer than it. */
static bool check_lists(void *context, const dibit_results *results)
{
    tally *t = context;
    for (size_t i = 0; i < results->query_count; i++, t->lists++) {
        const size_t query = results->first_query + i, start = results->starts[i];
        t->wrong += results->starts[i + 1] - start != TOP;
        for (size_t entry = start; entry < results->starts[i + 1]; entry++) {
            const double own = distance(query, results->ids[entry]);
            size_t nearer = 0;
            for (size_t row = 0; row < ROWS; row++) nearer += distance(query, row) < own;
            t->wrong += nearer != entry - start + t->self_join || fabs(results->scores[entry] - own) > 1e-5;
        }
    }
    return true;
}

static void assert_tally(tally *t, int lists)
{
    MPI_Allreduce(MPI_IN_PLACE, &t->lists, 1, MPI_INT, MPI_SUM, comm);
    MPI_Allreduce(MPI_IN_PLACE, &t->wrong, 1, MPI_INT, MPI_SUM, comm);
    assert_int_equal(t->lists, lists);
    assert_int_equal(t->wrong, 0);
}

static dibit_options checked_by(tally *t)
{
    dibit_options options = DIBIT_OPTIONS_INIT;
    options.metric = DIBIT_L2;
    options.top = TOP;
    options.exact = true;
    options.threads = 1;
    options.context = t;
    options.on_results = check_lists;
    return options;
}

static int remove_entry(const char *path, const struct stat *about, int kind, struct FTW *place)
{
    (void)about, (void)kind, (void)place;
    return remove(path);
}

static void arrays_are_built_added_to_and_queried(void **state)
{
    (void)state;
    char folder[] = "library-XXXXXX", path[64];
    if (rank == 0) assert_non_null(mkdtemp(folder));
    MPI_Bcast(folder, sizeof folder, MPI_CHAR, 0, comm);
    snprintf(path, sizeof path, "%s/index", folder);

    dibit_data *first = wrap(0, FIRST_ROWS), *rest = wrap(FIRST_ROWS, ROWS), *index = NULL;
    dibit_options making = DIBIT_OPTIONS_INIT;
    making.metric = DIBIT_L2;
    making.threads = 1;
    assert_int_equal(dibit_build(first, path, &making, NULL), DIBIT_OK);
    assert_int_equal(dibit_add(rest, path, &making, NULL), DIBIT_OK);
    assert_int_equal(dibit_data_open(comm, (const char *[]){path}, 1, NULL, &index), DIBIT_OK);

    tally t = {0};
    dibit_options options = checked_by(&t);
    assert_int_equal(dibit_query(index, first, &options, NULL), DIBIT_OK);
    assert_tally(&t, FIRST_ROWS);
    dibit_data_close(index);
    dibit_data_close(rest);
    dibit_data_close(first);
    if (rank == 0) assert_int_equal(nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
}

static void a_shorter_report_is_not_overrun(void **state)
{
    (void)state;
    dibit_data *data = wrap(0, ROWS);
    tally t = {.self_join = true};
    dibit_options options = checked_by(&t);
    dibit_report report = {.size = offsetof(dibit_report, dimension), .dimension = 77};
    assert_int_equal(dibit_join(data, NULL, &options, &report), DIBIT_OK);
    assert_tally(&t, ROWS);
    assert_int_equal(report.ranks, rank_count);
    assert_int_equal(report.rows, ROWS);
    assert_int_equal(report.dimension, 77);
    dibit_data_close(data);
}

static void options_of_a_later_release_count_only_when_set(void **state)
{
    (void)state;
    dibit_data *data = wrap(0, ROWS);
    tally t = {.self_join = true};
    struct {
        dibit_options known;
        uint64_t later;
    } options = {checked_by(&t), 0};
    options.known.size = sizeof options;
    assert_int_equal(dibit_join(data, NULL, &options.known, NULL), DIBIT_OK);
    assert_tally(&t, ROWS);
    options.later = 1;
    assert_int_equal(dibit_join(data, NULL, &options.known, NULL), DIBIT_USAGE);
    dibit_data_close(data);
}

static bool refuse_first_query(void *context, const dibit_results *results)
{
    (void)context;
    return results->first_query > 0 || results->query_count == 0;
}

static void one_ranks_refusal_fails_them_all(void **state)
{
    (void)state;
    dibit_data *data = wrap(0, ROWS);
    dibit_options options = checked_by(NULL);
    options.on_results = refuse_first_query;
    assert_int_equal(dibit_join(data, NULL, &options, NULL), DIBIT_FAILED);
    assert_true(strlen(dibit_error_message()) > 0);
    dibit_data_close(data);
}

static void a_loaded_index_outlives_a_bad_search(void **state)
{
    (void)state;
    dibit_data *data = wrap(0, ROWS);
    tally t = {.self_join = true};
    dibit_options options = checked_by(&t);
    dibit_index *index = NULL;
    const dibit_results *results = NULL;
    assert_int_equal(dibit_index_load(data, &options, &index, NULL), DIBIT_OK);
    uint64_t id = rank == rank_count - 1 ? ROWS : 0;
    assert_int_equal(dibit_index_search_rows(index, &id, 1, &options, &results, NULL), DIBIT_FAILED);
    assert_non_null(strstr(dibit_error_message(), "no row 600"));

    id = 100 + (uint64_t)rank;
    assert_int_equal(dibit_index_search_rows(index, &id, 1, &options, &results, NULL), DIBIT_OK);
    dibit_results own = *results;
    own.first_query = id;
    check_lists(&t, &own);
    assert_tally(&t, rank_count);
    dibit_index_free(index);
    dibit_data_close(data);
}

int main(int argc, char **argv)
{
    int provided;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    /* Two groups work side by side, the larger in the reverse of the world's order. */
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_split(MPI_COMM_WORLD, rank == 0, -rank, &comm);
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &rank_count);
    unsigned short seed[3] = {1, 2, 3};
    for (size_t row = 0; row < ROWS; row++)
        for (size_t i = 0; i < DIMENSION; i++) rows[row][i] = erand48(seed);

    const struct CMUnitTest tests[] = {cmocka_unit_test(arrays_are_built_added_to_and_queried),
                                       cmocka_unit_test(a_shorter_report_is_not_overrun),
                                       cmocka_unit_test(options_of_a_later_release_count_only_when_set),
                                       cmocka_unit_test(one_ranks_refusal_fails_them_all),
                                       cmocka_unit_test(a_loaded_index_outlives_a_bad_search)};
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    MPI_Comm_free(&comm);
    MPI_Finalize();
    return failed;
}
