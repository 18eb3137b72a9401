#include "join/budget.h"

enum {
    LEAST_BLOCK = 32 << 10,
    LEAST_PART = 256 << 10,
    BYTES_FOR_A_BUCKET = 112, /* its counts, owner and place */
    FEWEST_MEMBERS = 64,      /* of a bucket, on average */
    LISTS_IN_A_BUCKET = 8,    /* so that small ones too can fill a list */
    /* Each wave tightens the rows' cut-offs for the next, but ends with the ranks waiting for the slowest. */
    USUAL_WAVES = 12,
    BUCKETS_FOR_A_THREAD = 8
};

/* Choosing buckets costs in proportion to their number, and so does choosing leaves in one. */
size_t bucket_count(const uint64_t counts[SIDES], uint32_t top, uint32_t asked, uint32_t probes)
{
    const double natural = 0.4 * sqrt((double)max_size(counts[MEMBERS], counts[QUERIES]));
    const size_t count = clamp_size(
        min_size(asked ? asked
                       : min_size((uint64_t)natural, counts[MEMBERS] / (LISTS_IN_A_BUCKET * (top + 1))),
                 counts[MEMBERS] / FEWEST_MEMBERS),
        1, MOST_CENTRES);
    return probes >= count && natural < FEWEST_MEMBERS ? 1 : count;
}

/* Enough for a bucket of four times the mean, at eight copies of each row. */
size_t most_leaves(const join_shape *shape)
{
    return leaf_count(32 * shape->counts[MEMBERS] / shape->buckets, MOST_CENTRES / 4);
}

static size_t widest_row(const join_shape *shape)
{
    return max_size(shape->widths[MEMBERS], shape->widths[QUERIES]);
}

static uint64_t own_rows(const join_shape *shape, join_side side)
{
    return divide_up(shape->counts[side], shape->ranks);
}

static uint64_t own_row_bytes(const join_shape *shape)
{
    return own_rows(shape, MEMBERS) * shape->widths[MEMBERS] +
           own_rows(shape, QUERIES) * shape->widths[QUERIES];
}

/* The projection, the buckets' centres, the samples' neighbours, and a bit for
 * each of its rows. */
uint64_t join_fixed_bytes(const join_shape *shape, uint64_t sample_rows)
{
    return widest_row(shape) * shape->stride +
           shape->buckets * (point_bytes(shape->stride) + BYTES_FOR_A_BUCKET) +
           sample_rows * (2 * max_size(shape->top, 32) + 32) * sizeof(neighbor) +
           own_rows(shape, MEMBERS) / 8;
}

static uint64_t least_stage_bytes(const join_shape *shape, uint64_t sample_rows)
{
    const uint64_t point = point_bytes(shape->stride);
    const uint64_t learning =
        partition_learning_bytes(shape->buckets, shape->stride) +
        divide_up(shape->buckets * TRAINING_ROWS_FOR_A_BUCKET, shape->ranks) * (point + 10);
    const uint64_t sampling =
        sample_rows * (3 * widest_row(shape) + point + 2 * shape->top * sizeof(neighbor));
    const uint64_t chunks = 2 * LEAST_CHUNK * (widest_row(shape) + point + 32 * shape->top + 512);
    const uint64_t joining =
        shape->threads * (bucket_fixed_bytes(shape->stride, most_leaves(shape)) + chunks);
    return max_size(max_size(learning, sampling), joining + 16 * LEAST_BLOCK);
}

uint64_t least_join_budget(const join_shape *shape, uint64_t sample_rows)
{
    return join_fixed_bytes(shape, sample_rows) + least_stage_bytes(shape, sample_rows) + 5 * LEAST_PART;
}

