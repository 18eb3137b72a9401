/* Dealing buckets to ranks, a wave at a time. It is local, and gives the same on every rank. */
#ifndef DIBIT_MPI_JOIN_WAVES_H
#define DIBIT_MPI_JOIN_WAVES_H

#include "join/budget.h"

enum { NOT_IN_WAVE = -1 };

typedef struct {
    uint32_t number, rank;
    uint64_t bytes;
    double work;
} dealt_bucket;

/* Starts as {0}. */
typedef struct {
    size_t count, ranks;
    dealt_bucket *buckets; /* the largest first */
    int32_t *owners;       /* by number */
    uint64_t *bytes;       /* [ranks], in the wave */
    double *work;
    bool *full;
    pool memory;
} wave_dealer;

/* Gives each bucket that is not `done` a rank, by its `counts` alone, so that a trial and the join after it
 * agree. `moved` are the copies that travel. */
dibit_status dealer_open(wave_dealer *d, const join_shape *shape, uint64_t (*counts)[SIDES],
                         uint64_t (*moved)[SIDES], const uint8_t *done);
/* Deals buckets that are not `done`, up to `capacity` bytes for a rank, which holds the largest. Returns
 * their number. */
size_t deal_wave(wave_dealer *d, const uint8_t *done, uint64_t capacity);
void dealer_close(wave_dealer *d);

#endif
