#include "join/learn_space.h"

#include <stdlib.h>

#include "base/order.h"
#include "coding/record.h"
#include "join/rotation.h"
#include "kernels/kernels.h"
#include "tables/subspace.h"

/* Narrower rows cost less in the tiles than in the projection and the deeper lists that it needs. */
enum {
    NARROWEST_PROJECTED = 384,
    USUAL_AXES = 256,
    MOST_AXES = 512,
    MEAN_SAMPLE = 512,
    SUBSPACE_SAMPLE = 2048,
    HELD_OUT = 96
};

/* Codes of 4 bits halve the memory of wide rows, where they can still rank the nearest of a small sample by
 * this wide a margin. Narrower rows' lists take more memory than their codes would save. */
enum { NARROWEST_HALVED = 512, HALVING_MARGIN = 2 };

/* The share of the squared distance between near rows that a projection must keep. */
#define LEAST_COVERED 0.65
#define NEARLY_COVERED 0.45

/* More spares exact scores, which cost by the row's bytes. */
static double wanted_coverage(const join_space *s)
{
    const size_t bytes = shape_width(s->shapes[MEMBERS]);
    return bytes >= 4 * KIB ? 0.88 : bytes >= 2 * KIB ? 0.8 : LEAST_COVERED;
}

join_space outline_space(const dibit_options *o, dibit_metric metric, row_shape members, row_shape queries,
                         const model *coded)
{
    join_space s = {.metric = metric, .bits = 8, .coded = coded};
    s.shapes[MEMBERS] = exact_shape(members);
    s.shapes[QUERIES] = exact_query_shape(s.shapes[MEMBERS], queries);
    s.stride = s.width =
        round_up(coded ? coded->projections + coded->principal : members.dimension, POINT_LANES);
    if (!coded && o->projections) s.stride = min_size(round_up(o->projections, 32), s.width);
    return s;
}

static size_t tried_axes(const join_space *s)
{
    const size_t dimension = s->shapes[MEMBERS].dimension;
    if (s->stride < s->width) return s->stride;
    return s->coded || dimension < NARROWEST_PROJECTED ? 0 : min_size(round_up(dimension / 4, 32), MOST_AXES);
}

bool may_narrow(const join_space *outline)
{
    return tried_axes(outline);
}

static size_t sample_size(const join_space *s)
{
    return tried_axes(s) ? SUBSPACE_SAMPLE : MEAN_SAMPLE;
}

uint64_t space_learning_bytes(const join_space *outline)
{
    const uint64_t row = outline->width * sizeof(float);
    return (2 * sample_size(outline) + 4 * tried_axes(outline)) * row;
}

/* The usable rows of the sample, as floats. */
typedef struct {
    float *rows, *lengths;
    size_t count, width;
} sample;

static float share_reached(float *values, size_t count, double share)
{
    qsort(values, count, sizeof *values, compare_floats);
    return count ? values[(size_t)(share * (double)count)] : 0;
}

static float length_reached(const sample *s, double share)
{
    for (size_t i = 0; i < s->count; i++)
        s->lengths[i] =
            sqrtf(kernels()->dense->dot(s->rows + i * s->width, s->rows + i * s->width, s->width));
    return share_reached(s->lengths, s->count, share);
}

/* Drops the few rows that are far longer than the rest, and centres those. Returns their usual length. */
static float centre_sample(sample *s, float *restrict mean)
{
    const float usual = length_reached(s, 0.95);
    size_t kept = 0;
    for (size_t i = 0; i < s->count; i++) {
        const float *row = s->rows + i * s->width;
        if (usual > 0 && sqrtf(kernels()->dense->dot(row, row, s->width)) > 30 * usual) continue;
        const float weight = 1 / (float)(kept + 1);
        for (size_t d = 0; d < s->width; d++) mean[d] += (row[d] - mean[d]) * weight;
        memmove(s->rows + kept++ * s->width, row, s->width * sizeof *row);
    }
    s->count = kept;
    for (size_t i = 0; i < s->count; i++)
        for (size_t d = 0; d < s->width; d++) s->rows[i * s->width + d] -= mean[d];
    return length_reached(s, 0.95);
}

/* The space's mean is still zero. */
static void take_coordinates(const join_space *space, const row_block *drawn, exact_row *row, sample *s)
{
    for (size_t i = 0; i < drawn->count; i++) {
        make_whole_row(space, MEMBERS, drawn, i, i, row);
        if (judge_whole_row(space, drawn, i, row) == ROW_USABLE &&
            (!space->coded || record_is_sound(space->coded, (const uint8_t *)(row + 1))))
            row_coordinates(space, MEMBERS, row, space->mean, s->rows + s->count++ * s->width);
    }
}

