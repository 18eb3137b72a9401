/* Comparisons for qsort and bsearch, and searching rising ids and ranges. */
#ifndef DIBIT_BASE_ORDER_H
#define DIBIT_BASE_ORDER_H

#include <stdint.h>
#include <stdlib.h>

/* Of uint64_t values, or of structs that start with one. */
static inline int compare_ids(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) - (*(const uint64_t *)a < *(const uint64_t *)b);
}

static inline int compare_floats(const void *a, const void *b)
{
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

/* Sorts ids and drops the repeats. Returns how many are left. */
static inline size_t sort_distinct(uint64_t *ids, size_t count)
{
    size_t kept = 0;
    if (count) qsort(ids, count, sizeof *ids, compare_ids);
    for (size_t i = 0; i < count; i++)
        if (!kept || ids[i] != ids[kept - 1]) ids[kept++] = ids[i];
    return kept;
}

/* The number of rising keys that are at most `value`. They lie `stride` bytes apart. */
static inline size_t keys_at_most(const uint64_t *keys, size_t stride, size_t count, uint64_t value)
{
    size_t low = 0;
    while (low < count) {
        const size_t middle = (low + count) / 2;
        if (*(const uint64_t *)((const char *)keys + middle * stride) <= value)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* The number of rising ids that are below `id`. */
static inline size_t ids_below(const uint64_t *ids, size_t count, uint64_t id)
{
    return id ? keys_at_most(ids, sizeof *ids, count, id - 1) : 0;
}

/* The owner search. Of consecutive ranges, whose `firsts` lie `stride` bytes apart, the one that holds
 * `value`: the last that starts at or before it, or else the first. */
static inline size_t owner_of(const uint64_t *firsts, size_t stride, size_t count, uint64_t value)
{
    const size_t started = keys_at_most(firsts, stride, count, value);
    return started ? started - 1 : 0;
}

/* The same for a plain array of starts. */
static inline size_t run_holding(const uint64_t *starts, size_t runs, uint64_t position)
{
    return owner_of(starts, sizeof *starts, runs, position);
}

#endif
