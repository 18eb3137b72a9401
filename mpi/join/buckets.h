/* The top level of a join: buckets, whose centres alone are on every rank, and the buckets that each row goes
 * to. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_BUCKETS_H
#define DIBIT_MPI_JOIN_BUCKETS_H

#include "join/roster.h"

/* k-means on a sample of the members. Each node is given a run of neighbouring buckets. */
dibit_status learn_buckets(join_rows *rows);

/* Local. Fills choices[count][most_choices] for codes that lie end to end. */
dibit_status choose_buckets(const join_rows *rows, const uint8_t *codes, size_t count, float fanout,
                            buffer *spare, centre_choice *choices);

/* Lists each row in its nearest buckets, and notes the nearest of all. With `crowds`, only the rows in and
 * near those. */
dibit_status route_rows(join_rows *rows, const float fanouts[SIDES], bool crowds, roster *r);

#endif