/* Finds each held-out row's nearest other, or leaves NULL. A few at a time stay in the first cache. */
static void find_nearest_rows(const sample *s, const float *nearest[HELD_OUT], float least[HELD_OUT])
{
    enum { TOGETHER = 8 };
    for (size_t row = 0; row < HELD_OUT; row++) least[row] = INFINITY;
    for (size_t first = 0; first < HELD_OUT; first += TOGETHER) {
        for (const float *other = s->rows; other < s->rows + s->count * s->width; other += s->width) {
            for (size_t row = first; row < first + TOGETHER; row++) {
                const float squared =
                    kernels()->dense->squared_distance(s->rows + row * s->width, other, s->width);
                if (!(squared > 1e-12F && squared < least[row])) continue;
                least[row] = squared;
                nearest[row] = other;
            }
        }
    }
}

/* A held-out row and its nearest. Clusters can hold most of the variance, so such pairs show what matters. */
typedef struct {
    float distance, lengths[2]; /* squared */
    float *along;               /* [2][axes] */
} near_pair;

/* What so many axes leave out of a pair, with each row's tail as one more coordinate. */
typedef struct {
    float inside, missed, tails, tail; /* the tails' mean square; the first one's length */
} pair_remainder;

static pair_remainder remainder_of(const near_pair *p, size_t axis_count, size_t used)
{
    const dense_kernels *dense = kernels()->dense;
    const float *a = p->along, *b = a + axis_count, inside = dense->squared_distance(a, b, used),
                first = sqrtf(fmaxf(p->lengths[0] - dense->dot(a, a, used), 0)),
                second = sqrtf(fmaxf(p->lengths[1] - dense->dot(b, b, used), 0));
    return (pair_remainder){inside, p->distance - inside - (first - second) * (first - second),
                            (first * first + second * second) / 2, first};
}

/* The fewest axes that keep the wanted share of the pairs' distances, or else all. Gives the share. */
static size_t covering_axes(const near_pair *pairs, size_t count, size_t axis_count, double wanted,
                            double *covered)
{
    for (size_t used = 64;; used += 32) {
        *covered = 0;
        for (size_t i = 0; i < count; i++)
            *covered += remainder_of(&pairs[i], axis_count, used).inside / pairs[i].distance / (double)count;
        if (*covered >= wanted || used >= axis_count) return used;
    }
}

static void weigh_tails(const near_pair *pairs, size_t count, size_t axis_count, join_space *space)
{
    pair_remainder left[HELD_OUT];
    float values[HELD_OUT];
    for (size_t i = 0; i < count; i++) left[i] = remainder_of(&pairs[i], axis_count, space->stride - 1);
    for (size_t i = 0; i < count; i++) values[i] = left[i].tail;
    space->usual_tail = share_reached(values, count, 0.5) * space->spread;
    for (size_t i = 0; i < count; i++) values[i] = left[i].missed / fmaxf(left[i].tails, 1e-30F);
    const float weight = fminf(fmaxf(share_reached(values, count, 0.5), 0), 2);
    if (!space->bounds && space->metric != DIBIT_INNER_PRODUCT) space->tail_weight = 0.9F * weight;
    for (size_t i = 0; i < count; i++)
        values[i] = fabsf(left[i].missed - weight * left[i].tails) / pairs[i].distance;
    space->tail_error = fminf(share_reached(values, count, 0.68), 1);
}

static void choose_bits(const near_pair *pairs, size_t count, join_space *space)
{
    float margins[HELD_OUT];
    for (size_t i = 0; i < count; i++)
        margins[i] = pairs[i].distance / fmaxf(expected_blur(space->stride, 4, pairs[i].lengths[0]), 1e-30F);
    if (space->stride >= NARROWEST_HALVED && !space->bounds &&
        share_reached(margins, count, 0.1) >= HALVING_MARGIN)
        space->bits = 4;
}

/* `along` has room for all the pairs. Returns their number. */
static size_t find_near_pairs(const sample *s, const float *axes, size_t axis_count, float *along,
                              near_pair *pairs)
{
    const float *nearest[HELD_OUT] = {0};
    float least[HELD_OUT];
    size_t count = 0;
    find_nearest_rows(s, nearest, least);
    for (size_t row = 0; row < HELD_OUT; row++) {
        const float *ends[2] = {s->rows + row * s->width, nearest[row]};
        if (!nearest[row]) continue;
        pairs[count] = (near_pair){.distance = least[row], .along = along};
        for (size_t end = 0; end < 2; end++) {
            pairs[count].lengths[end] = kernels()->dense->dot(ends[end], ends[end], s->width);
            for (size_t axis = 0; axis < axis_count; axis++)
                *along++ = kernels()->dense->dot(ends[end], axes + axis * s->width, s->width);
        }
        count++;
    }
    return count;
}

/* Moves every so-manyth row to the front. */
static void hold_out(sample *s, float *spare)
{
    const size_t bytes = s->width * sizeof *spare;
    for (size_t i = 1; i < HELD_OUT; i++) {
        float *from = s->rows + i * (s->count / HELD_OUT) * s->width, *to = s->rows + i * s->width;
        memcpy(spare, to, bytes);
        memcpy(to, from, bytes);
        memcpy(from, spare, bytes);
    }
}

