#include "tables/buckets.h"

#include <stdlib.h>
#include <string.h>

enum { HALF = BUCKET_ROWS - 1, DIRECTORY = BUCKET_ROWS + 2 };
enum { LARGE_BUCKETS = 128 }; /* so many would hold all the rows */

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

/* Moves marks from bytes to bits, and leaves the bytes zero. */
static void gather_bytes(uint8_t *bytes, size_t rows, uint64_t *marks)
{
    for (size_t word = 0; word < divide_up(rows, 64); word++) {
        uint64_t eights[8], bits = 0;
        memcpy(eights, bytes + 64 * word, sizeof eights);
        memset(bytes + 64 * word, 0, sizeof eights);
        for (size_t i = 0; i < 8; i++) bits |= (eights[i] * 0x0102040810204080U >> 56) << 8 * i;
        marks[word] |= bits;
    }
}

/* Setting a byte is quicker than setting a bit, but gathering the bytes pays only after a large bucket. */
void buckets_mark(const uint32_t *buckets, size_t rows, const uint32_t *keys, size_t count,
                  uint8_t *restrict bytes, uint64_t *marks)
{
    const uint32_t *restrict entries = buckets + DIRECTORY;
    bool by_bytes = false;
    for (const uint32_t *key = keys; key < keys + count; key++) {
        const uint32_t *range = buckets + (*key >> 16);
        const size_t first = first_not_below(entries, range[0], range[1], *key & HALF),
                     end = first_not_below(entries, (uint32_t)first, range[1], (*key & HALF) + 1);
        by_bytes |= end - first > rows / LARGE_BUCKETS;
        if (by_bytes) {
#pragma GCC unroll 8
            for (size_t i = first; i < end; i++) bytes[entries[i] & HALF] = 1;
        } else {
            for (size_t i = first; i < end; i++)
                marks[(entries[i] & HALF) / 64] |= (uint64_t)1 << entries[i] % 64;
        }
    }
    if (by_bytes) gather_bytes(bytes, rows, marks);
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
