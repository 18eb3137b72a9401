/* Dividing a bucket into leaves. They follow from its rows and the seed alone. */
#include "search/bucket_worker.h"

enum {
    FRAME_ROWS = 256,
    READING_BYTES = 256 << 10,
    RADIX_BITS = 11,
    LEAST_CENTRES = 16,
    ROWS_FOR_A_CENTRE = 8,
    LEAST_CROWD = 4
};

/* Finding a row's centres costs in proportion to their number, and its pairs in inverse proportion. */
size_t leaf_count(size_t members, size_t most_leaves)
{
    const size_t count = (size_t)((double)members / fmax(40, 0.3 * sqrt((double)members)));
    return count < LEAST_CENTRES ? 1 : min_size(count, most_leaves);
}

static size_t training_rows(size_t leaves)
{
    return max_size(leaves * ROWS_FOR_A_CENTRE, FRAME_ROWS);
}

float training_share(size_t members, size_t most_leaves)
{
    return (float)training_rows(leaf_count(members, most_leaves)) / (float)max_size(members, 1);
}

uint64_t bucket_fixed_bytes(size_t stride, size_t most_leaves)
{
    return (2 * training_rows(most_leaves) + most_leaves + PANEL_ROWS) * (point_bytes(stride) + 2) +
           partition_learning_bytes(most_leaves, stride) + 2 * READING_BYTES;
}

dibit_status read_chunk(const bucket_worker *w, const bucket_rows *bucket, join_side side, size_t first,
                        size_t count, bucket_chunk *c)
{
    c->side = side;
    c->first = first;
    c->count = count;
    c->width = copy_bytes(w->rules, side);
    return spill_read(bucket->store, bucket->offsets[side] + first * c->width, count * c->width, &c->window,
                      (void **)&c->rows);
}

typedef struct {
    bucket_worker *worker;
    size_t count, most;
    const float *around; /* a frame is the mean of the rows within the squared `radius` of this */
    float radius;
} training;

static void add_to_frame(training *t, const join_row *row)
{
    const join_space *s = t->worker->rules->space;
    float *restrict sum = (float *)t->worker->frame.data,
                    *spare = (float *)t->worker->spare.data, *restrict residual = spare + s->stride,
                    squared = 0;
    const row_coordinates c = coordinates_of(s, MEMBERS, row, spare);
    for (size_t d = 0; d < s->stride; d++) residual[d] = c.values[d] * c.scale - t->around[d];
    for (size_t d = 0; d < s->stride; d++) squared += residual[d] * residual[d];
    if (is_outlying(s, squared) || squared > t->radius) return;
    for (size_t d = 0; d < s->stride; d++) sum[d] += residual[d];
    t->count++;
}

static void add_to_sample(training *t, const join_row *row)
{
    bucket_worker *w = t->worker;
    const join_space *s = w->rules->space;
    tile_point *point = (tile_point *)(w->chunks[0].points.data + t->count * point_bytes(s->stride));
    make_point(s, MEMBERS, row, (const float *)w->frame.data, &plain_points, (float *)w->spare.data, point);
    t->count += !is_outlying(s, point->offset);
}

static dibit_status probe_share(training *t, const bucket_rows *bucket, float share,
                                void (*query_head)(training *, const join_row *))
{
    bucket_worker *w = t->worker;
    bucket_chunk *c = &w->chunks[0];
    const size_t all = bucket->counts[MEMBERS], step = READING_BYTES / copy_bytes(w->rules, MEMBERS) + 1;
    t->count = 0;
    for (size_t first = 0; first < all; first += step) {
        dibit_status status = read_chunk(w, bucket, MEMBERS, first, min_size(step, all - first), c);
        if (status != DIBIT_OK) return status;
        for (size_t i = 0; i < c->count && t->count < t->most; i++)
            if (trains_leaves(chunk_row(c, i)->exact.id, bucket->number, w->rules->seed, share))
                query_head(t, chunk_row(c, i));
    }
    return DIBIT_OK;
}

static dibit_status learn_frame(bucket_worker *w, const bucket_rows *bucket, float share, const float *around,
                                float radius)
{
    float *frame = memset(w->frame.data, 0, w->frame.size);
    training t = {.worker = w, .most = SIZE_MAX, .around = around, .radius = radius};
    dibit_status status = share > 0 ? probe_share(&t, bucket, share, add_to_frame) : DIBIT_OK;
    for (size_t d = 0; d < w->leaves.stride; d++)
        frame[d] = around[d] + frame[d] / (float)max_size(t.count, 1);
    return status;
}

