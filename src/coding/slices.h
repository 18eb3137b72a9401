/* Packed codes in the transposed forms of kernels/hamming.h. */
#ifndef DIBIT_CODING_SLICES_H
#define DIBIT_CODING_SLICES_H

#include "kernels/hamming.h"

/* Of up to SLICE_ROWS codes that lie end to end. `slice` is [slice_words]. */
void slice_codes(const uint64_t *codes, size_t count, size_t projections, uint64_t *slice);
void slice_query(const uint64_t *code, size_t projections, sliced_query *query);

#endif
