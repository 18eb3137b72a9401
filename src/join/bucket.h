/* The work in one bucket of a join. It is divided into overlapping leaves, and each leaf's pairs are scored
 * in tiles. The overlapping partitions are those of "PiPNN: Ultra-Scalable Graph-Based Nearest Neighbor
 * Indexing" (arXiv:2602.21247), but with learned centres. */
#ifndef DIBIT_JOIN_BUCKET_H
#define DIBIT_JOIN_BUCKET_H

#include "join/worker.h"

/* The leaves of a bucket of so many rows. */
size_t leaf_count(size_t rows, uint32_t top);
/* What a worker takes for a task of so many rows. With `frames`, the store has whole rows. */
uint64_t worker_bytes(const join_space *s, size_t rows, size_t depth, bool frames);

dibit_status join_bucket(join_worker *w, const bucket_task *task);

typedef struct {
    uint64_t query, member;
} known_pair;

/* A trial, which tells at what effort known pairs would share a leaf. */
typedef struct {
    const known_pair *pairs; /* sorted by query */
    size_t count;
    float shares[SIDES]; /* of the effort, in each side's fan-out */
    float most_effort;
    float *efforts; /* [count]; lowered here, under a lock */
} bucket_trial;

dibit_status try_bucket(join_worker *w, const bucket_task *task, const bucket_trial *trial);

#endif
