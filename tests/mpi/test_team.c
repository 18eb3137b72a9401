/* Exchanges cut into many messages, and ScaLAPACK on grids of several ranks. */
#include <string.h>

#include "coding/gaussian.h"
#include "comm/exchange.h"
#include "index/grid.h"

#undef fail
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static team ranks;

static size_t size_between(int from, int to)
{
    return from == 1 && to == 2 ? 0 : 1000 + 37 * (size_t)from + 64 * (size_t)to;
}

static void more_than_a_message_holds_arrives_whole(void **state)
{
    (void)state;
    team small = ranks;
    small.message_limit = 64;
    exchange transfer;
    assert_int_equal(exchange_open(&small, &transfer), DIBIT_OK);
    for (int to = 0; to < small.size; to++)
        for (size_t i = 0; i < size_between(small.rank, to); i++)
            buffer_append(&transfer.out[to], &(uint8_t){i * 3 + (size_t)small.rank}, 1);
    assert_int_equal(exchange_run(&transfer, DIBIT_OK), DIBIT_OK);
    for (int from = 0; from < small.size; from++) {
        assert_int_equal(transfer.in[from].size, size_between(from, small.rank));
        for (size_t i = 0; i < transfer.in[from].size; i++)
            assert_int_equal(transfer.in[from].data[i], (uint8_t)(i * 3 + (size_t)from));
    }
    exchange_close(&transfer);

    uint64_t values[21];
    for (size_t i = 0; i < 21; i++) values[i] = (uint64_t)i << 40;
    team_sum_each(&small, values, 21);
    team_sum_below(&small, values, 21);
    for (size_t i = 0; i < 21; i++)
        assert_int_equal(values[i], (uint64_t)(small.rank * small.size) * i << 40);
    assert_int_equal(team_max(&small, small.rank == 1 ? UINT64_MAX - 1 : 5), UINT64_MAX - 1);
}

enum { STREAMED = 700 };

typedef struct {
    uint64_t next;
    size_t largest;
} stream_reading;

static dibit_status read_in_order(void *context, const void *records, size_t count)
{
    stream_reading *r = context;
    for (size_t i = 0; i < count; i++) assert_int_equal(((const uint64_t *)records)[i], r->next++);
    if (r->next > STREAMED) r->largest = max_size(r->largest, count);
    return DIBIT_OK;
}

/* All ranks send to the first, which has room for a small part of it. */
static void an_exchange_that_does_not_fit_comes_in_windows(void **state)
{
    (void)state;
    exchange transfer;
    stream_reading reading = {0};
    const record_stream stream = {sizeof(uint64_t), 100 * sizeof(uint64_t), 0, read_in_order, &reading};
    dibit_status status = exchange_open(&ranks, &transfer);
    for (uint64_t i = 0; i < STREAMED; i++)
        buffer_append(&transfer.out[0], &(uint64_t){(uint64_t)ranks.rank * STREAMED + i}, sizeof i);
    const uint64_t before = ranks.collectives;
    assert_true(exchange_stream(&transfer, &stream, &status));
    assert_int_equal(status, DIBIT_OK);
    assert_int_equal(ranks.collectives - before, 1);
    assert_int_equal(reading.next, ranks.rank ? 0 : ranks.size * STREAMED);
    assert_true(reading.largest <= 100);

    buffer_append(&transfer.out[0], &before, sizeof before);
    status = ranks.rank == 1 ? fail_usage("no room") : DIBIT_OK;
    assert_false(exchange_stream(&transfer, &stream, &status));
    assert_int_equal(status, DIBIT_USAGE);
    assert_string_equal(dibit_error_message(), "no room");
    exchange_close(&transfer);
}

