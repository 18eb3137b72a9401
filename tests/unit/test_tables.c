/* The generator, the keys of the (K,L) tables against their theory, and their buckets against a plain search.
 */
#include "coding/gaussian.h"
#include "estimate/collisions.h"
#include "tables/buckets.h"
#include "tables/keys.h"
#include "tables/prepare.h"

#undef fail
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void the_matrix_is_standard_normal_and_has_no_width(void **state)
{
    (void)state;
    enum { ROWS = 2000, COLUMNS = 203 };
    double sums[4] = {0};
    for (uint64_t row = 0; row < ROWS; row++) {
        float wide[COLUMNS], narrow[13], next[COLUMNS];
        gaussian_row(5, row << 24, COLUMNS, wide);
        gaussian_row(5, row << 24, 13, narrow);
        gaussian_row(5, (row << 24) + 1, COLUMNS, next);
        assert_memory_equal(wide, narrow, sizeof narrow);
        for (size_t j = 0; j < COLUMNS; j++) {
            sums[0] += wide[j];
            sums[1] += pow(wide[j], 2) - 1;
            sums[2] += (pow(wide[j], 4) - 3) / 10;
            sums[3] += wide[j] * next[j];
        }
    }
    for (size_t i = 0; i < 4; i++) assert_true(fabs(sums[i]) / (ROWS * COLUMNS) < 0.008);
}

static double collision_rate(dibit_tables scheme, double rho, size_t probes)
{
    enum { HASHES = 2, TABLES = 500, SEEDS = 40 };
    size_t collisions = 0;
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        model m = {.shape = {DIBIT_FLOAT32, 2},
                   .metric = DIBIT_COSINE,
                   .tables = scheme,
                   .seed = seed,
                   .projections = 40,
                   .hashes = HASHES,
                   .table_count = TABLES,
                   .bin_width = 1.5};
        row_block rows = {.shape = m.shape};
        projector p;
        rows_append(&rows, (float[]){3, 0}, 8);
        rows_append(&rows, (float[]){(float)rho, (float)sqrt(1 - rho * rho)}, 8);
        assert_int_equal(model_prepare(&m), DIBIT_OK);
        projector_init(&p, &m, &m.memory);
        project_rows(&p, &rows, 0, 2, false);
        static uint32_t stored[TABLES], probed[TABLES * (HASHES + 1)];
        static neighbor edges[TABLES * HASHES];
        make_keys(&m, p.points, &p.facts[0], TABLES, NULL, stored);
        make_keys(&m, p.points + p.columns, &p.facts[1], probes * TABLES, edges, probed);
        for (size_t i = 0; i < TABLES; i++)
            for (size_t j = 0; j < probes * TABLES; j++) collisions += stored[i] == probed[j];
        rows_free(&rows);
        model_free(&m);
    }
    return (double)collisions / (TABLES * SEEDS);
}

static void keys_collide_as_often_as_theory_says(void **state)
{
    (void)state;
    for (dibit_tables scheme = DIBIT_TABLES_UNIFORM; scheme <= DIBIT_TABLES_SIGN; scheme++) {
        double rate = collision_rate(scheme, 0.8, 1);
        assert_true(fabs(rate - pow(collision_probability(scheme, 0.8, 1.5), 2)) < 0.012);
        assert_true(collision_rate(scheme, 0.8, 2) > rate + 0.2);
    }
}

static void a_bucket_marks_exactly_its_rows(void **state)
{
    (void)state;
    enum { TABLES = 3, KEYS = 40 };
    pool memory = {0};
    uint32_t *keys = pool_take(&memory, (size_t)BUCKET_ROWS * TABLES, sizeof *keys),
             values[KEYS] = {0, UINT32_MAX, 0xffff, 0x10000};
    uint32_t *buckets = pool_take(&memory, buckets_words(BUCKET_ROWS, TABLES), sizeof *buckets);
    for (size_t i = 4; i < KEYS; i++) values[i] = (uint32_t)random_bits(2, STREAM_OFFSETS, i) & 0xc001ffff;
    for (size_t i = 0; i < (size_t)BUCKET_ROWS * TABLES; i++)
        keys[i] = values[random_bits(3, STREAM_OFFSETS, i) % (i % 50 ? KEYS / 2 : KEYS - 1)];
    assert_int_equal(buckets_make(keys, BUCKET_ROWS, TABLES, buckets), DIBIT_OK);
    /* The later keys are rare, so both small and large buckets are marked. */
    uint8_t *bytes = pool_take(&memory, BUCKET_ROWS, 1);
    for (size_t v = 0; v < KEYS; v++) {
        const uint32_t wanted[2] = {values[v], values[v * 7 % KEYS]};
        uint64_t marks[BUCKET_ROWS / 64] = {0}, expected[BUCKET_ROWS / 64] = {0};
        buckets_mark(buckets, BUCKET_ROWS, wanted, 2, bytes, marks);
        for (size_t i = 0; i < (size_t)BUCKET_ROWS * TABLES; i++)
            expected[i / TABLES / 64] |= (uint64_t)(keys[i] == wanted[0] || keys[i] == wanted[1])
                                         << i / TABLES % 64;
        assert_memory_equal(marks, expected, sizeof marks);
    }
    pool_free(&memory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_matrix_is_standard_normal_and_has_no_width),
                                       cmocka_unit_test(keys_collide_as_often_as_theory_says),
                                       cmocka_unit_test(a_bucket_marks_exactly_its_rows)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
