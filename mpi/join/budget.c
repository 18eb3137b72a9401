#include "join/budget.h"

enum {
    LEAST_BLOCK = 32 << 10,
    LEAST_PART = 256 << 10,
    PARTS = 4,
    RUN_BYTES = 128 << 10,
    BYTES_FOR_A_BUCKET = 192, /* its counts, owner and bins */
    FEWEST_MEMBERS = 64,      /* of a bucket, on average */
    LISTS_IN_A_BUCKET = 8,    /* so that small ones too can fill a list */
    /* In cells' rows. A row is in two or three buckets, and few of those have five times the mean. */
    SMALLEST_TASK = 4,
    LARGEST_TASK = 16,
    USUAL_TASK_BYTES = 16 << 20,
    HOME_BITS = 4 /* for each row: left out, surplus, crowded and near a crowd */
};

/* Choosing buckets costs in proportion to their number, and so does choosing leaves in one. */
static double natural_buckets(const uint64_t counts[SIDES])
{
    return 0.4 * sqrt((double)max_size(counts[MEMBERS], counts[QUERIES]));
}

size_t bucket_count(const uint64_t counts[SIDES], uint32_t top, uint32_t asked, uint32_t probes)
{
    const double natural = natural_buckets(counts);
    const size_t count = clamp_size(
        min_size(asked ? asked
                       : min_size((uint64_t)natural, counts[MEMBERS] / (LISTS_IN_A_BUCKET * (top + 1))),
                 counts[MEMBERS] / FEWEST_MEMBERS),
        1, MOST_CENTRES);
    return probes >= count && natural < FEWEST_MEMBERS ? 1 : count;
}

static uint64_t all_rows(const join_shape *shape)
{
    return shape->counts[MEMBERS] + shape->counts[QUERIES];
}

uint64_t held_bytes(const join_shape *shape, holding holds, join_side side)
{
    return (holds & HOLDS_CODES ? code_bytes(shape->space) : 0) +
           (holds & HOLDS_ROWS ? whole_row_bytes(shape->space, side) : 0) +
           (holds & HOLDS_LISTS && side == asking_side(shape) ? shape->depth * sizeof(tile_entry) + 1 : 0);
}

uint64_t all_held_bytes(const join_shape *shape, holding holds)
{
    return shape->counts[MEMBERS] * held_bytes(shape, holds, MEMBERS) +
           shape->counts[QUERIES] * held_bytes(shape, holds, QUERIES);
}

static uint64_t most_held_bytes(const join_shape *shape, holding holds)
{
    return max_size(held_bytes(shape, holds, MEMBERS), held_bytes(shape, holds, asking_side(shape)));
}

size_t task_rows(const join_shape *shape, holding holds)
{
    const uint64_t cell = all_rows(shape) / bucket_count(shape->counts, 0, 0, 0) + 1,
                   rows = clamp_size(USUAL_TASK_BYTES / most_held_bytes(shape, holds), SMALLEST_TASK * cell,
                                     LARGEST_TASK * cell);
    return round_up(max_size(rows, max_size(4 * KIB, 2 * LISTS_IN_A_BUCKET * shape->top)), 2);
}

static uint64_t largest_task(const join_shape *shape, holding holds)
{
    return min_size(task_rows(shape, holds), all_rows(shape));
}

/* A bit and a half for each row. */
uint64_t store_fixed_bytes(const join_shape *shape)
{
    return all_rows(shape) * 3 / 16 + 4 * KIB;
}

uint64_t least_store_bytes(const join_shape *shape, holding holds)
{
    const uint64_t rows = max_size(largest_task(shape, holds), 4 * MOST_CIRCLE);
    return store_fixed_bytes(shape) + rows * (most_held_bytes(shape, holds) + 2 * sizeof(uint64_t));
}

/* The passes of a top-T join may end with one that holds whole rows. */
static holding widest_holding(const join_shape *shape)
{
    return shape->top && sharpens(shape->space) ? HOLDS_ROWS | HOLDS_LISTS : usual_holding(shape);
}

size_t run_rows(const join_shape *shape, join_side side)
{
    const size_t bytes = max_size(whole_row_bytes(shape->space, side), shape->space->width * sizeof(float));
    return clamp_size(RUN_BYTES / bytes / PANEL_ROWS * PANEL_ROWS, PANEL_ROWS, LONGEST_RUN);
}

