/* Standard errors of estimates of rho, from the Fisher information, made so that an estimate +- 1.96 of them
 * covers the truth about 95 times in 100, also near rho = +-1. */
#ifndef DIBIT_ESTIMATE_ERRORS_H
#define DIBIT_ESTIMATE_ERRORS_H

#include "estimate/one_sided.h"

enum { ERROR_STEPS = 64 };

/* For negative and for positive rho, from the end to 0, evenly spaced in the fourth root of 1 - |rho|. */
typedef struct {
    float at[2][ERROR_STEPS + 1];
} error_table;

void tabulate_errors(dibit_estimator kind, size_t projections, double code_width, error_table *table);
void tabulate_one_sided_errors(const query_bins *bins, size_t projections, error_table *table);

static inline float error_at(const error_table *table, float rho)
{
    float rest = 1 - fabsf(rho), place = sqrtf(sqrtf(rest > 0 ? rest : 0)) * ERROR_STEPS;
    int step = place < ERROR_STEPS - 1 ? (int)place : ERROR_STEPS - 1;
    const float *at = table->at[rho >= 0] + step;
    return at[0] + (place - (float)step) * (at[1] - at[0]);
}

#endif
