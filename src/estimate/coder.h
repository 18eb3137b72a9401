/* What stands behind dibit_coder: the paper's codes, from an i.i.d. matrix with no training and no tables. */
#ifndef DIBIT_ESTIMATE_CODER_H
#define DIBIT_ESTIMATE_CODER_H

#include "coding/projection.h"
#include "estimate/estimator.h"

struct dibit_coder {
    model model;
    estimator *estimator;
    bool one_sided; /* coder_compare leaves the first row of a pair unquantised */
};

/* `options` has been through options_read. A sparse coder takes dense rows too, once converted. */
dibit_status coder_open(row_shape shape, const dibit_options *options, dibit_coder **out);

/* One thread's space for coder_compare. */
typedef struct {
    projector sides[2];
} coder_space;

/* A pair's result. The score is NAN unless both rows are usable. */
typedef struct {
    float score, error;
    row_state states[2];
} pair_estimate;

void coder_space_init(coder_space *space, const dibit_coder *coder, pool *memory);
/* Estimates rows `first` to `first + count` of rows[0] with those of rows[1]. */
void coder_compare(const dibit_coder *coder, coder_space *space, const row_block rows[2], size_t first,
                   size_t count, pair_estimate *out);
/* Why a row that is neither usable nor zero cannot be coded, to follow its name. */
const char *row_fault(row_state state);

#endif
