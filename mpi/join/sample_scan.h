/* A few rows, which every rank holds, against all the members at home. They meet in tiles, with keys that are
 * never too high, so a pair beyond a row's cut-off is surely beyond it. */
#ifndef DIBIT_MPI_JOIN_SAMPLE_SCAN_H
#define DIBIT_MPI_JOIN_SAMPLE_SCAN_H

#include <omp.h>

#include "join/home.h"
#include "join/narrow.h"

typedef struct sample_scan sample_scan;

/* Its vector is read only if it is scored. */
typedef struct {
    uint64_t id;
    struct scanned_run *run;
} scanned_member;

/* Gets a member that may be within the limit of the sample's row `index`. Threads call it at once, in any
 * order, but never for the same index. */
typedef void sample_reader(sample_scan *s, size_t index, scanned_member *member);

/* The caller sets the first group of fields and zeroes the rest. */
struct sample_scan {
    home *members;
    join_side side;       /* of the sample */
    const buffer *sample; /* whole rows */
    float limit;
    sample_reader *read;
    void *context;

    size_t count;
    const tile_point **points;
    float (*places)[WIDEST_NARROW]; /* of narrow rows, which codes would blur */
    float *cutoffs;                 /* [count]: tile keys */
    omp_lock_t *locks;
    pool memory;
};

/* Collective. */
dibit_status scan_members(sample_scan *s);

/* These are for a reader. `limit` is as in exact_key. */
neighbor scan_score(const sample_scan *s, size_t index, scanned_member *member, float limit);
void scan_lower_limit(sample_scan *s, size_t index, float limit);

#endif
