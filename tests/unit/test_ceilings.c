/* The bound on the MLE and the distances behind it, against simulated pairs and counting bit by bit. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <stdlib.h>

#include "coding/codes.h"
#include "coding/slices.h"
#include "estimate/estimator.h"
#include "kernels/kernels.h"

#undef fail /* cmocka has its own */
#include <cmocka.h>

enum { MOST = MOST_SLICED_PROJECTIONS, MOST_WORDS = 2 * MOST / 64 };

static unsigned short seed[3] = {4, 5, 6};

static float normal(void)
{
    return (float)(sqrt(-2 * log(1 - erand48(seed))) * cos(2 * M_PI * erand48(seed)));
}

static void draw_query(size_t count, float *query, uint64_t *code)
{
    for (size_t j = 0; j < count; j++) query[j] = normal();
    code_pack(query, count, PAPER_CODE_WIDTH, code);
}

/* Returns its distance from the query. */
static size_t draw_row(const float *query, size_t count, float rho, uint64_t *code)
{
    float row[MOST] = {0};
    size_t distance = 0;
    for (size_t j = 0; j < count; j++) {
        row[j] = rho * query[j] + sqrtf(1 - rho * rho) * normal();
        distance += 2 * ((row[j] > 0) != (query[j] > 0));
        distance += (fabsf(row[j]) > PAPER_CODE_WIDTH) != (fabsf(query[j]) > PAPER_CODE_WIDTH);
    }
    code_pack(row, count, PAPER_CODE_WIDTH, code);
    return distance;
}

static void check_ceiling(const estimator *e, size_t count, float rho)
{
    enum { TRIALS = 2000 };
    size_t passing = 0;
    double excess = 0;
    for (size_t trial = 0; trial < TRIALS; trial++) {
        float query[MOST] = {0}, estimate;
        uint64_t codes[2][MOST_WORDS];
        draw_query(count, query, codes[0]);
        const float ceiling = estimate_ceilings(e)[draw_row(query, count, rho, codes[1])];
        estimate_codes(e, codes[0], codes[1], NULL, 1, &estimate);
        passing += estimate > ceiling;
        excess += (ceiling - estimate) / TRIALS;
    }
    assert_in_range(passing, 0, TRIALS / 200);
    assert_true(excess < 4 * estimate_error(e, rho));
}

static void the_mle_seldom_passes_its_ceiling_and_lies_near_it(void **state)
{
    static const float rhos[] = {0.1F, 0.5F, 0.9F, 0.99F};
    (void)state;
    for (size_t i = 0; i < 2; i++) {
        estimator *e;
        const uint32_t count = i ? 64 : PAPER_PROJECTIONS;
        assert_int_equal(
            estimator_create(i ? DIBIT_ESTIMATOR_MLE5 : DIBIT_ESTIMATOR_MLE, count, PAPER_CODE_WIDTH, &e),
            DIBIT_OK);
        for (size_t r = 0; r < sizeof rhos / sizeof *rhos; r++) check_ceiling(e, count, rhos[r]);
        estimator_free(e);
    }
}

static void check_distances(const hamming_kernels *hamming, size_t count, size_t rows)
{
    static _Alignas(64) uint64_t slice[(2 * MOST + 1 + COUNTER_BITS) * SLICE_WORDS];
    static uint64_t codes[SLICE_ROWS * MOST_WORDS];
    float query[MOST] = {0};
    uint64_t code[MOST_WORDS];
    uint32_t picks[SLICE_ROWS];
    uint16_t found[SLICE_ROWS];
    size_t expected[SLICE_ROWS];
    uint16_t planes[2 * MOST];
    draw_query(count, query, code);
    for (uint32_t row = 0; row < rows; row++) {
        expected[row] = draw_row(query, count, cosf((float)row), codes + 2 * code_words(count) * row);
        picks[row] = (uint32_t)rows - 1 - row;
    }
    hamming->distances(code, codes, picks, rows, count, found);
    for (size_t i = 0; i < rows; i++) assert_int_equal(found[i], expected[picks[i]]);

    slice_codes(codes, rows, count, slice);
    const sliced_query sliced = slice_query(code, count, planes);
    for (size_t limit = 0; limit <= 3 * count + 1; limit++) {
        uint64_t marks[SLICE_WORDS], wanted[SLICE_WORDS] = {0};
        for (size_t word = 0; word < SLICE_WORDS; word++) marks[word] = 0;
        for (size_t row = 0; row < rows; row++) {
            marks[row / 64] |= (uint64_t)(row % 7 != 6) << row % 64;
            wanted[row / 64] |= (uint64_t)(row % 7 != 6 && expected[row] < limit) << row % 64;
        }
        hamming->keep_near(slice, count, &sliced, limit, marks);
        assert_memory_equal(marks, wanted, sizeof marks);
    }
}

static void every_set_finds_the_distances_between_codes(void **state)
{
    static const size_t counts[] = {1, 17, 64, 200, 257, MOST};
    (void)state;
    for (size_t set = 0; kernels_available(set); set++)
        for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
            check_distances(kernels_available(set)->hamming, counts[i], i % 2 ? SLICE_ROWS : 70);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_mle_seldom_passes_its_ceiling_and_lies_near_it),
        cmocka_unit_test(every_set_finds_the_distances_between_codes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