/* The projection, the buckets' centres, the sample's neighbours, the rows' bits, and each thread's run. */
uint64_t join_fixed_bytes(const join_shape *shape)
{
    const join_space *s = shape->space;
    const uint64_t run = run_rows(shape, MEMBERS);
    return (s->stride < s->width ? s->width * s->stride * sizeof(float) : 0) +
           shape->buckets * (point_bytes(s->stride) + BYTES_FOR_A_BUCKET) +
           shape->sample * (shape->top + MOST_TIES + 32) * sizeof(neighbor) +
           all_rows(shape) / shape->ranks * HOME_BITS / 8 +
           shape->threads * run * (2 * most_held_bytes(shape, HOLDS_CODES | HOLDS_ROWS | HOLDS_LISTS)) +
           shape->threads * coding_bytes(s, run);
}

static uint64_t workers_bytes(const join_shape *shape)
{
    const holding usual = usual_holding(shape), widest = widest_holding(shape);
    return shape->threads *
           max_size(
               worker_bytes(shape->space, largest_task(shape, usual), shape->depth, false),
               worker_bytes(shape->space, largest_task(shape, widest), shape->depth, !shape->space->coded));
}

static uint64_t least_stage_bytes(const join_shape *shape)
{
    const uint64_t point = point_bytes(shape->space->stride);
    const uint64_t learning =
        partition_learning_bytes(shape->buckets, shape->space->stride, shape->threads) +
        divide_up(shape->buckets * TRAINING_ROWS_FOR_A_BUCKET, shape->ranks) * (point + 10);
    const uint64_t sampling = shape->sample * (2 * most_held_bytes(shape, HOLDS_ROWS) + 2 * point +
                                               2 * (shape->top + MOST_TIES) * sizeof(neighbor));
    return max_size(max_size(learning, sampling), max_size(least_store_bytes(shape, usual_holding(shape)),
                                                           least_store_bytes(shape, widest_holding(shape))));
}

uint64_t least_join_budget(const join_shape *shape)
{
    return join_fixed_bytes(shape) + workers_bytes(shape) + least_stage_bytes(shape) + PARTS * LEAST_PART +
           16 * LEAST_BLOCK;
}

uint64_t whole_bytes(const join_shape *shape)
{
    return all_held_bytes(shape, usual_holding(shape)) +
           shape->counts[MEMBERS] * (shape->circle.forward + shape->circle.reverse) * sizeof(tile_entry);
}

join_budget divide_join_budget(const join_shape *shape, bool is_one_node, uint64_t budget)
{
    const uint64_t least = least_join_budget(shape), spare = budget - min_size(least, budget);
    /* On many ranks a block is cut into as many messages, so it is larger. */
    join_budget b = {.block = clamp_size(spare / 64, LEAST_BLOCK, clamp_size(shape->ranks / 32, 4, 8) * MIB),
                     .part = LEAST_PART + spare / 32};
    /* Beside its list, a row has its hash at first, and at the end its final scores. */
    const uint64_t room = spare - PARTS * (b.part - LEAST_PART) - 4 * (b.block - LEAST_BLOCK),
                   beside = all_rows(shape) * max_size(16, shape->depth * sizeof(float)) / shape->ranks,
                   whole = whole_bytes(shape) / shape->ranks + beside,
                   at_home = all_held_bytes(shape, HOLDS_CODES | HOLDS_LISTS) / shape->ranks + beside,
                   kept = shape->kept_bytes / shape->ranks;
    b.is_whole = is_one_node && whole <= room && all_rows(shape) < UINT32_MAX;
    b.is_spilled = !b.is_whole && (is_one_node || at_home > room / 3);
    b.held = b.is_whole ? whole : b.is_spilled ? 0 : at_home;
    b.spills_kept = b.is_spilled || b.held + kept > room * 2 / 3;
    b.held += b.spills_kept ? 0 : kept;
    b.stage = least_stage_bytes(shape) + room - b.held;
    return b;
}

size_t block_rows(const join_shape *shape, const join_budget *budget, join_side side)
{
    const uint64_t own = max_size(divide_up(shape->counts[side], shape->ranks), 1),
                   bytes = max_size(held_bytes(shape, HOLDS_ROWS | HOLDS_LISTS, side),
                                    max_size(MOST_CIRCLE / 3, 4 * shape->top) * sizeof(tile_entry));
    const uint64_t most = max_size(budget->block / bytes / PANEL_ROWS, 1) * PANEL_ROWS;
    return round_up(divide_up(own, divide_up(own, most)), PANEL_ROWS);
}
