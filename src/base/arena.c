#include "base/arena.h"

enum { CACHE_LINE = 64 };

void *arena_take(arena *a, size_t count, size_t item_size)
{
    const size_t start = a->taken, bytes = times(count, item_size);
    if (bytes >= SIZE_MAX / 4) return NULL;
    a->taken += round_up(bytes, CACHE_LINE);
    return a->block && a->taken <= a->size ? a->block + start : pool_take(&a->overflow, count, item_size);
}

void arena_reset(arena *a)
{
    pool_free(&a->overflow);
    if (a->taken > a->size) {
        const size_t size = a->taken + a->taken / 8;
        pool_free(&a->kept);
        a->block = pool_take(&a->kept, size, 1);
        a->size = a->block ? size : 0;
    }
    a->taken = 0;
}

void arena_free(arena *a)
{
    pool_free(&a->kept);
    pool_free(&a->overflow);
    *a = (arena){0};
}
