#include <stdio.h>
#include <string.h>

#include "coding/codes.h"
#include "estimate/tabulate.h"
#include "harness.h"

/* Around every vector width, word and run that a kernel has. */
static const size_t lengths[] = {1,
                                 2,
                                 3,
                                 7,
                                 8,
                                 9,
                                 15,
                                 16,
                                 17,
                                 31,
                                 32,
                                 33,
                                 47,
                                 48,
                                 49,
                                 63,
                                 64,
                                 65,
                                 100,
                                 127,
                                 128,
                                 129,
                                 191,
                                 200,
                                 256,
                                 257,
                                 449,
                                 1031,
                                 MAX_PROJECTIONS};

static const kernel_set *tested;
static size_t differences;

void expect_same(const char *kernel, size_t size, const void *expected, const void *got, size_t bytes)
{
    if (memcmp(expected, got, bytes) == 0) return;
    if (differences++ < 20)
        printf("%s: %s differs from the reference at size %zu\n", tested->name, kernel, size);
}

void expect_equal(const char *kernel, size_t size, double expected, double got)
{
    expect_same(kernel, size, &expected, &got, sizeof got);
}

static void compare_multiply(size_t count, size_t depth, size_t columns)
{
    float *rows = random_floats(count * depth), *panels = random_floats(depth * columns);
    float *expected = random_floats(count * columns), *got = random_floats(count * columns);
    dense_scalar.multiply(rows, count, depth, panels, columns, expected);
    tested->dense->multiply(rows, count, depth, panels, columns, got);
    expect_same("multiply", count, expected, got, count * columns * sizeof *got);
    release_arrays();
}

static void compare_byte_sums(size_t count, int fill)
{
    void *a = random_bytes(count), *b = random_bytes(count);
    if (fill) memset(a, fill, count), memset(b, fill, count);
    expect_equal("dot_unsigned", count, (double)dense_scalar.dot_unsigned(a, b, count),
                 (double)tested->dense->dot_unsigned(a, b, count));
    expect_equal("dot_signed", count, (double)dense_scalar.dot_signed(a, b, count),
                 (double)tested->dense->dot_signed(a, b, count));
    release_arrays();
}

static void compare_float_sums(size_t count)
{
    const dense_kernels *dense = tested->dense;
    float *a = random_floats(count), *b = random_floats(count);
    expect_equal("dot", count, dense_scalar.dot(a, b, count), dense->dot(a, b, count));
    expect_equal("squared_distance", count, dense_scalar.squared_distance(a, b, count),
                 dense->squared_distance(a, b, count));

    const float edges[] = {0.75F, -0.75F, 0, -0.0F};
    for (size_t i = 0; i < COUNT(edges); i++) a[random_bits() % count] = edges[i];
    size_t bytes = 2 * code_words(count) * sizeof(uint64_t), padded = round_up(count, LANES);
    uint64_t *expected = random_bytes(bytes), *got = random_bytes(bytes);
    dense_scalar.pack_code(a, count, 0.75F, expected);
    dense->pack_code(a, count, 0.75F, got);
    expect_same("pack_code", count, expected, got, bytes);

    float *values = random_floats(padded);
    memset(values + count, 0, (padded - count) * sizeof *values);
    expect_equal("dot_code", count, dense_scalar.dot_code(values, expected, count),
                 dense->dot_code(values, expected, count));
    release_arrays();
}

static void compare_pairs(const pair_table *table, float threshold, size_t projections, size_t count)
{
    uint64_t *codes = random_codes(random_floats(projections), projections, count, threshold);
    const uint32_t *picks = random_bits() % 2 ? random_picks(count, count) : NULL;
    pair_counts expected, got;
    memset(&got, 0xff, sizeof got);
    likelihood_scalar.count_cells(codes, codes, picks, count, projections, &expected);
    tested->likelihood->count_cells(codes, codes, picks, count, projections, &got);
    for (size_t cell = 0; cell < PAIR_CELLS; cell++)
        expect_same("count_cells", projections, expected.of[cell], got.of[cell],
                    round_up(count, 16) * sizeof(float));

    float *expected_rho = random_floats(count), *rho = random_floats(count);
    likelihood_scalar.maximise(table, &expected, count, expected_rho);
    tested->likelihood->maximise(table, &expected, count, rho);
    expect_same("maximise", projections, expected_rho, rho, count * sizeof *rho);
    release_arrays();
}

static void compare_one_sided(const one_sided_table *table, float threshold, size_t projections, size_t count)
{
    const float odd_values[] = {0, -0.0F, 1e30F, -INFINITY, NAN, threshold, -threshold};
    float *query = random_floats(projections);
    const uint64_t *code = random_codes(query, projections, count, threshold);
    for (size_t i = 0; i < count; i++, code += 2 * code_words(projections)) {
        if (i + COUNT(odd_values) >= count && i > 2)
            query[random_bits() % projections] = odd_values[count - 1 - i];
        expect_equal("one_sided", projections, likelihood_scalar.one_sided(table, query, code, projections),
                     tested->likelihood->one_sided(table, query, code, projections));
    }
    release_arrays();
}

static void compare_likelihood(dibit_estimator kind, float code_width)
{
    static pair_table pairs;
    static one_sided_table one_sided;
    query_bins bins = make_query_bins(code_width);
    tabulate_pairs(kind, code_width, &pairs);
    tabulate_one_sided(&bins, &one_sided);
    for (size_t i = 0; i < COUNT(lengths); i++) {
        bool longest = lengths[i] == MAX_PROJECTIONS;
        compare_pairs(&pairs, code_width, lengths[i], longest ? 3 : PAIR_BATCH);
        compare_pairs(&pairs, code_width, lengths[i], 1 + random_bits() % (longest ? 4 : PAIR_BATCH));
        compare_one_sided(&one_sided, code_width, lengths[i], longest ? 4 : 30);
    }
}

size_t compare_set(const kernel_set *set)
{
    tested = set;
    differences = 0;
    for (size_t count = 1; count <= 30; count++)
        compare_multiply(count, 1 + random_bits() % 40, 32 * (1 + count % 3));
    for (size_t i = 0; i < COUNT(lengths); i++) {
        compare_float_sums(lengths[i]);
        compare_byte_sums(lengths[i], 0);
    }
    compare_byte_sums(140001, 0xff); /* sums beyond 32 bits */
    compare_byte_sums(140001, 0x80);

    compare_scans(set->scan);
    compare_selection(set->select);
    compare_tiles(set->tile);
    compare_likelihood(DIBIT_ESTIMATOR_MLE, 0.75F);
    compare_likelihood(DIBIT_ESTIMATOR_MLE5, 2.1F);
    return differences;
}