static void add_up(void *context, float *values, size_t count)
{
    team_sum_floats(context, values, count);
}

/* `s` is centred on the mean. */
static dibit_status learn_projection(const job *j, sample *s, size_t most_axes, bool asked, join_space *space)
{
    pool memory = {0};
    float *axes = pool_take(&memory, most_axes * s->width, sizeof *axes),
          *along = pool_take(&memory, 2 * HELD_OUT * most_axes, sizeof *along);
    const work_share share = {(size_t)j->team->rank, (size_t)j->team->size, j->options.threads, add_up,
                              j->team};
    dibit_status status = agree(j->team, pool_status(&memory));
    if (status != DIBIT_OK) {
        pool_free(&memory);
        return status;
    }
    for (size_t i = 0; i < s->count * s->width; i++) s->rows[i] /= space->spread;
    hold_out(s, axes);
    near_pair pairs[HELD_OUT];
    size_t axis_count, count, used;
    /* Projecting is most of a wide row's cost, so more axes are tried only where they may just do. */
    for (axis_count = asked ? most_axes : min_size(most_axes, USUAL_AXES);; axis_count = most_axes) {
        double covered = 1;
        status = agree(j->team, principal_subspace(s->rows + HELD_OUT * s->width, s->count - HELD_OUT,
                                                   s->width, j->options.seed, &share, axis_count, axes));
        count = find_near_pairs(s, axes, axis_count, along, pairs);
        used = asked ? axis_count : covering_axes(pairs, count, axis_count, wanted_coverage(space), &covered);
        if (covered <= LEAST_COVERED) used = 0;
        if (status != DIBIT_OK || used || axis_count == most_axes || covered < NEARLY_COVERED) break;
    }
    if (status == DIBIT_OK && used) {
        space->stride = used;
        space->panels = pool_take(&space->memory, used * s->width, sizeof(float));
        status = pool_status(&space->memory);
        if (status == DIBIT_OK) axes_to_panels(axes, used - 1, s->width, space->panels);
        weigh_tails(pairs, count, axis_count, space);
    }
    choose_bits(pairs, count, space);
    pool_free(&memory);
    return status;
}

static dibit_status learn_from(const job *j, row_block *drawn, join_space *space)
{
    const size_t axis_count = tried_axes(space);
    const bool asked = space->stride < space->width;
    space->stride = space->width;
    pool memory = {0};
    sample s = {.rows = pool_take(&memory, drawn->count * space->width, sizeof(float)),
                .lengths = pool_take(&memory, drawn->count, sizeof(float)),
                .width = space->width};
    exact_row *row = pool_take(&memory, 1, whole_row_bytes(space, MEMBERS));
    space->mean = pool_take(&space->memory, space->width, sizeof(float));
    space->signs = make_signs(j->options.seed, space->width, &space->memory);
    dibit_status status = memory.failed ? out_of_memory() : pool_status(&space->memory);
    if (status == DIBIT_OK) {
        take_coordinates(space, drawn, row, &s);
        rows_free(drawn);
        const float longest = length_reached(&s, 0.99);
        if (longest > 0 && longest < SHORTEST_ROW && !space->coded)
            status = fail("the rows' typical length is %.3g, below the limit of %g: scale them up", longest,
                          SHORTEST_ROW);
        space->spread = centre_sample(&s, space->mean);
    }
    status = agree(j->team, status);
    if (status == DIBIT_OK && axis_count && s.count >= 2 * axis_count + 2 * HELD_OUT &&
        space->spread >= SHORTEST_ROW)
        status = learn_projection(j, &s, axis_count, asked, space);
    pool_free(&memory);
    return status;
}

dibit_status learn_space(job *j, const row_supply *members, join_space *s)
{
    team *t = j->team;
    const uint64_t size = min_size(sample_size(s), members->rows->count);
    row_block drawn = {.shape = members->rows->shape}, records = {0};
    dibit_status status = column_sample(members->rows, j->options.seed, STREAM_SUBSPACE_SAMPLE, size, 0,
                                        t->rank == 0 ? size : 0, &drawn);
    if (status == DIBIT_OK) status = team_broadcast_rows(t, &drawn, 0);
    if (status == DIBIT_OK && members->encodes) {
        /* An invalid row is told of when all are read, by its own number. */
        rows_reset(&records, record_shape(s->coded));
        status = encode_rows(j, s->coded, NULL, 0, &drawn, &records, &(encode_tally){0});
    }
    status = agree(t, status);
    if (status == DIBIT_OK) status = learn_from(j, members->encodes ? &records : &drawn, s);
    if (status == DIBIT_OK && s->coded)
        status = estimator_create(j->options.estimator, s->coded->projections, s->coded->code_width,
                                  &s->estimator);
    rows_free(&drawn);
    rows_free(&records);
    return agree(t, status);
}
