#include <stdio.h>
#include <stdlib.h>

#include "coding/codes.h"
#include "harness.h"

static void *arrays[128];
static size_t array_count;

uint64_t random_bits(void)
{
    static uint64_t state = 0x9e3779b97f4a7c15;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return state;
}

/* Near enough normal: the sum of four uniform values. */
float random_normal(void)
{
    uint64_t bits = random_bits();
    int sum = (int16_t)bits + (int16_t)(bits >> 16) + (int16_t)(bits >> 32) + (int16_t)(bits >> 48);
    return (float)sum / 37837;
}

void *random_bytes(size_t count)
{
    uint8_t *bytes = array_count < COUNT(arrays) ? malloc(max_size(count, 1)) : NULL;
    if (!bytes) {
        fputs("no room for another array\n", stderr);
        exit(1);
    }
    for (size_t i = 0; i < count; i++) bytes[i] = (uint8_t)(random_bits() >> 32);
    return arrays[array_count++] = bytes;
}

void release_arrays(void)
{
    while (array_count) free(arrays[--array_count]);
}

float *random_floats(size_t count)
{
    float *values = random_bytes(count * sizeof *values);
    for (size_t i = 0; i < count; i++) values[i] = random_normal();
    return values;
}

uint64_t *random_codes(const float *query, size_t projections, size_t count, float threshold)
{
    size_t length = 2 * code_words(projections);
    uint64_t *codes = random_bytes(count * length * sizeof *codes);
    float *row = random_floats(projections);
    for (size_t i = 0; i < count; i++) {
        float rho = i < 2 ? 1 - 2 * (float)i : tanhf(2 * random_normal()), rest = sqrtf(1 - rho * rho);
        for (size_t j = 0; j < projections; j++) row[j] = rho * query[j] + rest * random_normal();
        dense_scalar.pack_code(row, projections, threshold, codes + i * length);
    }
    return codes;
}

uint32_t *random_picks(size_t count, size_t limit)
{
    uint32_t *picks = random_bytes(count * sizeof *picks);
    for (size_t i = 0; i < count; i++) picks[i] %= limit;
    return picks;
}

scan_tile random_tile(size_t blocks, size_t stride, int top_level)
{
    size_t members = blocks * BLOCK_ROWS;
    uint8_t *levels = random_bytes(members * stride);
    for (size_t i = 0; i < members * stride; i++) levels[i] &= top_level;
    /* Member 0 is all at the top, which with an extreme query fills any narrow sum. */
    for (size_t d = 0; d < stride; d++) levels[tile_place(0, d, stride)] = (uint8_t)top_level;
    scan_tile tile = {.levels = levels, .blocks = blocks, .stride = stride, .top_level = top_level};
    float *offsets = random_floats(members);
    offsets[members - 1] = NAN;
    tile.offsets = offsets;
    tile.scales = random_floats(members);
    tile.tails = random_floats(members);
    return tile;
}

scan_query random_query(size_t stride)
{
    int8_t *values = random_bytes(stride);
    scan_query query = {.values = values, .step = 0.0123F};
    uint64_t kind = random_bits() % 8;
    for (size_t d = 0; d < stride; d++) {
        values[d] = (int8_t)(kind == 0   ? QUERY_RANGE
                             : kind == 1 ? -QUERY_RANGE
                                         : values[d] % (QUERY_RANGE + 1));
        query.sum += (float)values[d];
    }
    query.base = random_normal();
    query.tail = random_normal();
    return query;
}

void random_points(const float *centre, size_t stride, size_t count, scan_point *points)
{
    const float step = 0x1p-11F;
    for (size_t q = 0; q < count; q++) {
        int16_t *values = random_bytes(stride * sizeof *values);
        uint64_t kind = random_bits() % 8, place = random_bits() % max_size(stride, 1);
        for (size_t d = 0; d < stride; d++) {
            float size = kind == 0   ? (float)(d == place)
                         : kind == 1 ? (d / 32 == place / 32 ? 2 : 0.1F)
                                     : kind != 2;
            values[d] = (int16_t)lrintf((centre[d] + size * random_normal()) / step);
        }
        points[q] = (scan_point){values, step};
    }
}
