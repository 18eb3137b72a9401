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
    uint64_t collectives;   /* the calls into MPI that all ranks make together */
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
void team_min_each(team *t, uint64_t *values, size_t count);
void team_sum_doubles(team *t, double *values, size_t count);
void team_sum_floats(team *t, float *values, size_t count);
void team_max_floats(team *t, float *values, size_t count);
void team_min_floats(team *t, float *values, size_t count);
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

/* Sums that ranks pass round while they work alone, without waiting for each other. Starts as {0}. */
enum { POLLED = 3 };

typedef struct {
    uint64_t given[POLLED], arriving[POLLED];
    uint64_t sums[POLLED]; /* of the last poll that ended */
    MPI_Request request;
    bool under_way;
    double next; /* when a working rank joins the next, by MPI_Wtime */
} team_poll;

/* Not collective. Lets a poll advance, or joins the next with `values`. values[0] is not 0. */
void poll_while_working(team *t, team_poll *p, const uint64_t values[POLLED]);
/* Waits for one more poll, giving values[0] as 0. Call it until it returns false: then no rank works. */
bool poll_when_idle(team *t, team_poll *p, const uint64_t values[POLLED]);

#endif
