/* Makes the tables that the likelihood kernels read. */
#ifndef DIBIT_ESTIMATE_TABULATE_H
#define DIBIT_ESTIMATE_TABULATE_H

#include "estimate/one_sided.h"

/* `kind` is the 6-cell or the 5-cell MLE. */
void tabulate_pairs(dibit_estimator kind, double code_width, pair_table *table);
void tabulate_one_sided(const query_bins *bins, one_sided_table *table);

#endif
