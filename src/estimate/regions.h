/* The probabilities of the paper's regions, their derivatives in rho, and the Fisher information that
 * follows. Everything here is for one projection, and for rho strictly between -1 and 1. */
#ifndef DIBIT_ESTIMATE_REGIONS_H
#define DIBIT_ESTIMATE_REGIONS_H

#include "base/status.h"
#include "kernels/likelihood.h"

/* A probability P in a form that survives where P itself underflows. */
typedef struct {
    double log;       /* log P */
    double slope;     /* P' / P */
    double curvature; /* P'' / P */
} log_probability;

/* Outside these limits a code is, to any k that dibit takes, its signs alone. */
static inline double effective_width(double code_width)
{
    return fmin(fmax(code_width, 1e-3), 20);
}

/* P22, P23 and P33. */
void region_probabilities(double rho, double code_width, log_probability regions[3]);
/* The six cells of the likelihood. For the 5-cell MLE the last two both hold their sum. */
void cell_probabilities(dibit_estimator kind, double rho, double code_width,
                        log_probability cells[PAIR_CELLS]);
/* The derivative of the chance that two codes are equal, by the angle acos(-rho). rho may be +-1. */
double equal_codes_rate(double rho, double code_width);

/* `kind` is one of the paper's four. */
double fisher_information(dibit_estimator kind, double rho, double code_width);
/* The paper's g(w): at rho = 0, the root of the MLE's information over the sign estimator's. */
double gain_at_zero(double code_width);

#endif
