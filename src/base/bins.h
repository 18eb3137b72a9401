/* Sorting a stream of entries into bins in bounded memory, to be read back one bin at a time. */
#ifndef DIBIT_BASE_BINS_H
#define DIBIT_BASE_BINS_H

#include "base/spool.h"

typedef struct {
    size_t count, piece_bytes;
    buffer *pending, *pieces; /* [count] */
    spool store;
    pool memory;
} bins;

static inline size_t bins_piece_bytes(size_t count, uint64_t buffer_bytes)
{
    return clamp_size(buffer_bytes / max_size(count, 1), KIB, 128 * KIB);
}

/* The bins' own buffers take about `buffer_bytes`; the rest goes to `space`. */
dibit_status bins_open(bins *b, size_t count, uint64_t buffer_bytes, spool_space *space);
dibit_status bins_add(bins *b, size_t bin, const void *entry, size_t size);
/* A bin comes back in pieces of whole entries, in the order they were added. */
size_t bins_piece_count(const bins *b, size_t bin);
/* Appends a piece to `out`. Threads may read at once. */
dibit_status bins_read(const bins *b, size_t bin, size_t piece, buffer *out);
/* Safe on {0}. */
void bins_close(bins *b);

#endif
