/* The work in one bucket of a join. It is divided into overlapping leaves, each leaf's pairs are scored in
 * tiles, and each row's best are then scored in full. The overlapping partitions are those of "PiPNN:
 * Ultra-Scalable Graph-Based Nearest Neighbor Indexing" (arXiv:2602.21247), but with learned centres.
 *
 * A bucket that does not fit in memory is taken in chunks, two at a time, with the same outcome. */
#ifndef DIBIT_SEARCH_BUCKET_H
#define DIBIT_SEARCH_BUCKET_H

#include "search/bucket_worker.h"

dibit_status join_bucket(bucket_worker *w, const bucket_rows *bucket);
void bucket_worker_free(bucket_worker *w);

/* A trial, which tells at what effort known pairs would share a leaf. */
typedef struct {
    const known_pair *pairs; /* sorted by query */
    size_t count;
    float shares[SIDES]; /* of the effort, in each side's fan-out */
    float most_effort;
    float *efforts; /* [count]; lowered here, under a lock */
} bucket_trial;

/* The bucket has its training rows, and the pairs' rows with ROUTE_SAMPLED. */
dibit_status try_bucket(bucket_worker *w, const bucket_rows *bucket, const bucket_trial *trial);

#endif
