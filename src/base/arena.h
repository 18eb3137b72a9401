/* Memory for the arrays of a step that is repeated. It is kept from one step to the next, which spares the
 * page faults of a new pool. */
#ifndef DIBIT_BASE_ARENA_H
#define DIBIT_BASE_ARENA_H

#include "base/memory.h"

/* Starts as {0}. */
typedef struct {
    uint8_t *block;
    size_t size, taken; /* bytes of the block; of this step's arrays, whether or not they fit in it */
    pool kept, overflow;
} arena;

/* An array of undefined content, aligned to a cache line; NULL without memory. */
void *arena_take(arena *a, size_t count, size_t item_size);
/* Ends a step, and all its arrays. */
void arena_reset(arena *a);
void arena_free(arena *a);

#endif
