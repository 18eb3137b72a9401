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
static const size_t strides[] = {32, 64, 96, 160, 320, 352, 1056};

static const kernel_set *tested;
static size_t differences;

static void expect_same(const char *kernel, size_t size, const void *expected, const void *got, size_t bytes)
{
    if (memcmp(expected, got, bytes) == 0) return;
    if (differences++ < 20)
        printf("%s: %s differs from the reference at size %zu\n", tested->name, kernel, size);
}

static void expect_equal(const char *kernel, size_t size, double expected, double got)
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

static void compare_prepare(size_t stride, bool at_centre)
{
    int16_t *point = random_bytes(stride * sizeof *point);
    float *centre = random_floats(stride), step = at_centre ? 0x1p-14F : 7.7e-5F;
    for (size_t d = 0; at_centre && d < stride; d++) centre[d] = (float)point[d] * step;
    int8_t *expected_values = random_bytes(stride), *values = random_bytes(stride);
    scan_visitor expected = {0}, got = {0};
    scan_scalar.prepare(point, step, centre, stride, expected_values, &expected);
    tested->scan->prepare(point, step, centre, stride, values, &got);
    expect_same("prepare's values", stride, expected_values, got.values, stride);
    expect_equal("prepare's step", stride, expected.step, got.step);
    expect_equal("prepare's sum", stride, expected.sum, got.sum);
    expect_equal("prepare's base", stride, expected.base, got.base);
    release_arrays();
}

static void compare_widen(size_t stride, size_t count)
{
    size_t words = code_words(stride), bytes = round_up(count, BLOCK_ROWS) * stride;
    uint64_t *codes = random_bytes(count * 2 * words * sizeof *codes);
    uint32_t *picks = random_picks(count, count);
    uint8_t *expected = random_bytes(bytes), *got = random_bytes(bytes);
    scan_scalar.widen(codes, words, picks, count, stride, expected);
    tested->scan->widen(codes, words, picks, count, stride, got);
    expect_same("widen", stride, expected, got, bytes);
    release_arrays();
}

/* The keys that passed, [visitor][member], and zeros elsewhere; then the number of hits. */
static float *scan_keys(const scan_kernels *scan, const scan_tile *tile, const scan_visitor *visitors,
                        size_t count)
{
    size_t members = tile->blocks * BLOCK_ROWS;
    scan_hit *hits = random_bytes(count * tile->blocks * sizeof *hits);
    float *keys = random_floats(count * members + 1);
    memset(keys, 0, count * members * sizeof *keys);
    size_t found = scan->scan(tile, visitors, count, hits);
    for (const scan_hit *hit = hits; hit < hits + found; hit++)
        for (size_t i = 0; i < BLOCK_ROWS; i++)
            if (hit->mask >> i & 1) keys[hit->visitor * members + hit->block * BLOCK_ROWS + i] = hit->keys[i];
    keys[count * members] = (float)found;
    return keys;
}

static void compare_scan(size_t stride, int top_level, size_t count, size_t blocks)
{
    scan_tile tile = random_tile(blocks, stride, top_level);
    scan_visitor *visitors = random_bytes(count * sizeof *visitors);
    for (size_t v = 0; v < count; v++) {
        visitors[v] = random_visitor(stride);
        visitors[v].cutoff = INFINITY;
    }
    /* First everything passes; then each cut-off is exactly one member's key. */
    for (int round = 0; round < 2; round++) {
        size_t members = blocks * BLOCK_ROWS;
        float *expected = scan_keys(&scan_scalar, &tile, visitors, count);
        expect_same("scan", stride, expected, scan_keys(tested->scan, &tile, visitors, count),
                    (count * members + 1) * sizeof *expected);
        for (size_t v = 0; v < count; v++)
            visitors[v].cutoff = v % 4 == 3 ? -INFINITY : expected[v * members + random_bits() % members];
    }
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

    const int top_levels[] = {3, 31, 127};
    for (size_t i = 0; i < COUNT(strides); i++) {
        for (int trial = 0; trial < 8; trial++) compare_prepare(strides[i], trial == 0);
        for (size_t count = 1; count < 40; count += 3) compare_widen(strides[i], count);
        for (size_t level = 0; level < COUNT(top_levels); level++)
            for (size_t count = 1; count <= SCAN_VISITORS; count++)
                compare_scan(strides[i], top_levels[level], count, 1 + (i + level + count) % 5);
    }
    compare_likelihood(DIBIT_ESTIMATOR_MLE, 0.75F);
    compare_likelihood(DIBIT_ESTIMATOR_MLE5, 2.1F);
    return differences;
}
