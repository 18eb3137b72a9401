/* The course of a query, join or dedup, whose results come in rounds. A join goes by overlapping buckets.
 * What those cannot serve runs as a batch of queries does. Every call is collective. */
#ifndef DIBIT_MPI_API_STAGES_JOINER_H
#define DIBIT_MPI_API_STAGES_JOINER_H

#include "data/data.h"
#include "job/checkpoint.h"
#include "output/output.h"

typedef enum {
    JOIN_QUERY,
    JOIN_CROSS,
    JOIN_MATCHES, /* the best match within a threshold */
    JOIN_SELF,
    JOIN_CLAIMS, /* a threshold self-join in which a row may stand for its later equals, listed with an
                    infinite score */
    JOIN_LINKS   /* a threshold self-join with just enough pairs to connect the groups */
} join_kind;

typedef struct joiner joiner;

/* Settles the options against the data and refuses what cannot work, quickly. `queries` is `rows` in a
 * self-join. `reserved` bytes of each rank's budget are left to the caller. */
dibit_status joiner_open(job *j, join_kind kind, dibit_data *rows, dibit_data *queries, uint64_t reserved,
                         joiner **out, output_shape *shape);
/* Does all that comes before the first round, which by buckets is the whole search. It calls `pause` where
 * joiner_save may be called. */
dibit_status joiner_prepare(joiner *s, checkpoint *c, dibit_status (*pause)(void *context), void *context);
/* Local. Whether a prepared joiner has all its results, and only hands them out. */
bool joiner_has_all(const joiner *s);
/* Saves what the rounds so far do not show. Call it before checkpoint_save. */
dibit_status joiner_save(joiner *s);
/* Answers a round of queries from `*next` on, and advances it. Ranks get consecutive lists in rank order,
 * valid until the next call. The results do not depend on where rounds begin. */
dibit_status joiner_round(joiner *s, uint64_t *next, const dibit_results **results);
/* For links: shows a joiner each round of the groups that they made; and then, with NULL, that there are no
 * more. By buckets, that gives the recall. */
void joiner_see_groups(joiner *s, const dibit_results *groups);
/* Local. The limit on keys. */
float joiner_limit(const joiner *s);
/* Fills the report's totals. NULL is allowed. */
void joiner_close(joiner *s);

#endif
