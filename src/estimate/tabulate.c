#include "estimate/tabulate.h"

#include <string.h>

enum { MIDDLE = GRID_POINTS / 2, COSTS_PER_NAT = 64 };

/* Points are 0.28 apart in z at rho = 0, and spread out towards z = 7, where 1 - rho is 2e-6. */
static double grid_z(int from_middle)
{
    return 1.5 * sinh(2.25 * from_middle / MIDDLE);
}

/* A point's polynomial reaches to its farther neighbour, so the peak beside the highest point is inside. */
static void make_grid(likelihood_grid *grid)
{
    for (int i = 0; i <= MIDDLE; i++) {
        grid->rho[MIDDLE - i] = (float)-tanh(grid_z(i));
        grid->rho[MIDDLE + i] = (float)tanh(grid_z(i));
        grid->half_width[MIDDLE - i] = grid->half_width[MIDDLE + i] = (float)(grid_z(i + 1) - grid_z(i));
    }
}

/* Interpolation at Chebyshev's nodes: basis[n] is the polynomial that is 1 at node n and 0 at the others. */
typedef struct {
    double nodes[SLOPE_TERMS], basis[SLOPE_TERMS][SLOPE_TERMS];
} interpolation;

static interpolation make_interpolation(void)
{
    interpolation fit = {0};
    for (int n = 0; n < SLOPE_TERMS; n++) fit.nodes[n] = cos(M_PI * (n + 0.5) / SLOPE_TERMS);
    for (int n = 0; n < SLOPE_TERMS; n++) {
        double *terms = fit.basis[n];
        terms[0] = 1;
        for (int other = 0; other < SLOPE_TERMS; other++) {
            if (other == n) continue;
            for (int t = SLOPE_TERMS - 1; t >= 0; t--)
                terms[t] = ((t ? terms[t - 1] : 0) - fit.nodes[other] * terms[t]) /
                           (fit.nodes[n] - fit.nodes[other]);
        }
    }
    return fit;
}

static double node_rho(const interpolation *fit, const likelihood_grid *grid, int point, int node)
{
    return tanh(atanh((double)grid->rho[point]) + fit->nodes[node] * grid->half_width[point]);
}

/* Adds one node's share to each cell's polynomial. The slope by z is the slope by rho x (1 - rho^2). */
static void add_node(const interpolation *fit, int node, double rho, const log_probability *cells,
                     size_t cell_count, double (*sums)[SLOPE_TERMS])
{
    for (size_t cell = 0; cell < cell_count; cell++)
        for (int t = 0; t < SLOPE_TERMS; t++)
            sums[cell][t] += cells[cell].slope * (1 - rho) * (1 + rho) * fit->basis[node][t];
}

void tabulate_pairs(dibit_estimator kind, double code_width, pair_table *table)
{
    interpolation fit = make_interpolation();
    make_grid(&table->grid);
    for (int point = 0; point < GRID_POINTS; point++) {
        log_probability cells[PAIR_CELLS];
        double sums[PAIR_CELLS][SLOPE_TERMS] = {{0}};
        for (int node = 0; node < SLOPE_TERMS; node++) {
            double rho = node_rho(&fit, &table->grid, point, node);
            cell_probabilities(kind, rho, code_width, cells);
            add_node(&fit, node, rho, cells, PAIR_CELLS, sums);
        }
        cell_probabilities(kind, table->grid.rho[point], code_width, cells);
        for (int cell = 0; cell < PAIR_CELLS; cell++) {
            table->logs[point][cell] = (float)cells[cell].log;
            for (int t = 0; t < SLOPE_TERMS; t++) table->slopes[point][cell][t] = (float)sums[cell][t];
        }
    }
}

void tabulate_one_sided(const query_bins *bins, one_sided_table *table)
{
    interpolation fit = make_interpolation();
    memset(table, 0, sizeof *table);
    make_grid(&table->grid);
    table->bins_per_unit = (float)(1 / bins->bin_width);
    for (int point = MIDDLE; point < GRID_POINTS; point++) {
        log_probability cells[QUERY_CELLS];
        double sums[QUERY_CELLS][SLOPE_TERMS] = {{0}};
        for (int node = 0; node < SLOPE_TERMS; node++) {
            double rho = node_rho(&fit, &table->grid, point, node);
            one_sided_probabilities(bins, rho, cells);
            add_node(&fit, node, rho, cells, QUERY_CELLS, sums);
        }
        one_sided_probabilities(bins, table->grid.rho[point], cells);
        int mirror = GRID_POINTS - 1 - point;
        for (size_t cell = 0; cell < QUERY_CELLS; cell++) {
            uint16_t cost = (uint16_t)fmin(0.5 - cells[cell].log * COSTS_PER_NAT, UINT16_MAX);
            table->costs[cell][point] = table->costs[mirror_cell(cell)][mirror] = cost;
            for (int t = 0; t < SLOPE_TERMS; t++) {
                table->slopes[mirror][mirror_cell(cell)][t] = (float)(t % 2 ? sums[cell][t] : -sums[cell][t]);
                table->slopes[point][cell][t] = (float)sums[cell][t];
            }
        }
    }
    for (size_t cell = 0; cell < QUERY_CELLS; cell++) {
        table->costs[cell][UNEQUAL_LANE] = !cell_fits_equal_rows(bins, cell);
        table->costs[cell][UNOPPOSED_LANE] = !cell_fits_equal_rows(bins, mirror_cell(cell));
    }
}
