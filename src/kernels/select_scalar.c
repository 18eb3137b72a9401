#include "kernels/select.h"

static void range(const float *keys, size_t count, float out[2])
{
    float low = keys[0], high = keys[0];
#pragma omp simd reduction(min : low) reduction(max : high)
    for (size_t i = 0; i < count; i++) {
        low = low < keys[i] ? low : keys[i];
        high = high > keys[i] ? high : keys[i];
    }
    out[0] = low;
    out[1] = high;
}

static size_t count_up_to(const float *keys, size_t count, float bound)
{
    uint32_t total = 0;
    for (size_t i = 0; i < count; i++) total += keys[i] <= bound;
    return total;
}

static void keep_up_to(shortlist *list, float bound)
{
    uint32_t kept = 0;
    for (size_t i = 0, count = list->count; i < count; i++) {
        float key = list->keys[kept] = list->keys[i];
        list->places[kept] = list->places[i];
        kept += key <= bound;
    }
    list->count = kept;
}

static size_t collect(const scan_hit *hits, size_t count, const uint32_t *places, shortlist *const *lists)
{
    for (size_t i = 0; i < count; i++) {
        shortlist *list = lists[hits[i].query];
        if (list->count + BLOCK_ROWS > list->capacity) return i;
        for (unsigned mask = hits[i].mask; mask; mask &= mask - 1) {
            size_t lane = (size_t)__builtin_ctz(mask);
            list->keys[list->count] = hits[i].keys[lane];
            list->places[list->count] = places[(size_t)hits[i].block * BLOCK_ROWS + lane];
            list->count += hits[i].keys[lane] <= list->cutoff;
        }
    }
    return count;
}

const select_kernels select_scalar = {range, count_up_to, keep_up_to, collect};
