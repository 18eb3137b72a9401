/* Packed 2-bit codes. A code of k projections is two planes of code_words(k) words: first the signs (set
 * where x > 0), then the magnitudes (set where |x| > w). Projection j is bit j % 64 of word j / 64; spare
 * bits are 0. */
#ifndef DIBIT_CODING_CODES_H
#define DIBIT_CODING_CODES_H

#include "base/sizes.h"

#define PAPER_CODE_WIDTH 0.75
enum { PAPER_PROJECTIONS = 200 };

static inline size_t code_words(size_t projections)
{
    return divide_up(projections, 64);
}

/* `code` is [2][code_words(count)]. `threshold` is w times the values' standard deviation. */
void code_pack(const float *values, size_t count, float threshold, uint64_t *code);

#endif
