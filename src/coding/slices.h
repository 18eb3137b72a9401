/* Packed codes in the transposed forms of kernels/hamming.h. */
#ifndef DIBIT_CODING_SLICES_H
#define DIBIT_CODING_SLICES_H

#include "kernels/hamming.h"

/* Of up to SLICE_ROWS codes that lie end to end. `slice` is [slice_words]. */
void slice_codes(const uint64_t *codes, size_t count, size_t projections, uint64_t *slice);
/* `planes` is room for the query's, which are at most 2 x MOST_SLICED_PROJECTIONS. */
sliced_query slice_query(const uint64_t *code, size_t projections, uint16_t *planes);

/* The same for rows of bytes that are all 0 or 1. They stand as signs, so a distance is twice Hamming's.
 * `rows` is [SLICE_ROWS], and each is padded to 8 bytes. `planes` has room for the ones and PLANES_AT_ONCE
 * more. */
void slice_bits(const uint8_t *const *rows, size_t dimension, uint64_t *slice);
sliced_query slice_bit_query(const uint8_t *row, size_t dimension, uint16_t *planes);

static inline size_t count_marks(const uint64_t marks[SLICE_WORDS])
{
    /* Only the kernels may assume an instruction for this. */
    uint64_t bytes = 0;
    for (size_t word = 0; word < SLICE_WORDS; word++) {
        uint64_t sums = marks[word] - (marks[word] >> 1 & 0x5555555555555555);
        sums = (sums & 0x3333333333333333) + (sums >> 2 & 0x3333333333333333);
        bytes += (sums + (sums >> 4)) & 0x0f0f0f0f0f0f0f0f;
    }
    return ((bytes & 0x00ff00ff00ff00ff) + (bytes >> 8 & 0x00ff00ff00ff00ff)) * 0x0001000100010001 >> 48;
}

#endif
