/* Kernels on dense vectors.
 *
 * Sums of floats follow one order everywhere: item i is added, with a fused multiply-add, to lane i % LANES;
 * then the upper half of the lanes is added to the lower half until one is left. */
#ifndef DIBIT_KERNELS_DENSE_H
#define DIBIT_KERNELS_DENSE_H

#include <stddef.h>
#include <stdint.h>

enum { LANES = 32, PANEL_COLUMNS = 16 };

/* Where entry (d, j) of a matrix of `depth` rows stands in its panels. */
static inline size_t panel_place(size_t d, size_t j, size_t depth)
{
    return (j / PANEL_COLUMNS * depth + d) * PANEL_COLUMNS + j % PANEL_COLUMNS;
}

typedef struct {
    /* out[count][columns] = rows[count][depth] x a matrix held as panels[columns / 16][depth][16]. `columns`
     * is a multiple of 32. Each result is one chain of fused multiply-adds over the depth, from zero. */
    void (*multiply)(const float *rows, size_t count, size_t depth, const float *panels, size_t columns,
                     float *out);
    float (*dot)(const float *a, const float *b, size_t count);
    float (*squared_distance)(const float *a, const float *b, size_t count);
    int64_t (*dot_unsigned)(const uint8_t *a, const uint8_t *b, size_t count);
    int64_t (*dot_signed)(const int8_t *a, const int8_t *b, size_t count);
    /* The planes of kernels/code_layout.h. */
    void (*pack_code)(const float *values, size_t count, float threshold, uint64_t *code);
    /* The sum of values[i] x level, where the level of code i is -3, -1, 1 or 3. `values` is padded with
     * zeros to a multiple of 32, and `code` is of `count` projections. */
    float (*dot_code)(const float *values, const uint64_t *code, size_t count);
} dense_kernels;

extern const dense_kernels dense_scalar, dense_avx2, dense_avx512bw, dense_neon;

#endif
