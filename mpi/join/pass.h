/* A pass of a join. In each wave, the copies of some buckets go to those buckets' owners in one bulk
 * exchange, the owners join them, and the pairs found go home. */
#ifndef DIBIT_MPI_JOIN_PASS_H
#define DIBIT_MPI_JOIN_PASS_H

#include "join/plan.h"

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
