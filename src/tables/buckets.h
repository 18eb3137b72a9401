/* The hash tables of up to 65,536 rows, in 4 bytes for each key: a directory on the key's high half, and
 * sorted entries of its low half and the row. */
#ifndef DIBIT_TABLES_BUCKETS_H
#define DIBIT_TABLES_BUCKETS_H

#include "base/memory.h"

enum { BUCKET_ROWS = 1 << 16 };

static inline size_t buckets_words(size_t rows, size_t table_count)
{
    return BUCKET_ROWS + 2 + rows * table_count;
}

/* `keys` is [rows][table_count]; `buckets` is [buckets_words], zeroed. */
dibit_status buckets_make(const uint32_t *keys, size_t rows, size_t table_count, uint32_t *buckets);
/* Sets the bit of every row that has one of `keys`. A row found in many tables is thus scored once. `bytes`
 * is BUCKET_ROWS zeros, before and after. */
void buckets_mark(const uint32_t *buckets, size_t rows, const uint32_t *keys, size_t count, uint8_t *bytes,
                  uint64_t *marks);

/* Where whole buckets are dealt out, each rank owns an equal range of the keys. */
static inline uint32_t key_owner(uint32_t key, uint32_t ranks)
{
    return (uint32_t)((uint64_t)key * ranks >> 32);
}

static inline uint32_t first_owned_key(uint32_t rank, uint32_t ranks)
{
    return (uint32_t)divide_up((uint64_t)rank << 32, ranks);
}

void sort_keys(uint32_t *keys, size_t count);
/* Whether two rising lists have a key in common. */
bool share_a_key(const uint32_t *a, size_t a_count, const uint32_t *b, size_t b_count);

#endif
