/* The vector types of the loops that sets share. Each vectors_ISA.h defines WIDTH, the 32-bit lanes of a
 * register, and then includes this. */
#ifndef DIBIT_KERNELS_VECTORS_H
#define DIBIT_KERNELS_VECTORS_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "kernels/inline.h"

/* They may lie at any address. */
typedef float floats __attribute__((vector_size(4 * WIDTH), aligned(1), may_alias));
typedef int32_t ints __attribute__((vector_size(4 * WIDTH), aligned(1), may_alias));
typedef uint32_t unsigned_ints __attribute__((vector_size(4 * WIDTH), aligned(1), may_alias));
typedef uint8_t chars __attribute__((vector_size(4 * WIDTH), aligned(1), may_alias));
typedef uint16_t shorts __attribute__((vector_size(4 * WIDTH), aligned(1), may_alias));
typedef uint64_t longs __attribute__((vector_size(4 * WIDTH), aligned(1), may_alias));
typedef double doubles __attribute__((vector_size(4 * WIDTH), aligned(1), may_alias));

INLINE floats all_floats(float value)
{
    return value - (floats){0};
}

/* Given an initialiser, GCC clears the array in memory, which is slow to start. */
INLINE void clear_vectors(floats *vectors, size_t count)
{
#pragma GCC unroll 24
    for (size_t i = 0; i < count; i++) vectors[i] = (floats){0};
}

INLINE ints all_ints(const void *four_bytes)
{
    int32_t value;
    memcpy(&value, four_bytes, sizeof value);
    return value + (ints){0};
}

#endif