static dibit_status learn_centres(bucket_worker *w, const bucket_rows *bucket, float share)
{
    partition *p = &w->leaves;
    training t = {.worker = w, .most = 2 * training_rows(p->count)};
    uint16_t *centres = buffer_resize(&w->chunks[0].leaves, t.most * sizeof *centres);
    if (!centres || !buffer_resize(&w->chunks[0].points, t.most * point_bytes(p->stride)))
        return out_of_memory();
    dibit_status status = probe_share(&t, bucket, share, add_to_sample);
    if (t.count < p->count) p->count = 1;
    if (status != DIBIT_OK || p->count == 1) return status;
    memset(centres, 0xff, w->chunks[0].leaves.size = t.count * sizeof *centres);
    for (size_t c = 0; c < p->count; c++) centres[c * t.count / p->count] = (uint16_t)c;
    partition_learn(
        p, &(partition_sample){w->chunks[0].points.data, t.count, centres, .iterations = LEAF_ITERATIONS},
        w->sorting.data);
    return DIBIT_OK;
}

/* Moves the frame to the rows around one of the crowded centre's points. */
static dibit_status frame_crowd(bucket_worker *w, const bucket_rows *bucket, float share)
{
    const partition *p = &w->leaves;
    const uint16_t *centres = (const uint16_t *)w->chunks[0].leaves.data;
    size_t row = 0;
    while (row + 1 < w->chunks[0].leaves.size / sizeof *centres && centres[row] != p->crowded) row++;
    const tile_point *point = (const tile_point *)(w->chunks[0].points.data + row * point_bytes(p->stride));
    float *around = (float *)w->sorting.data;
    for (size_t d = 0; d < p->stride; d++)
        around[d] = ((const float *)w->frame.data)[d] +
                    (float)((const int8_t *)(point + 1))[d] * point->step * (float)M_SQRT1_2;
    return learn_frame(w, bucket, share, around, 16 * rounding_blur(point, p->stride));
}

/* Points are rounded around the bucket's own mean, where they are shortest; or else around a cluster of
 * near-copies, which no other frame tells apart. */
static dibit_status learn_leaves(bucket_worker *w, const bucket_rows *bucket)
{
    const bucket_rules *rules = w->rules;
    partition *p = &w->leaves;
    const float share = training_share(bucket->members, rules->most_leaves);
    p->count = rules->descending ? 1 : leaf_count(bucket->members, rules->most_leaves);
    if (!buffer_resize(&p->centres, p->count * point_bytes(p->stride)) ||
        !buffer_resize(&w->sorting, partition_learning_bytes(p->count, p->stride)))
        return out_of_memory();
    dibit_status status =
        learn_frame(w, bucket, rules->descending ? 0 : (float)FRAME_ROWS / (float)bucket->members,
                    rules->space->origin, INFINITY);
    if (status == DIBIT_OK && p->count > 1) status = learn_centres(w, bucket, share);
    if (status != DIBIT_OK || p->count == 1 || p->crowd < LEAST_CROWD) return status;
    status = frame_crowd(w, bucket, share);
    return status == DIBIT_OK ? learn_centres(w, bucket, share) : status;
}

dibit_status find_leaves(bucket_worker *w, const bucket_rows *bucket)
{
    const bucket_rules *rules = w->rules;
    partition *p = &w->leaves;
    p->stride = rules->space->stride;
    if (!buffer_resize(&w->frame, p->stride * sizeof(float)) ||
        !buffer_resize(&w->spare, 2 * p->stride * sizeof(float)) ||
        !buffer_resize(&w->tile, PANEL_ROWS * point_bytes(p->stride) + 64) ||
        !buffer_resize(&w->choices, PANEL_ROWS * MOST_FANOUT * sizeof(centre_choice)))
        return out_of_memory();
    const dibit_status status = has_leaves(rules->store, bucket->number)
                                    ? load_leaves(rules->store, bucket->number, (float *)w->frame.data, p)
                                    : learn_leaves(w, bucket);
    /* Where most rows would go to most leaves, one leaf has fewer pairs. */
    if ((double)rules->fanouts[MEMBERS] * rules->fanouts[QUERIES] >= (double)p->count) p->count = 1;
    return buffer_resize(&w->leaf_bits, p->count * sizeof(uint64_t)) &&
                   buffer_resize(&w->leaf_sizes, p->count * sizeof(uint32_t))
               ? status
               : out_of_memory();
}

