#include "join/wave.h"

enum {
    SHORT_WAVES = 8,
    WORDS_FOR_A_THREAD = 1 << 19, /* enough that waiting for a wave's last task is a hundredth of its time */
    CIRCLES_IN_A_TASK = 256,
    USUAL_GHOSTS = 4 /* of a row, on many nodes */
};

/* At the start of the store's space. Tasks follow, each as a task_head and its members. */
struct wave_queue {
    _Alignas(64) uint64_t bytes; /* that the tasks and their ghosts take */
    uint64_t words, taken;
    uint64_t tasks[];
};

typedef struct {
    uint64_t words; /* with this head */
    uint32_t count, split, bucket, rank;
} task_head;

enum { HEAD_WORDS = sizeof(task_head) / sizeof(uint64_t) };

static bool owns(const wave *w, size_t bucket)
{
    return w->roster->rows->owners[bucket] == w->roster->rows->job->team->rank;
}

dibit_status wave_open(wave *w, holding holds)
{
    join_rows *rows = w->roster->rows;
    const join_shape *shape = &rows->shape;
    const bool has_ghosts = !rows->budget.is_whole || !(holds & HOLDS_CODES);
    const uint64_t nodes = (uint64_t)rows->node.count,
                   threads = (uint64_t)rows->node.local.size * shape->threads;
    for (size_t i = 0; i < shape->buckets; i++)
        w->members += w->roster->counts[i][MEMBERS] + w->roster->counts[i][QUERIES];
    const uint64_t words = w->members * w->roster->words / nodes + 2 * HEAD_WORDS * shape->buckets,
                   rows_in_all = shape->counts[MEMBERS] + shape->counts[QUERIES];
    w->most_words = w->is_short ? words / SHORT_WAVES : words + words / 4;
    if (!has_ghosts) w->most_words = min_size(w->most_words, WORDS_FOR_A_THREAD * threads);
    /* A task is let in only if there is room for all its rows, since some other may not have marked them yet.
     */
    const uint64_t ghosts = min_size(w->descends ? rows_in_all : w->members,
                                     rows_in_all * min_size(USUAL_GHOSTS, nodes) / nodes) +
                            min_size(w->task_rows, w->members),
                   bytes = (w->most_words + w->task_rows + 2 * KIB) * sizeof(uint64_t) +
                           (has_ghosts ? ghosts * (all_held_bytes(shape, holds) / rows_in_all + 1) : 0);
    const dibit_status status = store_open(w->store, rows, holds, has_ghosts, bytes);
    w->queue = (struct wave_queue *)w->store->space;
    return status;
}

void wave_close(wave *w)
{
    buffer_free(&w->staged);
}

/* How a bucket's two sides are cut. In a self-join both are the members. */
typedef struct {
    join_side sides[2];
    uint64_t counts[2], parts[2];
} bucket_cut;

static bucket_cut cut_bucket(const wave *w)
{
    const join_shape *shape = &w->roster->rows->shape;
    const uint64_t *counts = w->roster->counts[w->bucket], most = w->task_rows;
    bucket_cut c = {{asking_side(shape), MEMBERS}, {counts[asking_side(shape)], counts[MEMBERS]}, {0}};
    if (w->descends) {
        c.parts[0] = divide_up(c.counts[0], clamp_size(most / (2 * MOST_CIRCLE), 1, CIRCLES_IN_A_TASK));
        c.parts[1] = 1;
    } else if (c.sides[0] == MEMBERS) {
        c.parts[0] = c.parts[1] = c.counts[0] <= most ? c.counts[0] > 1 : divide_up(c.counts[0], most / 2);
    } else if (c.counts[0] && c.counts[1]) {
        c.parts[0] = divide_up(c.counts[0], most - min_size(c.counts[1], most / 2));
        c.parts[1] = divide_up(c.counts[1], most - divide_up(c.counts[0], c.parts[0]));
    }
    return c;
}

static dibit_status stage_part(wave *w, const bucket_cut *c, size_t end, uint32_t *count)
{
    const uint64_t first = share_start(c->counts[end], w->part[end], c->parts[end]);
    *count = (uint32_t)(share_start(c->counts[end], w->part[end] + 1, c->parts[end]) - first);
    return roster_read(w->roster, w->bucket, c->sides[end], first, *count, &w->staged);
}

