/* Estimates of the correlation rho from packed 2-bit codes (kernels/code_layout.h). An estimator is
 * immutable, so threads may share it. An estimate depends on its own pair alone, and has the same bits on
 * every kernel set.
 */
#ifndef DIBIT_ESTIMATE_ESTIMATOR_H
#define DIBIT_ESTIMATE_ESTIMATOR_H

#include "base/status.h"

typedef struct estimator estimator;

/* `kind` is one of the paper's four. Takes a few milliseconds. */
dibit_status estimator_create(dibit_estimator kind, uint32_t projections, double code_width, estimator **out);
void estimator_free(estimator *e);

/* rho[i] from `query` and code picks[i] of `codes`, which lie end to end; NULL picks them in order. */
void estimate_codes(const estimator *e, const uint64_t *query, const uint64_t *codes, const uint32_t *picks,
                    size_t count, float *rho);
/* The table of estimate/ceilings.h. */
const float *estimate_ceilings(const estimator *e);
/* The standard error of the estimate rho: see errors.h. */
float estimate_error(const estimator *e, float rho);

/* The one-sided MLE, for an estimator of kind MLE: the query stays as its projections, scaled to a mean
 * square of 1. */
float estimate_one_sided(const estimator *e, const float *query, const uint64_t *code);
float estimate_one_sided_error(const estimator *e, float rho);

#endif
