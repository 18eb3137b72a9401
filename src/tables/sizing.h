/* What theory says of (K,L) tables at a threshold. */
#ifndef DIBIT_TABLES_SIZING_H
#define DIBIT_TABLES_SIZING_H

#include "coding/model.h"

/* The chance that two rows share one hash's bin, given their key: minus the cosine, or the distance.
 * NAN where the scheme has no such law for the metric. */
double model_collision(const model *m, double key);
/* Sets those of K and L that are 0 in `fixed` to the cheapest pair that retrieves a pair at key `limit` with
 * chance `target`, given the keys of some random pairs. Leaves them where there is none. */
void size_tables(model *m, const uint32_t fixed[2], uint64_t row_count, double limit, double target,
                 const float *random_keys, size_t count);

#endif
