/* A pass of a join. In each wave, the copies of some buckets go to those buckets' owners in one bulk
 * exchange, the owners join them, and the pairs found go home. */
#ifndef DIBIT_MPI_JOIN_PASS_H
#define DIBIT_MPI_JOIN_PASS_H

#include "join/buckets.h"

/* Rising ids. */
typedef struct {
    const uint64_t *ids;
    size_t count;
} id_list;

typedef struct {
    bucket_rules rules;
    id_list sampled[SIDES];    /* in a trial, their copies get ROUTE_SAMPLED */
    const bucket_trial *trial; /* makes the pass a trial, which moves only what that needs */
    found_store *found;        /* NULL in a trial */
    uint8_t *done;             /* [buckets]; the same on every rank */

    /* Called after each wave, when `found` and `done` can be saved. May be NULL. */
    dibit_status (*pause)(void *context);
    void *context;
} join_pass;

/* This rank's. */
typedef struct {
    uint64_t pairs, waves, chunked_buckets;
    uint64_t scratch; /* the most at once, of the routes and a wave */
} pass_tally;

/* Collective. Joins the buckets that are not done, and adds to `tally`. */
dibit_status run_pass(join_rows *rows, routing *routes, const join_pass *pass, pass_tally *tally);
/* Local. The share of the copies that are in buckets which are done. */
double share_done(const join_rows *rows, const routing *routes, const uint8_t *done);

#endif