/* No call's result is checked, so a caller's handler that returns must not be inherited. */
static void errors_end_the_job_whatever_the_callers_handler(void **state)
{
    (void)state;
    MPI_Comm lenient;
    MPI_Errhandler handler;
    team opened;
    MPI_Comm_dup(MPI_COMM_WORLD, &lenient);
    MPI_Comm_set_errhandler(lenient, MPI_ERRORS_RETURN);
    assert_int_equal(team_open(lenient, &opened), DIBIT_OK);
    MPI_Comm_get_errhandler(opened.comm, &handler);
    assert_true(handler == MPI_ERRORS_ARE_FATAL);
    MPI_Errhandler_free(&handler);
    team_close(&opened);
    MPI_Comm_free(&lenient);
}

static void one_failure_reaches_every_rank(void **state)
{
    (void)state;
    assert_int_equal(agree(&ranks, ranks.rank ? fail_usage("rank %d", ranks.rank) : DIBIT_OK), DIBIT_USAGE);
    assert_string_equal(dibit_error_message(), "rank 1");
}

static void the_matrix_is_the_gaussian_one_orthonormalised(void **state)
{
    (void)state;
    enum { ROWS = 2100, COLUMNS = 70 };
    static float q[ROWS][COLUMNS], gaussian[ROWS][COLUMNS];
    assert_int_equal(orthonormal_matrix(&ranks, 9, ROWS, COLUMNS, q[0]), DIBIT_OK);
    for (size_t row = 0; row < ROWS; row++) gaussian_row(9, row, COLUMNS, gaussian[row]);
    for (size_t a = 0; a < COLUMNS; a++) {
        for (size_t b = 0; b <= a; b++) {
            double identity = 0, triangle = 0;
            for (size_t row = 0; row < ROWS; row++) {
                identity += q[row][a] * q[row][b];
                triangle += q[row][a] * gaussian[row][b];
            }
            assert_true(fabs(identity - (a == b)) < 1e-5);
            assert_true(a == b ? triangle > 30 : fabs(triangle) < 1e-3);
        }
    }
}

enum { DIMENSION = 1030, PLANTED = 3 };

/* Orthogonal waves, of which wave i has a mean square of (PLANTED - i)^2 / 2. */
static float wave(size_t index, size_t d)
{
    return (float)((double)(PLANTED - index) * cos(2 * M_PI * (double)((index + 1) * d) / DIMENSION));
}

static void read_wave(const void *context, size_t row, float *out)
{
    (void)context;
    for (size_t d = 0; d < DIMENSION; d++) out[d] = wave(row % PLANTED, d);
}

static void planted_axes_are_found(void **state)
{
    (void)state;
    static float variances[DIMENSION], axes[DIMENSION][PLANTED];
    assert_int_equal(principal_axes(&ranks, read_wave, NULL, 300, DIMENSION, PLANTED, variances, axes[0]),
                     DIBIT_OK);
    for (size_t i = 0; i < PLANTED; i++) {
        double squared = pow((double)(PLANTED - i), 2) * DIMENSION / 2, along = 0;
        for (size_t d = 0; d < DIMENSION; d++) along += axes[d][i] * wave(i, d);
        assert_true(fabs(variances[i] / (squared / PLANTED) - 1) < 1e-4);
        assert_true(fabs(along * along / squared - 1) < 1e-4);
    }
    assert_true(fabsf(variances[PLANTED]) < 0.01F);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(more_than_a_message_holds_arrives_whole),
                                       cmocka_unit_test(an_exchange_that_does_not_fit_comes_in_windows),
                                       cmocka_unit_test(errors_end_the_job_whatever_the_callers_handler),
                                       cmocka_unit_test(one_failure_reaches_every_rank),
                                       cmocka_unit_test(the_matrix_is_the_gaussian_one_orthonormalised),
                                       cmocka_unit_test(planted_axes_are_found)};
    MPI_Init(&argc, &argv);
    int failures =
        team_open(MPI_COMM_WORLD, &ranks) == DIBIT_OK ? cmocka_run_group_tests(tests, NULL, NULL) : 1;
    team_close(&ranks);
    MPI_Finalize();
    return failures;
}
