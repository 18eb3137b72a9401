/* The chance that two unit rows of correlation rho share a hash value, in the paper's three schemes. */
#ifndef DIBIT_ESTIMATE_COLLISIONS_H
#define DIBIT_ESTIMATE_COLLISIONS_H

#include "base/status.h"

double collision_probability(dibit_tables scheme, double rho, double bin_width);
/* The random-offset scheme for rows of any length, at a Euclidean distance. */
double offset_collision_probability(double distance, double bin_width);
/* The exponent G of a query's cost, for neighbours at rho against rows c times as far; NAN where no unit rows
 * are that far apart. */
double collision_gap(dibit_tables scheme, double rho, double c, double bin_width);
/* The chance of sharing a bucket in at least one of L tables of K hashes. */
double retrieval_probability(double collision, uint32_t hashes, uint32_t table_count);

#endif