/* Reads this rank's next task, if it has one. */
static dibit_status stage_task(wave *w)
{
    const size_t buckets = w->roster->rows->shape.buckets;
    for (; w->bucket < buckets; w->bucket++, w->part[0] = w->part[1] = 0) {
        if (!owns(w, w->bucket) || w->done[w->bucket]) continue;
        const bucket_cut c = cut_bucket(w);
        if (w->part[0] >= c.parts[0]) continue;
        const bool self = c.sides[0] == MEMBERS,
                   is_one_part = w->descends || (self && w->part[0] == w->part[1]);
        uint32_t counts[2] = {0};
        dibit_status status =
            buffer_resize(&w->staged, sizeof(task_head)) ? stage_part(w, &c, 0, &counts[0]) : out_of_memory();
        if (status == DIBIT_OK && !is_one_part) status = stage_part(w, &c, 1, &counts[1]);
        if (status != DIBIT_OK) return status;
        *(task_head *)w->staged.data =
            (task_head){w->staged.size / sizeof(uint64_t), counts[0] + counts[1], is_one_part ? 0 : counts[0],
                        (uint32_t)w->bucket, (uint32_t)w->roster->rows->job->team->rank};
        w->chunked += !w->descends && !w->part[0] && !w->part[1] && c.parts[0] * c.parts[1] > 1;
        if (++w->part[1] < c.parts[1]) break;
        w->part[0]++;
        w->part[1] = self && !w->descends ? w->part[0] : 0;
        break;
    }
    return DIBIT_OK;
}

/* The bytes of a task's ghosts: of all of them, or with `marks` of those that it is the first to want. */
static uint64_t ghost_bytes(wave *w, const task_head *task, bool marks)
{
    const join_shape *shape = &w->roster->rows->shape;
    const uint64_t *words = (const uint64_t *)(task + 1);
    uint64_t counts[SIDES] = {0};
    for (size_t i = 0; w->store->has_ghosts && i < task->words - HEAD_WORDS; i++) {
        const join_side side = i < task->split ? asking_side(shape) : MEMBERS;
        const uint64_t id = entry_id(words[i]);
        counts[side] += id != NO_ENTRY_ID && (!marks || store_want(w->store, side, id));
    }
    return counts[MEMBERS] * held_bytes(shape, w->store->holds, MEMBERS) +
           counts[QUERIES] * held_bytes(shape, w->store->holds, QUERIES);
}

/* Returns false if the wave is full. */
static bool queue_task(wave *w)
{
    struct wave_queue *q = w->queue;
    const task_head *task = (const task_head *)w->staged.data;
    const uint64_t most = ghost_bytes(w, task, false);
    uint64_t bytes = __atomic_load_n(&q->bytes, __ATOMIC_RELAXED);
    do {
        if (bytes && (bytes + w->staged.size + most > w->store->space_bytes ||
                      __atomic_load_n(&q->words, __ATOMIC_RELAXED) >= w->most_words))
            return false;
    } while (!__atomic_compare_exchange_n(&q->bytes, &bytes, bytes + w->staged.size + most, false,
                                          __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    memcpy(q->tasks + __atomic_fetch_add(&q->words, task->words, __ATOMIC_RELAXED), task, w->staged.size);
    __atomic_fetch_sub(&q->bytes, most - ghost_bytes(w, task, true), __ATOMIC_RELAXED);
    w->staged.size = 0;
    return true;
}

dibit_status wave_fill(wave *w)
{
    const join_rows *rows = w->roster->rows;
    if (rows->node.local.rank == 0) memset(w->queue, 0, sizeof *w->queue);
    dibit_status status = store_clear(w->store, DIBIT_OK);
    do {
        if (status == DIBIT_OK && !w->staged.size) status = stage_task(w);
    } while (status == DIBIT_OK && w->staged.size && queue_task(w));
    status = store_number(w->store, status);
    const id_range all[SIDES] = {{0, rows->shape.counts[MEMBERS]}, {0, rows->shape.counts[QUERIES]}};
    return status == DIBIT_OK
               ? store_fill(w->store, all, sizeof *w->queue + w->queue->words * sizeof(uint64_t))
               : status;
}

bool wave_take(wave *w, bucket_task *task)
{
    struct wave_queue *q = w->queue;
    for (uint64_t next = __atomic_load_n(&q->taken, __ATOMIC_RELAXED); next < q->words;) {
        const task_head *head = (const task_head *)(q->tasks + next);
        if (!__atomic_compare_exchange_n(&q->taken, &next, next + head->words, false, __ATOMIC_RELAXED,
                                         __ATOMIC_RELAXED))
            continue;
        *task = (bucket_task){(const uint64_t *)(head + 1), head->count, head->split, head->bucket};
        return true;
    }
    return false;
}

void wave_finished(const wave *w, uint64_t *buckets)
{
    const struct wave_queue *q = w->queue;
    size_t end = w->bucket;
    for (uint64_t next = q->taken; next < q->words; next += q->tasks[next]) {
        const task_head *head = (const task_head *)(q->tasks + next);
        if (head->rank == (uint32_t)w->roster->rows->job->team->rank) end = min_size(end, head->bucket);
    }
    for (size_t bucket = 0; bucket < end; bucket++)
        if (owns(w, bucket)) set_bit(buckets, bucket);
}
