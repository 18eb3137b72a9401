#include "base/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { CACHE_LINE = 64, PAGE = 4096 };

/* Huge pages save most of the page faults and TLB misses of a large array. */
static void advise_huge_pages(void *start, size_t size)
{
#ifdef MADV_HUGEPAGE
    size_t lead = (uintptr_t)start % PAGE;
    if (size >= 4 * MIB) madvise((char *)start - lead, size + lead, MADV_HUGEPAGE);
#endif
}

void *buffer_resize(buffer *b, size_t size)
{
    if (b->failed) return NULL;
    if (size > b->capacity || !b->data) {
        size_t capacity = max_size(max_size(size, CACHE_LINE), b->capacity + b->capacity / 2);
        uint8_t *data = capacity < SIZE_MAX / 4 ? realloc(b->data, capacity) : NULL;
        b->failed = !data;
        if (!data) return NULL;
        advise_huge_pages(data, capacity);
        b->data = data;
        b->capacity = capacity;
    }
    b->size = size;
    return b->data;
}

void *buffer_extend(buffer *b, size_t count)
{
    size_t start = b->size;
    return buffer_resize(b, count < SIZE_MAX / 4 ? start + count : SIZE_MAX) ? b->data + start : NULL;
}

void buffer_append(buffer *b, const void *bytes, size_t count)
{
    void *end = buffer_extend(b, count);
    if (end && count) memcpy(end, bytes, count);
}

void buffer_free(buffer *b)
{
    free(b->data);
    *b = (buffer){0};
}

void *pool_take(pool *p, size_t count, size_t item_size)
{
    /* Each block starts with the address of the one before it. */
    size_t size = times(count, item_size);
    void **block = size < SIZE_MAX / 4 ? calloc(1, size + sizeof(void *) + CACHE_LINE) : NULL;
    if (!block) {
        p->failed = true;
        return NULL;
    }
    advise_huge_pages(block, size);
    *block = p->last;
    p->last = block;
    char *start = (char *)(block + 1);
    return start + (CACHE_LINE - (uintptr_t)start % CACHE_LINE) % CACHE_LINE;
}

void pool_free(pool *p)
{
    while (p->last) {
        void *block = p->last;
        p->last = *(void **)block;
        free(block);
    }
    p->failed = false;
}
