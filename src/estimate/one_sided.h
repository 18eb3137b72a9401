/* The model behind the one-sided MLE: the chance of a row's 2-bit code, given the query's projection y.
 *
 * |y| is put in one of QUERY_BINS bins, about a tenth wide and with an edge at w. Given y's bin, the row's
 * projection is taken as normal, with mean rho x the bin's mean and variance 1 - rho^2 + rho^2 x the bin's.
 */
#ifndef DIBIT_ESTIMATE_ONE_SIDED_H
#define DIBIT_ESTIMATE_ONE_SIDED_H

#include "estimate/regions.h"

typedef struct {
    double code_width, bin_width;
    double chance[QUERY_BINS], mean[QUERY_BINS], variance[QUERY_BINS]; /* of |y|; the last bin has no end */
} query_bins;

/* The cell that has at -rho the probability that `cell` has at rho. */
static inline size_t mirror_cell(size_t cell)
{
    return cell ^ (2 * QUERY_BINS - 1);
}

query_bins make_query_bins(double code_width);
/* Whether a vector's own code can fall in this cell. */
bool cell_fits_equal_rows(const query_bins *bins, size_t cell);
/* The probability of each cell's code, given its bin. Curvatures are left at zero. */
void one_sided_probabilities(const query_bins *bins, double rho, log_probability cells[QUERY_CELLS]);
/* For one projection. */
double one_sided_information(const query_bins *bins, double rho);

#endif