join_budget divide_join_budget(const join_shape *shape, uint64_t sample_rows, uint64_t budget)
{
    const uint64_t least = least_join_budget(shape, sample_rows), spare = budget - min_size(least, budget);
    const uint64_t rows = own_row_bytes(shape),
                   lists = own_rows(shape, shape->counts[QUERIES] ? QUERIES : MEMBERS) * shape->top *
                           sizeof(candidate);
    /* On many ranks a block is cut into as many messages, so it is larger. */
    join_budget b = {.block = clamp_size(spare / 128, LEAST_BLOCK, clamp_size(shape->ranks / 32, 1, 8) * MIB),
                     .part = LEAST_PART + spare / 20,
                     .lists_spilled = lists > spare / 3};
    b.held = b.lists_spilled ? 0 : lists;
    b.rows_spilled = b.held + rows > spare / 2;
    b.held += b.rows_spilled ? 0 : rows;
    const uint64_t parts = shape->top && !b.lists_spilled ? 2 : 5;
    b.remaining = max_size(budget, least) - join_fixed_bytes(shape, sample_rows) - b.held - parts * b.part;
    return b;
}

size_t block_rows(const join_shape *shape, const join_budget *budget, join_side side)
{
    const uint64_t own = max_size(own_rows(shape, side), 1),
                   most = budget->block /
                              max_size(shape->widths[side], max_size(shape->top, 2) * sizeof(candidate)) +
                          1;
    return divide_up(own, divide_up(own, most));
}

uint64_t route_bytes(const join_shape *shape, const size_t fanouts[SIDES])
{
    return (own_rows(shape, MEMBERS) * fanouts[MEMBERS] + own_rows(shape, QUERIES) * fanouts[QUERIES]) *
           sizeof(uint32_t);
}

bool routes_spill(const join_shape *shape, const join_budget *budget, const size_t fanouts[SIDES])
{
    return route_bytes(shape, fanouts) > budget->remaining / 8;
}

wave_budget divide_wave_budget(const join_shape *shape, const join_budget *budget, const bucket_rules *rules,
                               uint64_t (*counts)[SIDES], const size_t fanouts[SIDES])
{
    wave_budget w = {0};
    uint64_t total = 0, chunks = 0;
    for (size_t bucket = 0; bucket < shape->buckets; bucket++) {
        const uint64_t *count = counts[bucket], bytes = bucket_bytes(shape, count);
        total += bytes;
        w.least = max_size(w.least, bytes);
        chunks = max_size(chunks, count[MEMBERS] * chunk_row_bytes(rules, MEMBERS, false) +
                                      count[QUERIES] * chunk_row_bytes(rules, QUERIES, false));
    }
    for (join_side side = 0; side < SIDES; side++)
        w.sending = max_size(w.sending, block_rows(shape, budget, side) * fanouts[side] *
                                            (copy_width(shape, side) + 16));
    const uint64_t routes = routes_spill(shape, budget, fanouts) ? 0 : route_bytes(shape, fanouts);
    const uint64_t taken = w.sending + 4 * budget->block + routes +
                           shape->threads * bucket_fixed_bytes(shape->stride, rules->most_leaves),
                   room = budget->remaining - min_size(taken, budget->remaining),
                   in_memory = room - min_size(shape->threads * chunks, room);

    /* Spilled rows are read again for each wave, so a wave should be about as large as they are. */
    const uint64_t own = divide_up(total, shape->ranks),
                   rereading = budget->rows_spilled ? own_row_bytes(shape) : 0;
    const uint64_t busy = max_size(own / USUAL_WAVES, total / max_size(shape->buckets, 1) *
                                                          BUCKETS_FOR_A_THREAD * shape->threads),
                   wanted = min_size(max_size(max_size(busy, rereading), w.least), own + w.least);
    w.spilled = in_memory < max_size(w.least, wanted / 3);
    w.capacity = w.spilled ? wanted : min_size(wanted, in_memory);
    w.worker = w.spilled ? room / shape->threads : max_size(chunks, (room - w.capacity) / shape->threads);
    w.memory = taken + (w.spilled ? min_size(room, shape->threads * (chunks + w.least))
                                  : w.capacity + shape->threads * chunks);
    return w;
}
