/* `maximise` of likelihood.h for every instruction set, with one pair in each lane. A set's file includes
 * vectors_ISA.h, defines what is used here and not defined, and then includes this. */
#ifndef DIBIT_KERNELS_LIKELIHOOD_LOOPS_H
#define DIBIT_KERNELS_LIKELIHOOD_LOOPS_H

#include "kernels/likelihood_steps.h"
#include "kernels/vectors.h"

INLINE floats lanes_at(const float *values, size_t first)
{
    return *(const floats *)(values + first);
}

INLINE floats weigh(const pair_counts *counts, size_t first, const float weights[PAIR_CELLS])
{
    floats sum = lanes_at(counts->of[0], first) * weights[0];
    for (size_t cell = 1; cell < PAIR_CELLS; cell++)
        sum = multiply_add(lanes_at(counts->of[cell], first), all_floats(weights[cell]), sum);
    return sum;
}

INLINE floats border(const pair_table *table, int level, size_t cell, ints node)
{
    const float *row = table->borders[level][cell];
    return level ? look_up(row, 1 << level, node) : all_floats(row[0]);
}

/* Takes a vector of pairs one level down the tree of borders. */
INLINE ints descend(const pair_table *table, const pair_counts *counts, size_t first, int level, ints node)
{
    floats slope = lanes_at(counts->of[AGREE_LARGE], first);
    for (size_t cell = 0; cell < PAIR_CELLS; cell++)
        if (cell != AGREE_LARGE)
            slope = multiply_add(lanes_at(counts->of[cell], first), border(table, level, cell, node), slope);
    return node + node - (slope > 0); /* a true lane is -1 */
}

INLINE ints highest_points(const pair_table *table, const pair_counts *counts, size_t first)
{
    floats highest = all_floats(-INFINITY);
    ints best = {0}, here = {0};
    for (size_t point = 0; point < GRID_POINTS; point++, here += 1) {
        const floats height = weigh(counts, first, table->logs[point]);
        best = (ints)choose(greater(height, highest), (floats)here, (floats)best);
        highest = larger(height, highest);
    }
    return best;
}

INLINE void find_points(const pair_table *table, const pair_counts *counts, size_t count, pair_hills *hills)
{
#pragma GCC unroll 8
    for (int level = 0; level < BORDER_LEVELS; level++) {
        for (size_t i = 0; i < count; i += WIDTH) {
            ints *node = (ints *)(hills->point + i);
            *node = descend(table, counts, i, level, level ? *node : (ints){0});
        }
    }
    for (size_t i = 0; i < count; i += WIDTH) {
        const lane_mask doubtful = greater((floats){0}, weigh(counts, i, table->one_hill));
        ints point = smaller_ints(*(ints *)(hills->point + i), GRID_POINTS - 1 + (ints){0});
        if (any_lane(doubtful))
            point = (ints)choose(doubtful, (floats)highest_points(table, counts, i), (floats)point);
        *(ints *)(hills->point + i) = point;
        *(ints *)(hills->offset + i) = point * (int32_t)sizeof table->slopes[0];
    }
}

/* Each pair's guess at the root of its slope, and the bounds on it. */
typedef struct {
    _Alignas(64) float x[PAIR_BATCH], low[PAIR_BATCH], high[PAIR_BATCH];
} pair_brackets;

/* One step of find_peak. */
INLINE void newton_step(const pair_hills *hills, size_t first, int step, pair_brackets *brackets)
{
    floats x = {0}, low = all_floats(-1), high = all_floats(1);
    floats value = lanes_at(hills->slope[0], first), change = lanes_at(hills->slope[1], first);
    if (step > 0) {
        x = lanes_at(brackets->x, first);
        low = lanes_at(brackets->low, first);
        high = lanes_at(brackets->high, first);
        change = lanes_at(hills->slope[SLOPE_TERMS - 1], first);
        value = multiply_add(change, x, lanes_at(hills->slope[SLOPE_TERMS - 2], first));
        for (int term = SLOPE_TERMS - 3; term >= 0; term--) {
            change = multiply_add(change, x, value);
            value = multiply_add(value, x, lanes_at(hills->slope[term], first));
        }
    }
    const floats next = x - value / change;
    const lane_mask rising = greater(value, (floats){0});
    low = choose(rising, x, low);
    high = choose(rising, high, x);
    *(floats *)(brackets->x + first) =
        choose(at_most(low, next) & at_most(next, high), next, (low + high) * 0.5F);
    if (step == NEWTON_STEPS - 1) return;
    *(floats *)(brackets->low + first) = low;
    *(floats *)(brackets->high + first) = high;
}

INLINE floats both_cells(const pair_counts *counts, size_t first, int a, int b)
{
    return lanes_at(counts->of[a], first) + lanes_at(counts->of[b], first);
}

INLINE floats peaks(const likelihood_grid *grid, const pair_counts *counts, const pair_hills *hills,
                    size_t first, floats x)
{
    const ints offset = *(const ints *)(hills->point + first) - GRID_MIDDLE, lower = offset >> 31,
               distance = (offset ^ lower) - lower;
    const floats centre =
        (floats)((ints)look_up(grid->rho + GRID_MIDDLE, GRID_MIDDLE + 1, distance) ^ (offset & INT32_MIN));
    const floats d = x * look_up(grid->half_width + GRID_MIDDLE, GRID_MIDDLE + 1, distance), square = d * d;
    const floats above = d * (square + 15), below = multiply_add(square, all_floats(6), all_floats(15));
    const floats rho = multiply_add(centre, below, above) / multiply_add(centre, above, below);
    const floats mixed = both_cells(counts, first, AGREE_MIXED, DIFFER_MIXED), zero = {0};
    if (!any_lane(at_most(mixed, zero))) return rho;
    const lane_mask opposite = at_most(mixed + both_cells(counts, first, AGREE_SMALL, AGREE_LARGE), zero),
                    equal = at_most(mixed + both_cells(counts, first, DIFFER_SMALL, DIFFER_LARGE), zero);
    return choose(equal, all_floats(1), choose(opposite, all_floats(-1), rho));
}

/* Each stage runs over the whole batch, so that the long chains of one vector overlap with the next's. */
INLINE void maximise_batch(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    pair_hills hills;
    pair_brackets brackets;
    find_points(table, counts, count, &hills);
    for (size_t i = 0; i < count; i += WIDTH) {
#pragma GCC unroll 4
        for (size_t j = 0; j < WIDTH; j += 4) describe_hills(table, counts, &hills, i + j);
    }
#pragma GCC unroll 4
    for (int step = 0; step < NEWTON_STEPS; step++)
        for (size_t i = 0; i < count; i += WIDTH) newton_step(&hills, i, step, &brackets);
    for (size_t i = 0; i < count; i += WIDTH) {
        const floats found = peaks(&table->grid, counts, &hills, i, lanes_at(brackets.x, i));
        if (i + WIDTH <= count)
            *(floats *)(rho + i) = found;
        else
            store_first(rho + i, count - i, found);
    }
}

#endif
