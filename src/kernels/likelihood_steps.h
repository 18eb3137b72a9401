/* The steps of the likelihood kernels that work on one item. They define the arithmetic: the reference is
 * made of them, and the other versions call them for what does not fill a vector. */
#ifndef DIBIT_KERNELS_LIKELIHOOD_STEPS_H
#define DIBIT_KERNELS_LIKELIHOOD_STEPS_H

#include "kernels/code_layout.h"
#include "kernels/inline.h"
#include "kernels/likelihood.h"

#include <math.h>
#include <stdbool.h>
#include <string.h>

enum {
    COST_RUN = 128, /* costs add up in 16 bits, saturating, over this many projections; then in 32 */
    SLOPE_SUMS = 4  /* projection j adds its slope to sum j % 4; they end as (0 + 1) + (2 + 3) */
};

/* Five population counts settle the six cells. */
typedef struct {
    int32_t differ[PAIR_BATCH], mixed[PAIR_BATCH], large[PAIR_BATCH];
    int32_t differ_mixed[PAIR_BATCH], differ_large[PAIR_BATCH];
} pair_bits;

static inline const uint64_t *picked_code(const uint64_t *codes, const uint32_t *picks, size_t i,
                                          size_t words)
{
    return codes + (picks ? picks[i] : i) * 2 * words;
}

static inline void count_bits(const uint64_t *a, const uint64_t *b, size_t words, pair_bits *bits, size_t i)
{
    int differ = 0, mixed = 0, large = 0, differ_mixed = 0, differ_large = 0;
    for (size_t word = 0; word < words; word++) {
        uint64_t signs = a[word] ^ b[word];
        uint64_t one = a[words + word] ^ b[words + word], both = a[words + word] & b[words + word];
        differ += __builtin_popcountll(signs);
        mixed += __builtin_popcountll(one);
        large += __builtin_popcountll(both);
        differ_mixed += __builtin_popcountll(signs & one);
        differ_large += __builtin_popcountll(signs & both);
    }
    bits->differ[i] = differ;
    bits->mixed[i] = mixed;
    bits->large[i] = large;
    bits->differ_mixed[i] = differ_mixed;
    bits->differ_large[i] = differ_large;
}

/* Clears all of the last 16 pairs if some are padding, so it comes before they are counted. */
static inline void clear_padding(pair_counts *counts, size_t count)
{
    if (count % 16 == 0) return;
    for (int cell = 0; cell < PAIR_CELLS; cell++)
        memset(counts->of[cell] + count / 16 * 16, 0, 16 * sizeof(float));
}

static inline void counts_from_bits(const pair_bits *bits, size_t count, size_t projections, pair_counts *out)
{
    clear_padding(out, count);
    for (size_t i = 0; i < count; i++) {
        int32_t agree_mixed = bits->mixed[i] - bits->differ_mixed[i];
        int32_t agree_large = bits->large[i] - bits->differ_large[i];
        out->of[AGREE_SMALL][i] = (float)((int32_t)projections - bits->differ[i] - agree_mixed - agree_large);
        out->of[AGREE_MIXED][i] = (float)agree_mixed;
        out->of[AGREE_LARGE][i] = (float)agree_large;
        out->of[DIFFER_SMALL][i] = (float)(bits->differ[i] - bits->differ_mixed[i] - bits->differ_large[i]);
        out->of[DIFFER_MIXED][i] = (float)bits->differ_mixed[i];
        out->of[DIFFER_LARGE][i] = (float)bits->differ_large[i];
    }
}

typedef void bit_counter(const uint64_t *a, const uint64_t *b, size_t words, pair_bits *bits, size_t i);

/* `count_cells`, one pair at a time. */
INLINE void count_each(bit_counter *count_pair, const uint64_t *query, const uint64_t *codes,
                       const uint32_t *picks, size_t count, size_t projections, pair_counts *counts)
{
    const size_t words = code_words(projections);
    pair_bits bits;
    for (size_t i = 0; i < count; i++)
        count_pair(query, picked_code(codes, picks, i, words), words, &bits, i);
    counts_from_bits(&bits, count, projections, counts);
}

