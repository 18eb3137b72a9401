#include "tables/buckets.h"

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

void buckets_mark(const uint32_t *buckets, uint32_t key, uint64_t marks[BUCKET_ROWS / 64])
{
    const uint32_t *entries = buckets + DIRECTORY, least = key << 16, end = buckets[(key >> 16) + 1];
    uint32_t first = buckets[key >> 16];
    for (uint32_t last = end; first < last;) {
        uint32_t middle = first + (last - first) / 2;
        if (entries[middle] < least)
            first = middle + 1;
        else
            last = middle;
    }
    for (; first < end && (entries[first] ^ least) <= HALF; first++)
        marks[(entries[first] & HALF) / 64] |= (uint64_t)1 << entries[first] % 64;
}
