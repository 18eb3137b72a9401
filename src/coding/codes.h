/* Packed 2-bit codes, as kernels/code_layout.h lays them out. They are those of Li, Mitzenmacher and
 * Shrivastava, "2-Bit Random Projections, NonLinear Estimators, and Approximate Near Neighbor Search", which
 * comments call the paper. */
#ifndef DIBIT_CODING_CODES_H
#define DIBIT_CODING_CODES_H

#include "kernels/code_layout.h"

#define PAPER_CODE_WIDTH 0.75
enum { PAPER_PROJECTIONS = 200 };

/* `code` is [2][code_words(count)]. `threshold` is w times the values' standard deviation. */
void code_pack(const float *values, size_t count, float threshold, uint64_t *code);

#endif
