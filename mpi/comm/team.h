/* The ranks of one communicator, and what they do together. Every call here is collective. */
#ifndef DIBIT_MPI_TEAM_H
#define DIBIT_MPI_TEAM_H

#include <mpi.h>

#include "base/rows.h"

typedef struct {
    MPI_Comm comm; /* the library's own duplicate */
    int rank, size;
    size_t message_limit;   /* bytes; more go as several messages, so that no int count overflows */
    uint64_t bytes_sent;    /* by this rank, to others */
    double seconds_waiting; /* inside these calls */
} team;

dibit_status team_open(MPI_Comm comm, team *t);
void team_close(team *t);

dibit_status team_first_failure(team *t, dibit_status status);

/* The status and message of the lowest rank that failed, on every rank. */
static inline dibit_status agree(team *t, dibit_status status)
{
    dibit_status first = team_first_failure(t, status);
    return first != DIBIT_OK ? first : status;
}

/* A rank's turn in a step of shared work: of the items from `next` to `end`, each rank takes up to `most`, in
 * rank order. Not collective. */
typedef struct {
    uint64_t first, end, next; /* this rank's items, and where the next step starts */
} turn;

static inline turn team_turn(const team *t, uint64_t next, uint64_t end, uint64_t most)
{
    const uint64_t rank = (uint64_t)t->rank, size = (uint64_t)t->size,
                   step = min_size(end - next, times(most, size));
    return (turn){next + share_start(step, rank, size), next + share_start(step, rank + 1, size),
                  next + step};
}

/* In place, on every rank. */
void team_sum_each(team *t, uint64_t *values, size_t count);
void team_sum_doubles(team *t, double *values, size_t count);
void team_max_floats(team *t, float *values, size_t count);
/* In place: each becomes its sum over the lower ranks. */
void team_sum_below(team *t, uint64_t *values, size_t count);
uint64_t team_sum(team *t, uint64_t value);
uint64_t team_max(team *t, uint64_t value);
uint64_t team_min(team *t, uint64_t value);
void team_broadcast(team *t, void *bytes, size_t count, int root);
/* Sizes the other ranks' buffers to match. */
dibit_status team_broadcast_buffer(team *t, buffer *b, int root);
/* The same for rows, whose shape is set on every rank. */
dibit_status team_broadcast_rows(team *t, row_block *rows, int root);
/* Fills `all` with every rank's bytes, in rank order. */
dibit_status team_concatenate(team *t, const void *mine, size_t count, buffer *all);

/* An all-to-all exchange of bytes: fill out[rank], exchange, read in[rank]. Sizes have no 32-bit limit. */
typedef struct {
    team *team;
    buffer *out, *in; /* [size] */
    uint64_t *sizes;  /* [2][size]: outgoing, incoming */
    buffer requests;
    pool memory;
} exchange;

dibit_status exchange_open(team *t, exchange *m);
/* Agrees on `status` first, so a rank that failed to fill `out` needs no separate agreement. Empties `out`.
 */
dibit_status exchange_run(exchange *m, dibit_status status);
/* The same in three steps. The first gives the bytes this rank would receive; the ranks may then drop the
 * exchange with exchange_discard. After the second, in[own rank] is ready while the rest is under way. */
uint64_t exchange_announce(exchange *m);
dibit_status exchange_start(exchange *m, dibit_status status);
void exchange_finish(exchange *m);
/* Not collective. Lets a started exchange advance; call it now and then from the thread that started it. */
void exchange_advance(exchange *m);
/* Not collective. Frees the buffers' memory; `m` stays usable. */
void exchange_discard(exchange *m);
/* Not collective. Safe on {0}. */
void exchange_close(exchange *m);

#endif
