/* An out-of-core array: items of one size that can be changed in place, in memory or in a scratch file. */
#ifndef DIBIT_BASE_SPILL_ARRAY_H
#define DIBIT_BASE_SPILL_ARRAY_H

#include "base/memory.h"

/* Starts as {0}. */
typedef struct {
    size_t count, item_bytes;
    uint8_t *items; /* NULL where they are in scratch */
    const char *folder;
    bool has_file;
    int fd;
    pool memory;
} spill_array;

/* The items start as zeros. They are kept in memory where `folder` is NULL. Otherwise their room on the disk
 * is claimed at once, where the file system can do that. */
dibit_status spill_open(spill_array *a, size_t count, size_t item_bytes, const char *folder);
void spill_close(spill_array *a);

static inline uint64_t spill_scratch_bytes(const spill_array *a)
{
    return a->has_file ? (uint64_t)a->count * a->item_bytes : 0;
}

/* Points at items: in place, or else read into `window`. Threads may read at once, each with its own window.
 */
dibit_status spill_read(const spill_array *a, size_t first, size_t count, buffer *window, void **items);
/* The same without reading, for items that will all be written. */
dibit_status spill_claim(const spill_array *a, size_t first, size_t count, buffer *window, void **items);
/* Keeps items, which may be the ones that a call above pointed at. */
dibit_status spill_write(const spill_array *a, size_t first, size_t count, const void *items);

#endif
