/* A seeded rotation: rounds of random signs and Walsh-Hadamard transforms. It spreads a row evenly over its
 * coordinates, as a Gaussian matrix would, for d log d additions in place of d^2 products. */
#ifndef DIBIT_JOIN_ROTATION_H
#define DIBIT_JOIN_ROTATION_H

#include "base/memory.h"

/* For up to `width` coordinates. NULL without memory. */
float *make_signs(uint64_t seed, size_t width, pool *memory);
/* `width` is a multiple of 16. */
void rotate(const float *signs, size_t width, float *values);

#endif
