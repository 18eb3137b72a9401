#include "tables/buckets.h"

#include <stdlib.h>

enum { HALF = BUCKET_ROWS - 1, DIRECTORY = BUCKET_ROWS + 2 };

dibit_status buckets_make(const uint32_t *keys, size_t rows, size_t table_count, uint32_t *buckets)
{
    const size_t count = rows * table_count;
    pool memory = {0};
    uint32_t *low_starts = pool_take(&memory, DIRECTORY, sizeof *low_starts);
    uint32_t *by_low = pool_take(&memory, count, sizeof *by_low), *entries = buckets + DIRECTORY;
    dibit_status status = pool_status(&memory);
    if (status == DIBIT_OK) {
        /* A radix sort. Counts stand two places late, so that filling turns them into the starts. */
        for (size_t i = 0; i < count; i++) {
            low_starts[(keys[i] & HALF) + 2]++;
            buckets[(keys[i] >> 16) + 2]++;
        }
        for (size_t i = 1; i < DIRECTORY; i++) {
            low_starts[i] += low_starts[i - 1];
            buckets[i] += buckets[i - 1];
        }
        for (uint32_t row = 0; row < rows; row++)
            for (const uint32_t *key = keys + row * table_count; key < keys + (row + 1) * table_count; key++)
                by_low[low_starts[(*key & HALF) + 1]++] = (*key & ~(uint32_t)HALF) | row;
        for (uint32_t low = 0; low <= HALF; low++)
            for (size_t i = low_starts[low]; i < low_starts[low + 1]; i++)
                entries[buckets[(by_low[i] >> 16) + 1]++] = low << 16 | (by_low[i] & HALF);
    }
    pool_free(&memory);
    return status;
}

/* The first of the entries `first` to `end` whose low half of the key is not below `half`. */
static uint32_t first_not_below(const uint32_t *entries, uint32_t first, uint32_t end, uint32_t half)
{
    if (first == end || entries[first] >> 16 >= half) return first;
    if (entries[end - 1] >> 16 < half) return end;
    while (first < end) {
        const uint32_t middle = first + (end - first) / 2;
        if (entries[middle] >> 16 < half)
            first = middle + 1;
        else
            end = middle;
    }
    return first;
}

static void mark(uint32_t entry, uint64_t *marks)
{
    marks[(entry & HALF) / 64] |= (uint64_t)1 << entry % 64;
}

/* Neighbouring entries often share a word and would wait for each other, so four parts take turns. */
void buckets_mark(const uint32_t *buckets, uint32_t key, uint64_t marks[BUCKET_ROWS / 64])
{
    const uint32_t *entries = buckets + DIRECTORY, *range = buckets + (key >> 16);
    const uint32_t first = first_not_below(entries, range[0], range[1], key & HALF),
                   end = first_not_below(entries, first, range[1], (key & HALF) + 1),
                   part = (end - first) / 4;
    for (uint32_t i = first; i < first + part; i++) {
        mark(entries[i], marks);
        mark(entries[i + part], marks);
        mark(entries[i + 2 * part], marks);
        mark(entries[i + 3 * part], marks);
    }
    for (uint32_t i = first + 4 * part; i < end; i++) mark(entries[i], marks);
}

static int compare_keys(const void *a, const void *b)
{
    return (*(const uint32_t *)a > *(const uint32_t *)b) - (*(const uint32_t *)a < *(const uint32_t *)b);
}

void sort_keys(uint32_t *keys, size_t count)
{
    qsort(keys, count, sizeof *keys, compare_keys);
}

bool share_a_key(const uint32_t *a, size_t a_count, const uint32_t *b, size_t b_count)
{
    for (size_t i = 0, j = 0; i < a_count && j < b_count;) {
        if (a[i] == b[j]) return true;
        const bool lower = a[i] < b[j];
        i += lower;
        j += !lower;
    }
    return false;
}
