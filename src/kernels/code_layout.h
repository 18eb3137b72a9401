/* A packed 2-bit code of k projections is two planes of code_words(k) words: first the signs (set where
 * x > 0), then the magnitudes (set where |x| > w). Projection j is bit j % 64 of word j / 64; spare bits are
 * 0. */
#ifndef DIBIT_KERNELS_CODE_LAYOUT_H
#define DIBIT_KERNELS_CODE_LAYOUT_H

#include "base/sizes.h"

static inline size_t code_words(size_t projections)
{
    return divide_up(projections, 64);
}

#endif
