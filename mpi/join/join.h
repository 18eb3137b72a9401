/* The course of a query, join or dedup: load one side, calibrate, then search the other in rounds.
 * Every call is collective. */
#ifndef DIBIT_MPI_JOIN_H
#define DIBIT_MPI_JOIN_H

#include "data/data.h"
#include "join/descent.h"
#include "output/output.h"

typedef enum {
    JOIN_QUERY, /* queries are broadcast */
    JOIN_CROSS, /* rows go only to the ranks that own their buckets */
    JOIN_SELF,
    JOIN_LINKS /* a threshold self-join with just enough pairs to connect the groups, larger id first */
} join_kind;

typedef struct joiner joiner;

/* Settles the options against the data and refuses what cannot work, quickly. `queries` is `rows` in a
 * self-join. `reserved` bytes of each rank's budget are left to the caller. */
dibit_status joiner_open(job *j, join_kind kind, dibit_data *rows, dibit_data *queries, uint64_t reserved,
                         joiner **out, output_shape *shape);
/* Local. A self-join may grow a graph while it is prepared; the caller gives that its `pause`. */
descent *joiner_descent(joiner *s);
/* Trains and codes `coded`, which becomes the searched side's model and records, unless it has them already;
 * then loads and calibrates. `coded` is NULL, or an index of the same rows that a checkpoint keeps. */
dibit_status joiner_prepare(joiner *s, dibit_data *coded);
/* Answers a round of queries from `*next` on, and advances it. Ranks get consecutive lists in rank order,
 * valid until the next call. The results do not depend on where rounds begin. */
dibit_status joiner_round(joiner *s, uint64_t *next, const dibit_results **results);
/* Fills the report's totals. NULL is allowed. */
void joiner_close(joiner *s);

#endif
