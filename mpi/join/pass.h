/* A pass of a join: over the buckets, or a round of NN-descent. In each wave, a node's ranks list as many
 * tasks as their store has room for, bring in any ghosts, and then take the tasks one by one, whoever listed
 * them. */
#ifndef DIBIT_MPI_JOIN_PASS_H
#define DIBIT_MPI_JOIN_PASS_H

#include "join/found.h"
#include "join/roster.h"
#include "join/store.h"

typedef struct {
    join_rules rules;
    bool descends;             /* the roster has the rows whose circles are joined: see circles.h */
    const bucket_trial *trial; /* makes the pass a trial */
    found_store *found;        /* for the pairs that meet a threshold */
    uint8_t *done;             /* [buckets]; the same on every rank */

    /* Called after each wave, when the lists, `found` and `done` can be saved. May be NULL. */
    dibit_status (*pause)(void *context);
    void *context;
    bool pauses_often;
} join_pass;

/* This rank's. */
typedef struct {
    uint64_t pairs, waves, chunked_buckets;
} pass_tally;

/* Collective. Joins the buckets that are not done, and adds to `tally`. It opens `store`. */
dibit_status run_pass(roster *members, node_store *store, const join_pass *pass, pass_tally *tally);
/* Local. The share of the members that are in buckets which are done. */
double share_done(const roster *members, const uint8_t *done);

#endif
