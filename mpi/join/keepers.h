/* In direct groups one kept row settles a whole cluster of near-copies, whose pairs would be the square of
 * its size. A row with no earlier match is surely kept, so such rows are looked for in the largest clusters.
 * The rows that they match get that one pair, and stay at home. */
#ifndef DIBIT_MPI_JOIN_KEEPERS_H
#define DIBIT_MPI_JOIN_KEEPERS_H

#include "join/degrees.h"
#include "join/found.h"

/* Collective. Sets `*any` if rows were dropped, which leaves `degrees` out of date. */
dibit_status drop_for_keepers(join_rows *rows, const degree_sample *degrees, float limit, found_store *found,
                              bool *any);

#endif
