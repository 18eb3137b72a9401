#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#include "kernels/scan.h"

/* Returns the squared length of the difference. */
static float measure(const int16_t *point, float point_step, const float *centre, size_t stride,
                     float *largest)
{
    float lanes[16] = {0};
    *largest = SMALLEST_SPREAD;
    for (size_t d = 0; d < stride; d++) {
        float difference = fmaf(point[d], point_step, -centre[d]);
        lanes[d % 16] = fmaf(difference, difference, lanes[d % 16]);
        *largest = fmaxf(*largest, fabsf(difference));
    }
    for (size_t half = 8; half; half /= 2)
        for (size_t i = 0; i < half; i++) lanes[i] += lanes[i + half];
    return lanes[0];
}

static void prepare(const int16_t *point, float point_step, const float *centre, size_t stride,
                    int8_t *values, scan_query *query)
{
    float largest;
    query->base = measure(point, point_step, centre, stride, &largest);
    float scale = QUERY_RANGE / largest;
    int sum = 0;
    for (size_t d = 0; d < stride; d++) {
        values[scan_place(d)] = (int8_t)lrintf(fmaf(point[d], point_step, -centre[d]) * scale);
        sum += values[scan_place(d)];
    }
    query->values = values;
    query->step = largest * (1.0F / QUERY_RANGE);
    query->sum = (float)sum;
}

static bool round_coarsely(const scan_point *point, const float *centre, size_t stride, int8_t *values,
                           scan_query *query)
{
    const float scale = 1 / query->step;
    long sum = 0, magnitudes = 0;
    for (size_t d = 0; d < stride; d++) {
        long value = lrintf(fmaf(point->values[d], point->step, -centre[d]) * scale);
        value = value > COARSE_RANGE ? COARSE_RANGE : value < -COARSE_RANGE ? -COARSE_RANGE : value;
        values[scan_place(d)] = (int8_t)value;
        sum += value;
        magnitudes = (d % 32 ? magnitudes : 0) + labs(value);
        if (magnitudes > COARSE_SUM) return false;
    }
    query->sum = (float)sum;
    return true;
}

static void prepare_coarse(const scan_point *points, size_t count, const float *centre, size_t stride,
                           void *space, scan_query *queries)
{
    for (size_t q = 0; q < count; q++) {
        int8_t *values = (int8_t *)space + q * stride;
        float largest, base = measure(points[q].values, points[q].step, centre, stride, &largest);
        queries[q] = (scan_query){.values = values,
                                  .step = fmaxf(sqrtf(base) * coarse_step_factor(stride), SMALLEST_STEP),
                                  .base = base};
        while (!round_coarsely(&points[q], centre, stride, values, &queries[q])) queries[q].step *= COARSER;
    }
}

static void widen(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                  uint8_t *levels)
{
    for (size_t member = 0; member < count || member % CODE_ROWS; member++) {
        const uint64_t *code = codes + 2 * words * picks[member < count ? member : count - 1];
        for (size_t d = 0; d < stride; d++) {
            unsigned positive = code[d / 64] >> d % 64 & 1, large = code[words + d / 64] >> d % 64 & 1;
            levels[tile_place(member, scan_place(d), stride)] = (uint8_t)(positive ? 2 + large : 1 - large);
        }
    }
}

static float key_of(const scan_tile *tile, size_t member, const scan_query *query)
{
    int dot = 0;
    for (size_t d = 0; d < tile->stride; d++)
        dot += query->values[d] * tile->levels[tile_place(member, d, tile->stride)];
    float centred = (float)dot + query->sum * ((float)tile->top_level * -0.5F);
    float partial = fmaf(query->tail, tile->tails[member], query->base + tile->offsets[member]);
    return fmaf(centred * query->step, tile->scales[member], partial);
}

static size_t scan(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    size_t found = 0;
    for (size_t block = 0; block < tile->blocks; block++) {
        for (size_t q = 0; q < count; q++) {
            scan_hit hit = {.query = (uint16_t)q, .block = (uint32_t)block};
            for (size_t i = 0; i < BLOCK_ROWS; i++) {
                hit.keys[i] = key_of(tile, block * BLOCK_ROWS + i, &queries[q]);
                hit.mask |= (uint16_t)((hit.keys[i] <= queries[q].cutoff) << i);
            }
            if (hit.mask) hits[found++] = hit;
        }
    }
    return found;
}

const scan_kernels scan_scalar = {prepare, prepare_coarse, widen, scan};
