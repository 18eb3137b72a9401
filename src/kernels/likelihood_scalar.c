#include "kernels/likelihood_steps.h"

static void count_cells(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                        size_t projections, pair_counts *counts)
{
    count_each(count_bits, query, codes, picks, count, projections, counts);
}

/* The sum over cells of pair i's count x weights[cell x stride]. */
static float weigh(const pair_counts *counts, size_t i, const float *weights, size_t stride)
{
    float sum = counts->of[0][i] * weights[0];
    for (size_t cell = 1; cell < PAIR_CELLS; cell++)
        sum = fmaf(counts->of[cell][i], weights[cell * stride], sum);
    return sum;
}

static size_t highest_point(const pair_table *table, const pair_counts *counts, size_t i)
{
    size_t best = 0;
    float highest = -INFINITY;
    for (size_t point = 0; point < GRID_POINTS; point++) {
        float height = weigh(counts, i, table->logs[point], 1);
        best = height > highest ? point : best;
        highest = height > highest ? height : highest;
    }
    return best;
}

static size_t bisect(const pair_table *table, const pair_counts *counts, size_t i)
{
    size_t node = 0;
    for (size_t level = 0; level < BORDER_LEVELS; level++) {
        float slope = counts->of[AGREE_LARGE][i];
        for (size_t cell = 0; cell < PAIR_CELLS; cell++)
            if (cell != AGREE_LARGE)
                slope = fmaf(counts->of[cell][i], table->borders[level][cell][node], slope);
        node = 2 * node + (slope > 0);
    }
    return min_size(node, GRID_POINTS - 1);
}

static float maximise_one(const pair_table *table, const pair_counts *counts, size_t i)
{
    if (counts->of[AGREE_MIXED][i] + counts->of[DIFFER_MIXED][i] == 0) {
        if (counts->of[DIFFER_SMALL][i] + counts->of[DIFFER_LARGE][i] == 0) return 1;
        if (counts->of[AGREE_SMALL][i] + counts->of[AGREE_LARGE][i] == 0) return -1;
    }
    size_t best =
        weigh(counts, i, table->one_hill, 1) < 0 ? highest_point(table, counts, i) : bisect(table, counts, i);
    const float *terms = (const float *)table->slopes[best];
    float slope[SLOPE_TERMS];
    for (size_t term = 0; term < SLOPE_TERMS; term++)
        slope[term] = weigh(counts, i, terms + term, SLOPE_TERMS);
    return find_peak(&table->grid, best, slope);
}

static void maximise(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    for (size_t i = 0; i < count; i++) rho[i] = maximise_one(table, counts, i);
}

static float one_sided(const one_sided_table *table, const float *query, const uint64_t *code,
                       size_t projections)
{
    size_t words = code_words(projections);
    uint32_t totals[COST_LANES] = {0};
    for (size_t first = 0; first < projections; first += COST_RUN) {
        uint32_t run[COST_LANES] = {0};
        for (size_t j = first; j < min_size(first + COST_RUN, projections); j++) {
            const uint16_t *costs = table->costs[query_cell(table, query, code, words, j)];
            for (size_t lane = 0; lane < COST_LANES; lane++) run[lane] += costs[lane];
        }
        for (size_t lane = 0; lane < COST_LANES; lane++) totals[lane] += min_size(run[lane], UINT16_MAX);
    }
    if (totals[UNEQUAL_LANE] == 0) return 1;
    if (totals[UNOPPOSED_LANE] == 0) return -1;

    size_t best = 0;
    for (size_t point = 1; point < GRID_POINTS; point++) best = totals[point] < totals[best] ? point : best;
    float sums[SLOPE_SUMS][SLOPE_TERMS] = {{0}}, slope[SLOPE_TERMS];
    for (size_t j = 0; j < projections; j++) {
        const float *terms = table->slopes[best][query_cell(table, query, code, words, j)];
        for (size_t term = 0; term < SLOPE_TERMS; term++) sums[j % SLOPE_SUMS][term] += terms[term];
    }
    for (size_t term = 0; term < SLOPE_TERMS; term++)
        slope[term] = (sums[0][term] + sums[1][term]) + (sums[2][term] + sums[3][term]);
    return find_peak(&table->grid, best, slope);
}

const likelihood_kernels likelihood_scalar = {count_cells, maximise, one_sided};
