/* Kernels that maximise the likelihood of rho.
 *
 * They work in z = atanh(rho), where the log-likelihood is smooth right up to rho = +-1, and first find a
 * point of a coarse grid beside the peak. In general that is the highest point, since there may be two hills.
 * Most pairs of codes have enough large values to rule out a second, and bisect on the slope's sign instead.
 * Around each grid point the slope of each cell's log-probability is tabulated as a polynomial, so a pair's
 * slope is one polynomial too: the sum of its cells'. Bracketed Newton steps find its root. */
#ifndef DIBIT_KERNELS_LIKELIHOOD_H
#define DIBIT_KERNELS_LIKELIHOOD_H

#include <stddef.h>
#include <stdint.h>

/* Where a projection of two codes falls: signs that agree or differ, with both magnitudes small, one of
 * each, or both large. These are the paper's regions (2,2), (2,3) and (3,3) at rho, then at -rho. */
enum { AGREE_SMALL, AGREE_MIXED, AGREE_LARGE, DIFFER_SMALL, DIFFER_MIXED, DIFFER_LARGE, PAIR_CELLS };

enum {
    GRID_POINTS = 25,
    GRID_MIDDLE = GRID_POINTS / 2,
    LOOK_UP_ENTRIES = 16, /* of a table that vectors look up in registers */
    BORDER_LEVELS = 5,    /* bisections that tell the grid points apart */
    SLOPE_TERMS = 8,
    NEWTON_STEPS = 3,
    PAIR_BATCH = 64,

    /* One-sided cells: the query's bin, as six bits of two's complement that are negative where its sign
     * differs from the code's, and above them the code's magnitude bit. */
    QUERY_BINS = 32,
    QUERY_CELLS = 4 * QUERY_BINS,
    NO_CELL = QUERY_CELLS, /* a row of zeros, for padding */
    COST_LANES = 32,
    UNEQUAL_LANE = 30,  /* 1 in the cells that rho = 1 rules out */
    UNOPPOSED_LANE = 31 /* and rho = -1 */
};

/* Around point j, z = atanh(rho[j]) + x * half_width[j], for x in [-1, 1]. The grid is symmetric about
 * its middle, and is padded so that the upper half can be looked up. */
typedef struct {
    float rho[GRID_MIDDLE + LOOK_UP_ENTRIES], half_width[GRID_MIDDLE + LOOK_UP_ENTRIES];
} likelihood_grid;

typedef struct {
    _Alignas(64) float slopes[GRID_POINTS][PAIR_CELLS][SLOPE_TERMS]; /* coefficients of x, constant first */
    /* The slopes halfway between grid points, as a binary tree whose leaves are the points. From node n a
     * pair goes to node 2n + 1 of the next level if its slope is positive, and otherwise to node 2n. The unit
     * is the slope of AGREE_LARGE, which is always positive. Leaves past the last point stand for it. */
    float borders[BORDER_LEVELS][PAIR_CELLS][LOOK_UP_ENTRIES];
    float logs[GRID_POINTS][PAIR_CELLS];
    float one_hill[PAIR_CELLS]; /* a second hill needs counts whose sum by these weights is negative */
    likelihood_grid grid;
} pair_table;

typedef struct {
    /* Minus the log-probability at each grid point, in fixed point; then the two flag lanes. */
    _Alignas(64) uint16_t costs[QUERY_CELLS + 1][COST_LANES];
    float slopes[GRID_POINTS][QUERY_CELLS + 1][SLOPE_TERMS];
    likelihood_grid grid;
    float bins_per_unit;
} one_sided_table;

/* How many projections of each pair fall in each cell. */
typedef struct {
    _Alignas(64) float of[PAIR_CELLS][PAIR_BATCH];
} pair_counts;

typedef struct {
    /* Counts `query` against codes picks[0..count) of `codes`, or the first `count` where `picks` is NULL.
     * `count` is 1 to PAIR_BATCH. The counts after it, up to a multiple of 16, are set to zero. */
    void (*count_cells)(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                        size_t projections, pair_counts *counts);
    /* The MLE of each of `count` pairs. */
    void (*maximise)(const pair_table *table, const pair_counts *counts, size_t count, float *rho);
    /* The MLE from `projections` values of unit variance and a code. */
    float (*one_sided)(const one_sided_table *table, const float *query, const uint64_t *code,
                       size_t projections);
} likelihood_kernels;

extern const likelihood_kernels likelihood_scalar, likelihood_avx2, likelihood_avx512bw, likelihood_avx512,
    likelihood_neon;

#endif