/* By the entries' upper halves, none of which exceeds `highest`. */
static void sort_entries(buffer *entries, buffer *spare, uint32_t highest)
{
    const size_t count = entries->size / sizeof(uint64_t);
    uint64_t *from = (uint64_t *)entries->data, *to = (uint64_t *)spare->data;
    for (int shift = 32; highest; shift += RADIX_BITS, highest >>= RADIX_BITS) {
        const uint32_t mask = (1 << RADIX_BITS) - 1;
        size_t starts[(1 << RADIX_BITS) + 1] = {0};
        for (size_t i = 0; i < count; i++) starts[(from[i] >> shift & mask) + 1]++;
        for (size_t digit = 0; digit < mask; digit++) starts[digit + 1] += starts[digit];
        for (size_t i = 0; i < count; i++) to[starts[from[i] >> shift & mask]++] = from[i];
        uint64_t *sorted = to;
        to = from;
        from = sorted;
    }
    if (count && from != (uint64_t *)entries->data) memcpy(entries->data, from, entries->size);
}

/* Makes the points of a panel's worth of rows, and finds their leaves. Returns the end of their entries. */
static uint64_t *place_run(const bucket_worker *w, bucket_chunk *c, size_t first, uint64_t *entry)
{
    const bucket_rules *rules = w->rules;
    const size_t bytes = point_bytes(rules->space->stride), most = most_choices(rules->fanouts[c->side]);
    float corrections[PANEL_ROWS];
    const point_run run = {c->points.data + first * bytes, corrections,
                           min_size(PANEL_ROWS, c->count - first), rules->usual_distance};
    for (size_t row = first; row < first + run.count; row++)
        corrections[row - first] =
            make_point(rules->space, c->side, chunk_row(c, row), (const float *)w->frame.data, &rules->points,
                       (float *)w->spare.data, (tile_point *)(c->points.data + row * bytes));
    centre_choice *choices = (centre_choice *)w->choices.data;
    uint16_t *leaves =
        memset((uint16_t *)c->leaves.data + first * c->pitch, 0xff, run.count * c->pitch * sizeof *leaves);
    if (w->leaves.count > 1)
        partition_route(&w->leaves, run, rules->fanouts[c->side], on_cache_line(&w->tile), choices);
    for (size_t row = first; row < first + run.count; row++, choices += most, leaves += c->pitch) {
        if (w->leaves.count == 1)
            *entry++ = (uint64_t)(rules->descending ? chunk_row(c, row)->route : 0) << 32 | row;
        for (size_t i = 0; w->leaves.count > 1 && i < c->fanout && choices[i].centre != NO_CENTRE; i++) {
            leaves[i] = (uint16_t)choices[i].centre;
            *entry++ = (uint64_t)leaves[i] << 32 | row;
        }
    }
    return entry;
}

static size_t most_fanout(const bucket_rules *rules, join_side side)
{
    return rules->descending ? 1 : most_choices(rules->fanouts[side]);
}

uint64_t chunk_row_bytes(const bucket_rules *rules, join_side side, bool spilled)
{
    const size_t fanout = most_fanout(rules, side);
    return (spilled ? copy_bytes(rules, side) : 0) + point_bytes(rules->space->stride) +
           round_up(fanout, 8) * sizeof(uint16_t) +
           (2 * fanout + list_pitch(rules->depth) + 6) * sizeof(uint64_t);
}

dibit_status place_chunk(bucket_worker *w, bucket_chunk *c)
{
    const bucket_rules *rules = w->rules;
    const size_t bytes = point_bytes(rules->space->stride);
    c->fanout = min_size(most_fanout(rules, c->side), w->leaves.count);
    c->pitch = round_up(c->fanout, 8);
    uint64_t *entry = buffer_resize(&c->entries, c->count * c->fanout * sizeof *entry);
    if (!entry || !buffer_resize(&c->points, c->count * bytes) ||
        !buffer_resize(&w->sorting, c->entries.size) ||
        !buffer_resize(&c->leaves, c->count * c->pitch * sizeof(uint16_t)) ||
        !buffer_resize(&c->leaf_marks, c->count * sizeof(uint64_t)) ||
        !buffer_resize(&c->leaf_points, c->count * sizeof(tile_point *)) ||
        !buffer_resize(&c->leaf_cutoffs, (c->count + PANEL_ROWS) * sizeof(float)))
        return out_of_memory();
    for (size_t first = 0; first < c->count; first += PANEL_ROWS) entry = place_run(w, c, first, entry);
    c->entries.size = (size_t)((uint8_t *)entry - c->entries.data);
    sort_entries(&c->entries, &w->sorting, rules->descending ? UINT32_MAX : (uint32_t)w->leaves.count - 1);
    return DIBIT_OK;
}
