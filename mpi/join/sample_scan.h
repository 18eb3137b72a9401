/* A few rows, which every rank holds, against all the members at home. They meet in tiles, with keys that are
 * never too high, so a pair beyond a row's cut-off is surely beyond it. */
#ifndef DIBIT_MPI_JOIN_SAMPLE_SCAN_H
#define DIBIT_MPI_JOIN_SAMPLE_SCAN_H

#include "join/buckets.h"

typedef struct sample_scan sample_scan;

/* Gets a member that may be within the cut-off of the sample's row `index`, which it may lower. A rank's
 * members come in order of id. Threads call it at once, but never for the same index. `spare` is for
 * scan_score. */
typedef void sample_reader(sample_scan *s, size_t index, const join_row *member, void *spare);

/* The caller sets the first group of fields and zeroes the rest. */
struct sample_scan {
    join_rows *rows;
    const join_space *space;
    column
        *vectors; /* the members', where the rows at home are records and `space` is not theirs; else NULL */
    const buffer *sample; /* join_row, of the side that asks */
    float limit;
    sample_reader *read;
    void *context;

    size_t count;
    float *cutoffs; /* [count]: tile keys, which start at the limit */
    pool memory;
};

/* Collective. */
dibit_status scan_members(sample_scan *s);

static inline const join_row *scanned_row(const sample_scan *s, size_t index)
{
    return (const join_row *)(s->sample->data + index * join_row_bytes(s->space, query_home(s->rows)->side));
}

static inline neighbor scan_score(const sample_scan *s, size_t index, const join_row *member, float limit,
                                  void *spare)
{
    neighbor scored;
    score_rows(s->space, query_home(s->rows)->side, scanned_row(s, index), &member, 1, limit, spare, &scored);
    return scored;
}

#endif
