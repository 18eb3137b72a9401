/* Comparisons for qsort and bsearch, and searching rising ids. */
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

/* The number of rising ids that are below `id`. */
static inline size_t ids_below(const uint64_t *ids, size_t count, uint64_t id)
{
    size_t low = 0;
    while (low < count) {
        const size_t middle = (low + count) / 2;
        if (ids[middle] < id)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* Of `runs` runs that begin at the rising `starts`, the last that begins at or before `position`. */
static inline size_t run_holding(const uint64_t *starts, size_t runs, uint64_t position)
{
    return ids_below(starts, runs, position + 1) - 1;
}

#endif