/* What Newton's steps need of a batch, with one pair in each lane. */
typedef struct {
    _Alignas(64) float slope[SLOPE_TERMS][PAIR_BATCH];
    int32_t point[PAIR_BATCH];
    uint32_t offset[PAIR_BATCH]; /* in bytes, of the point's slopes in the table */
} pair_hills;

INLINE const float *hill_slopes(const pair_table *table, const pair_hills *hills, size_t i)
{
    return (const float *)((const char *)table->slopes + hills->offset[i]);
}

/* The rho at which `slope`, a polynomial around grid point `point`, falls through zero. */
static inline float find_peak(const likelihood_grid *grid, size_t point, const float slope[SLOPE_TERMS])
{
    float x = 0, low = -1, high = 1, value = slope[0], change = slope[1];
#pragma GCC unroll 1 /* unrolled, the first step becomes a branch that cannot be predicted */
    for (int step = 0; step < NEWTON_STEPS; step++) {
        if (step > 0) {
            change = slope[SLOPE_TERMS - 1];
            value = fmaf(change, x, slope[SLOPE_TERMS - 2]);
            for (int term = SLOPE_TERMS - 3; term >= 0; term--) {
                change = fmaf(change, x, value);
                value = fmaf(value, x, slope[term]);
            }
        }
        float next = x - value / change;
        low = value > 0 ? x : low;
        high = value > 0 ? high : x;
        x = next >= low && next <= high ? next : (low + high) * 0.5F;
    }
    /* tanh(z + d) by the addition formula, with tanh(d) = above / below from Pade's approximation. */
    float d = x * grid->half_width[point], square = d * d, rho = grid->rho[point];
    float above = d * (square + 15), below = fmaf(square, 6, 15);
    return fmaf(rho, below, above) / fmaf(rho, above, below);
}

/* The one-sided cell of projection j. The value is negated so that zero counts as negative, as in a code. */
static inline unsigned query_cell(const one_sided_table *table, const float *query, const uint64_t *code,
                                  size_t words, size_t j)
{
    float place = query[j] * -table->bins_per_unit;
    place = place < QUERY_BINS - 1 ? place : QUERY_BINS - 1;
    place = place > -QUERY_BINS ? place : -QUERY_BINS;
    unsigned positive = code[j / 64] >> j % 64 & 1, large = code[words + j / 64] >> j % 64 & 1;
    return (((unsigned)(int)floorf(place) ^ -positive) & (2 * QUERY_BINS - 1)) | large * 2 * QUERY_BINS;
}

/* The vector versions list the cells first, times CELL_SCALE so that an address needs no shift. */
enum { CELL_SCALE = 8 };

/* Lists the cells from `first` on, and pads them to a multiple of SLOPE_SUMS. Returns the padded length. */
static inline size_t list_last_cells(const one_sided_table *table, const float *query, const uint64_t *code,
                                     size_t first, size_t projections, uint16_t *cells)
{
    size_t j = first, words = code_words(projections);
    for (; j < projections; j++) cells[j] = query_cell(table, query, code, words, j) * CELL_SCALE;
    for (; j % SLOPE_SUMS; j++) cells[j] = NO_CELL * CELL_SCALE;
    return j;
}

static inline const uint16_t *listed_costs(const one_sided_table *table, size_t listed)
{
    return (const uint16_t *)((const char *)table->costs + listed * (sizeof table->costs[0] / CELL_SCALE));
}

static inline const float *listed_slope(const one_sided_table *table, size_t point, size_t listed)
{
    const char *rows = (const char *)table->slopes[point];
    return (const float *)(rows + listed * (sizeof table->slopes[0][0] / CELL_SCALE));
}

#endif
