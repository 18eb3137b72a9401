/* One thread's part in a join. It is given sets of ids, finds those rows in its node's store, and adds the
 * pairs that it scores to their lists in place; or under a threshold, hands them on. */
#ifndef DIBIT_JOIN_WORKER_H
#define DIBIT_JOIN_WORKER_H

#include "join/codes.h"
#include "join/lists.h"
#include "tables/partition.h"

/* The rows of one side that a node holds, in order of id. */
typedef struct {
    const uint64_t *marks; /* a bit for each id that is wanted; NULL where all are held */
    const uint32_t *ranks; /* the marks before each word, modulo 2^32 */
    uint64_t skipped;      /* the marked rows before the first that is held */
    uint8_t *codes, *rows; /* either may be NULL */
} side_store;

typedef struct {
    side_store sides[SIDES];
    tile_lists lists; /* of the side that asks */
} row_store;

static inline size_t store_slot(const side_store *s, uint64_t id)
{
    if (!s->marks) return id - s->skipped;
    const uint64_t below = s->marks[id / 64] & (((uint64_t)1 << id % 64) - 1);
    return (uint32_t)(s->ranks[id / 64] + (uint32_t)__builtin_popcountll(below) - s->skipped);
}

/* The same for every bucket of a pass. */
typedef struct {
    const join_space *space;
    bool self;
    bool connects; /* just enough pairs to connect the rows that meet the threshold */
    bool exact;    /* lists get exact keys, and the store has whole rows in place of codes */
    uint32_t top;  /* 0: all pairs within the limit */
    float limit;
    float cutoff;         /* on rough keys, for that limit */
    float fanouts[SIDES]; /* the leaves that a row goes to in each bucket */
    float usual_distance; /* as in point_run */
    uint64_t seed;
} join_rules;

/* A bucket's member is a row's id above this flag. */
enum { HAS_LIST = 1 };

/* All pairs of a bucket; or where `split` is not 0, those of its first `split` members with the rest. Those
 * are the queries, unless it is a self-join. Each part has rising ids. */
typedef struct {
    const uint64_t *members;
    size_t count, split;
    uint32_t number;
} bucket_task;

/* A row of the task under way. */
typedef struct {
    uint32_t member, slot; /* in the task; in the store */
    uint32_t place;        /* in the set that was last divided */
} set_row;

/* Some of a task's rows. Pairs are those of the first `split` with the rest; or where that is 0, those that
 * have an end among the first `asking`. */
typedef struct {
    const set_row *rows;
    const tile_point **points;
    size_t count, split, asking, stride;
    const struct division *division; /* of which it is a leaf, or NULL */
    uint32_t leaf;
} row_set;

/* A set's overlapping leaves. */
typedef struct division {
    partition centres;
    size_t words;
    buffer leaves; /* uint64_t [rows][words]: a bit for each leaf of the row */
    buffer starts; /* uint32_t [leaves + 1], in `places` */
    buffer places; /* uint32_t: the rows of each leaf */
    buffer leaf_rows, leaf_points;
} division;

static inline uint64_t *leaves_of(const division *d, size_t row)
{
    return (uint64_t *)d->leaves.data + row * d->words;
}

/* Rows that codes cannot tell apart get new points around one of them. That may happen again in a leaf. */
enum { MOST_FRAMES = 4 };

/* The caller sets the first group of fields and zeroes the rest. */
typedef struct {
    const join_rules *rules;
    const row_store *store;
    dibit_status (*emit)(void *context, const found_pair *pairs, size_t count);
    void *context;

    uint64_t pairs; /* scored in tiles so far */
    dibit_status status;
    bucket_task task;
    size_t row_bytes[SIDES];                         /* whole */
    buffer rows, parents;                            /* set_row; uint32_t, where the rules connect */
    buffer values[MOST_FRAMES], points[MOST_FRAMES]; /* each frame's points, and pointers to them */
    division divisions[MOST_FRAMES];
    buffer tile, spare, scoring, found, cutoffs, tags, waiting;
} join_worker;

/* The side of a task's member. */
static inline join_side member_side(const join_worker *w, size_t member)
{
    return !w->rules->self && member < w->task.split ? QUERIES : MEMBERS;
}

static inline const exact_row *whole_row(const join_worker *w, const set_row *row)
{
    const join_side side = member_side(w, row->member);
    return (const exact_row *)(w->store->sides[side].rows + row->slot * w->row_bytes[side]);
}

/* `count` items in a buffer, from a cache line on. On failure the worker's status says so. */
void *worker_take(join_worker *w, buffer *b, size_t count, size_t item_bytes);
/* Makes the set of a task's rows. Its points are NULL where the store has no codes. */
bool open_task(join_worker *w, const bucket_task *task, row_set *set);
void worker_free(join_worker *w);

#endif
