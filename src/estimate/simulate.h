/* Seeded pairs of projections of a known correlation, and the estimators' errors on them. */
#ifndef DIBIT_ESTIMATE_SIMULATE_H
#define DIBIT_ESTIMATE_SIMULATE_H

#include "base/status.h"

/* The paper's four estimators, in the order of dibit_estimator, and then the one-sided MLE. */
enum { ONE_SIDED_MLE = DIBIT_ESTIMATOR_SIGN + 1, SIMULATED_ESTIMATORS };

typedef struct {
    double rho, code_width;
    uint32_t projections;
    uint64_t trials, seed;
} simulation;

typedef struct {
    double bias, squared_error; /* means over the trials */
    double variance;            /* from the Fisher information */
    double coverage;            /* the share of trials within 1.96 of their own standard error */
} simulated_errors;

/* The same seed gives the same draws at every rho and w, so that curves over them are smooth. */
dibit_status simulate(const simulation *s, simulated_errors errors[SIMULATED_ESTIMATORS]);

#endif
