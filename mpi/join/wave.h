/* A wave's tasks, in a queue that a node's ranks share. Each rank lists those of the buckets that it owns, in
 * their order, so a wave's buckets lie near each other and have many rows in common. Calls are collective
 * unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_WAVE_H
#define DIBIT_MPI_JOIN_WAVE_H

#include "join/roster.h"
#include "join/store.h"

/* The caller sets the first group of fields and zeroes the rest. */
typedef struct {
    roster *roster;
    node_store *store;
    const uint8_t *done; /* [buckets] */
    bool descends;       /* a task is some rows' circles */
    bool is_short;       /* there are to be several waves, even with room for one */
    size_t task_rows;

    uint64_t members, chunked; /* in all ranks' buckets; this rank's buckets that took several tasks */
    uint64_t most_words;       /* of a wave's tasks */
    struct wave_queue *queue;
    size_t bucket;    /* of this rank's next task */
    uint64_t part[2]; /* the same: the parts of the bucket that it joins */
    buffer staged;    /* that task, once it has been read */
} wave;

/* Opens the store. */
dibit_status wave_open(wave *w, holding holds);
/* Lists the next wave, and brings in its ghosts. */
dibit_status wave_fill(wave *w);
/* Local; threads may call it at once. */
bool wave_take(wave *w, bucket_task *task);
/* Local, once no rank works. Sets a bit for each of this rank's buckets whose tasks have all been taken. */
void wave_finished(const wave *w, uint64_t *buckets);
/* Local. */
void wave_close(wave *w);

#endif
