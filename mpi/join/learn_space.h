/* Learning the space of a join's codes from a small sample, which every rank holds. */
#ifndef DIBIT_MPI_JOIN_LEARN_SPACE_H
#define DIBIT_MPI_JOIN_LEARN_SPACE_H

#include "join/home.h"

/* Local. The space before any row is seen, with the largest stride that it may get. `coded` may be NULL. */
join_space outline_space(const dibit_options *options, dibit_metric metric, row_shape members,
                         row_shape queries, const model *coded);
/* Local. Whether learning may narrow its codes, which then need deeper lists. */
bool may_narrow(const join_space *outline);
/* Local. The memory that learning it takes. */
uint64_t space_learning_bytes(const join_space *outline);
/* Collective. Completes an outlined space from the members. */
dibit_status learn_space(job *j, const row_supply *members, join_space *s);

#endif
