#include "estimate/tabulate.h"

#include <string.h>

enum { COSTS_PER_NAT = 64 };

/* Points are 0.28 apart in z at rho = 0, and spread out towards z = 7, where 1 - rho is 2e-6. */
static double grid_z(int from_middle)
{
    return 1.5 * sinh(2.25 * from_middle / GRID_MIDDLE);
}

/* A point's polynomial reaches to its farther neighbour, so the peak beside the highest point is inside. */
static void make_grid(likelihood_grid *grid)
{
    *grid = (likelihood_grid){0};
    for (int i = 0; i <= GRID_MIDDLE; i++) {
        grid->rho[GRID_MIDDLE - i] = (float)-tanh(grid_z(i));
        grid->rho[GRID_MIDDLE + i] = (float)tanh(grid_z(i));
        grid->half_width[GRID_MIDDLE - i] = grid->half_width[GRID_MIDDLE + i] =
            (float)(grid_z(i + 1) - grid_z(i));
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

/* The share of a cell's two values that are large. */
static double large_share(int cell)
{
    return (cell % DIFFER_SMALL) / 2.0;
}

/* The greatest share of large values among counts whose slope is zero at `here` and not negative at `above`,
 * as it is in a valley. This is a linear programme. Counts of zero slope are mixtures of one rising cell with
 * one falling cell, and the best is one such couple, or two whose slopes at `above` cancel. */
static double valley_share(const log_probability here[PAIR_CELLS], const log_probability above[PAIR_CELLS])
{
    double shares[PAIR_CELLS * PAIR_CELLS], slopes[PAIR_CELLS * PAIR_CELLS], most = 0;
    int couples = 0;
    for (int up = 0; up < PAIR_CELLS; up++)
        for (int down = 0; down < PAIR_CELLS; down++) {
            if (here[up].slope <= 0 || here[down].slope > 0) continue;
            const double span = here[up].slope - here[down].slope, ups = -here[down].slope / span,
                         downs = here[up].slope / span;
            shares[couples] = ups * large_share(up) + downs * large_share(down);
            slopes[couples++] = ups * above[up].slope + downs * above[down].slope;
        }
    for (int a = 0; a < couples; a++) {
        if (slopes[a] < 0) continue;
        most = fmax(most, shares[a]);
        for (int b = 0; b < couples; b++)
            if (slopes[b] < 0)
                most = fmax(most, (slopes[a] * shares[b] - slopes[b] * shares[a]) / (slopes[a] - slopes[b]));
    }
    return most;
}

static void tabulate_borders(dibit_estimator kind, double code_width, pair_table *table)
{
    memset(table->borders, 0, sizeof table->borders);
    for (int level = 0; level < BORDER_LEVELS; level++) {
        const int leaves = 1 << (BORDER_LEVELS - level); /* under each node */
        for (int point = leaves / 2; point < GRID_POINTS; point += leaves) {
            log_probability cells[PAIR_CELLS];
            cell_probabilities(kind,
                               tanh((grid_z(point - 1 - GRID_MIDDLE) + grid_z(point - GRID_MIDDLE)) / 2),
                               code_width, cells);
            for (int cell = 0; cell < PAIR_CELLS; cell++)
                table->borders[level][cell][point / leaves] =
                    (float)(cells[cell].slope / cells[AGREE_LARGE].slope);
        }
    }
}

void tabulate_pairs(dibit_estimator kind, double code_width, pair_table *table)
{
    interpolation fit = make_interpolation();
    make_grid(&table->grid);
    tabulate_borders(kind, code_width, table);
    double share = 0;
    for (int point = 0; point < GRID_POINTS; point++) {
        log_probability cells[PAIR_CELLS], above[PAIR_CELLS]; /* the nodes descend */
        double sums[PAIR_CELLS][SLOPE_TERMS] = {{0}};
        for (int node = 0; node < SLOPE_TERMS; node++) {
            double rho = node_rho(&fit, &table->grid, point, node);
            cell_probabilities(kind, rho, code_width, cells);
            add_node(&fit, node, rho, cells, PAIR_CELLS, sums);
            if (node > 0) share = fmax(share, valley_share(cells, above));
            memcpy(above, cells, sizeof above);
        }
        cell_probabilities(kind, table->grid.rho[point], code_width, cells);
        for (int cell = 0; cell < PAIR_CELLS; cell++) {
            table->logs[point][cell] = (float)cells[cell].log;
            for (int t = 0; t < SLOPE_TERMS; t++) table->slopes[point][cell][t] = (float)sums[cell][t];
        }
    }
    const double margin = 1.01; /* for valleys between the nodes */
    for (int cell = 0; cell < PAIR_CELLS; cell++)
        table->one_hill[cell] = (float)(large_share(cell) - margin * share);
}

void tabulate_one_sided(const query_bins *bins, one_sided_table *table)
{
    interpolation fit = make_interpolation();
    memset(table, 0, sizeof *table);
    make_grid(&table->grid);
    table->bins_per_unit = (float)(1 / bins->bin_width);
    for (int point = GRID_MIDDLE; point < GRID_POINTS; point++) {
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
