#include <math.h>

#include "kernels/scan.h"

static void prepare(const int16_t *point, float point_step, const float *centre, size_t stride,
                    int8_t *values, scan_visitor *visitor)
{
    float lanes[16] = {0}, largest = SMALLEST_SPREAD;
    for (size_t d = 0; d < stride; d++) {
        float difference = fmaf(point[d], point_step, -centre[d]);
        lanes[d % 16] = fmaf(difference, difference, lanes[d % 16]);
        largest = fmaxf(largest, fabsf(difference));
    }
    for (size_t half = 8; half; half /= 2)
        for (size_t i = 0; i < half; i++) lanes[i] += lanes[i + half];

    float scale = VISITOR_RANGE / largest;
    int sum = 0;
    for (size_t d = 0; d < stride; d++) {
        values[scan_place(d)] = (int8_t)lrintf(fmaf(point[d], point_step, -centre[d]) * scale);
        sum += values[scan_place(d)];
    }
    visitor->values = values;
    visitor->step = largest * (1.0F / VISITOR_RANGE);
    visitor->sum = (float)sum;
    visitor->base = lanes[0];
}

static void widen(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                  uint8_t *levels)
{
    for (size_t member = 0; member < count || member % BLOCK_ROWS; member++) {
        const uint64_t *code = codes + 2 * words * picks[member < count ? member : count - 1];
        for (size_t d = 0; d < stride; d++) {
            unsigned positive = code[d / 64] >> d % 64 & 1, large = code[words + d / 64] >> d % 64 & 1;
            levels[tile_place(member, scan_place(d), stride)] = (uint8_t)(positive ? 2 + large : 1 - large);
        }
    }
}

static float key_of(const scan_tile *tile, size_t member, const scan_visitor *visitor)
{
    int dot = 0;
    for (size_t d = 0; d < tile->stride; d++)
        dot += visitor->values[d] * tile->levels[tile_place(member, d, tile->stride)];
    float centred = (float)dot + visitor->sum * ((float)tile->top_level * -0.5F);
    float partial = fmaf(visitor->tail, tile->tails[member], visitor->base + tile->offsets[member]);
    return fmaf(centred * visitor->step, tile->scales[member], partial);
}

static size_t scan(const scan_tile *tile, const scan_visitor *visitors, size_t count, scan_hit *hits)
{
    size_t found = 0;
    for (size_t block = 0; block < tile->blocks; block++) {
        for (size_t v = 0; v < count; v++) {
            scan_hit hit = {.visitor = (uint16_t)v, .block = (uint32_t)block};
            for (size_t i = 0; i < BLOCK_ROWS; i++) {
                hit.keys[i] = key_of(tile, block * BLOCK_ROWS + i, &visitors[v]);
                hit.mask |= (uint16_t)((hit.keys[i] <= visitors[v].cutoff) << i);
            }
            if (hit.mask) hits[found++] = hit;
        }
    }
    return found;
}

const scan_kernels scan_scalar = {prepare, widen, scan};
