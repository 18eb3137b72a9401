/* A cheap bound on the MLE, from the distance between two codes (kernels/hamming.h). */
#ifndef DIBIT_ESTIMATE_CEILINGS_H
#define DIBIT_ESTIMATE_CEILINGS_H

#include "dibit.h"

/* For each distance from 0 to 3 x `projections`, a rho that the estimate passes for about one pair in a
 * thousand. They fall with the distance, but not below 0. For the linear and sign estimators all are 1. */
void tabulate_ceilings(dibit_estimator kind, size_t projections, double code_width, float *ceilings);

#endif
