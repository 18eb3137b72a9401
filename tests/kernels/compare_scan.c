#include <string.h>

#include "coding/codes.h"
#include "harness.h"

static const scan_kernels *tested;

static void compare_prepare(size_t stride, bool at_centre)
{
    int16_t *point = random_bytes(stride * sizeof *point);
    float *centre = random_floats(stride), step = at_centre ? 0x1p-14F : 7.7e-5F;
    for (size_t d = 0; at_centre && d < stride; d++) centre[d] = (float)point[d] * step;
    int8_t *expected_values = random_bytes(stride), *values = random_bytes(stride);
    scan_query expected = {0}, got = {0};
    scan_scalar.prepare(point, step, centre, stride, expected_values, &expected);
    tested->prepare(point, step, centre, stride, values, &got);
    expect_same("prepare's values", stride, expected_values, got.values, stride);
    expect_equal("prepare's step", stride, expected.step, got.step);
    expect_equal("prepare's sum", stride, expected.sum, got.sum);
    expect_equal("prepare's base", stride, expected.base, got.base);
    release_arrays();
}

/* The keys that passed, [query][member], and zeros elsewhere; then the number of hits. */
static float *scan_keys(const scan_kernels *scan, const scan_tile *tile, const scan_query *queries,
                        size_t count)
{
    size_t members = tile->blocks * BLOCK_ROWS;
    scan_hit *hits = random_bytes(count * tile->blocks * sizeof *hits);
    float *keys = random_floats(count * members + 1);
    memset(keys, 0, count * members * sizeof *keys);
    size_t found = scan->scan(tile, queries, count, hits);
    for (const scan_hit *hit = hits; hit < hits + found; hit++)
        for (size_t i = 0; i < BLOCK_ROWS; i++)
            if (hit->mask >> i & 1) keys[hit->query * members + hit->block * BLOCK_ROWS + i] = hit->keys[i];
    keys[count * members] = (float)found;
    return keys;
}

/* Index 0 is the reference's. First everything passes; then each cut-off is exactly one member's key. */
static void compare_keys(const char *kernel, const scan_tile tiles[2], scan_query *queries[2], size_t count)
{
    size_t members = tiles[0].blocks * BLOCK_ROWS;
    const float *expected = NULL;
    for (int round = 0; round < 2; round++) {
        for (size_t q = 0; q < count; q++) {
            float cutoff = !expected    ? INFINITY
                           : q % 4 == 3 ? -INFINITY
                                        : expected[q * members + random_bits() % members];
            queries[0][q].cutoff = queries[1][q].cutoff = cutoff;
        }
        expected = scan_keys(&scan_scalar, &tiles[0], queries[0], count);
        expect_same(kernel, tiles[0].stride, expected, scan_keys(tested, &tiles[1], queries[1], count),
                    (count * members + 1) * sizeof *expected);
    }
    release_arrays();
}

static void compare_scan(size_t stride, int top_level, size_t count, size_t blocks)
{
    scan_tile tile = random_tile(blocks, stride, top_level);
    scan_query *queries = random_bytes(count * sizeof *queries);
    for (size_t q = 0; q < count; q++) queries[q] = random_query(stride);
    compare_keys("scan", (scan_tile[]){tile, tile}, (scan_query *[]){queries, queries}, count);
}

/* A set's tile of codes and its queries have forms of their own, so only the keys can be compared. */
static void compare_code_scan(size_t stride, size_t count, size_t members)
{
    size_t words = code_words(stride), padded = round_up(members, CODE_ROWS);
    float *centre = random_floats(stride), *offsets = random_floats(padded),
          *difference = random_floats(stride);
    for (size_t d = 0; d < stride; d++) centre[d] = rintf(centre[d] * 256) / 256;
    for (size_t i = members; i < padded; i++) offsets[i] = NAN;
    scan_point points[SCAN_QUERIES];
    random_points(centre, stride, count, points);
    uint64_t *codes = random_bytes(members * 2 * words * sizeof *codes);
    uint32_t *picks = random_picks(members, members);
    /* One member is large everywhere, with a query's signs, which fills any narrow sum. */
    for (size_t d = 0; d < stride; d++)
        difference[d] = (float)points[0].values[d] * points[0].step - centre[d];
    dense_scalar.pack_code(difference, stride, 0, codes + 2 * words * picks[0]);

    scan_tile tiles[2];
    tiles[0] = tiles[1] = random_tile(padded / BLOCK_ROWS, stride, 3);
    scan_query *queries[2];
    for (int side = 0; side < 2; side++) {
        const scan_kernels *scan = side ? tested : &scan_scalar;
        uint8_t *levels = random_bytes(padded * stride);
        scan->widen(codes, words, picks, members, stride, levels);
        tiles[side].levels = levels;
        tiles[side].offsets = offsets;
        queries[side] = random_bytes(count * sizeof *queries[side]);
        scan->prepare_coarse(points, count, centre, stride, random_bytes(coarse_space_bytes(stride)),
                             queries[side]);
    }
    for (size_t q = 0; q < count; q++) {
        expect_equal("prepare_coarse's step", stride, queries[0][q].step, queries[1][q].step);
        expect_equal("prepare_coarse's base", stride, queries[0][q].base, queries[1][q].base);
        queries[0][q].tail = queries[1][q].tail = random_normal();
    }
    compare_keys("the scan of codes", tiles, queries, count);
}

void compare_scans(const scan_kernels *scan)
{
    const size_t strides[] = {32, 64, 96, 160, 320, 352, 1056},
                 members[] = {1, 16, 17, 32, 33, 64, 65, 127, 160, 193, 256, 300};
    tested = scan;
    for (size_t i = 0; i < COUNT(strides); i++) {
        for (size_t count = 1; count <= SCAN_QUERIES; count++) {
            compare_prepare(strides[i], count == 1);
            compare_scan(strides[i], 31, count, 1 + (i + count) % 5);
            compare_scan(strides[i], 127, count, 1 + (i + 2 * count) % 5);
            compare_code_scan(strides[i], count, members[(2 * i + count) % COUNT(members)]);
        }
    }
    for (size_t count = 1; count <= SCAN_QUERIES; count += 2) compare_code_scan(MAX_PROJECTIONS, count, 3);
}
