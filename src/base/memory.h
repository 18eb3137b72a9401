/* Growing buffers, and pools of arrays that are freed together. */
#ifndef DIBIT_BASE_MEMORY_H
#define DIBIT_BASE_MEMORY_H

#include "base/sizes.h"
#include "base/status.h"

/* Starts as {0}. A failed allocation sticks, so that a run of appends needs one check of buffer_status. */
typedef struct {
    uint8_t *data;
    size_t size, capacity;
    bool failed;
} buffer;

/* Sets the size, keeping the content; new bytes are undefined. Returns the start, or NULL on failure alone.
 */
void *buffer_resize(buffer *b, size_t size);
/* Adds `count` undefined bytes. Returns where they start, or NULL on failure alone. */
void *buffer_extend(buffer *b, size_t count);
void buffer_append(buffer *b, const void *bytes, size_t count);
void buffer_free(buffer *b);

static inline dibit_status out_of_memory(void)
{
    return fail("out of memory; a lower --memory makes dibit spill to disk sooner");
}

static inline dibit_status buffer_status(const buffer *b)
{
    return b->failed ? out_of_memory() : DIBIT_OK;
}

/* Asks for the cache lines that will soon be read. */
static inline void fetch_bytes(const void *start, size_t count)
{
    for (size_t at = 0; at < count; at += 64) __builtin_prefetch((const char *)start + at);
    __builtin_prefetch((const char *)start + count - 1);
}

/* Starts as {0}. Take all the arrays, then check pool_status once before using any. */
typedef struct {
    void *last;
    bool failed;
} pool;

/* A zeroed array, aligned to a cache line. */
void *pool_take(pool *p, size_t count, size_t item_size);
void pool_free(pool *p);

static inline dibit_status pool_status(const pool *p)
{
    return p->failed ? out_of_memory() : DIBIT_OK;
}

#endif
