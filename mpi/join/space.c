#include "join/space.h"

#include <stdlib.h>

#include "base/order.h"
#include "coding/record.h"
#include "kernels/kernels.h"
#include "tables/subspace.h"

/* Narrower rows cost less in the tiles than in the projection and the deeper lists that it needs. */
enum { NARROWEST_PROJECTED = 384, MOST_AXES = 512, MEAN_SAMPLE = 512, SUBSPACE_SAMPLE = 2048, HELD_OUT = 96 };

/* The share of the squared distance between near rows that a projection must keep. */
#define LEAST_COVERED 0.65

/* More spares exact scores, which cost by the row's bytes. */
static double wanted_coverage(const join_space *s)
{
    const size_t bytes = shape_width(s->shapes[MEMBERS]);
    return bytes >= 4 * KIB ? 0.88 : bytes >= 2 * KIB ? 0.8 : LEAST_COVERED;
}

static size_t whole_stride(const join_space *s)
{
    return round_up(s->shapes[MEMBERS].dimension, POINT_LANES);
}

join_space outline_space(const dibit_options *o, dibit_metric metric, row_shape members, row_shape queries,
                         const model *coded)
{
    join_space s = {.metric = metric, .coded = coded};
    s.shapes[MEMBERS] = exact_shape(members);
    s.shapes[QUERIES] = exact_query_shape(s.shapes[MEMBERS], queries);
    s.stride = whole_stride(&s);
    if (coded) {
        s.stride = round_up(coded->projections + coded->principal, POINT_LANES);
    } else if (o->projections) {
        s.projected = round_up(o->projections, 32) < s.stride;
        if (s.projected) s.stride = round_up(o->projections, 32);
    }
    return s;
}

static size_t tried_axes(const join_space *s)
{
    const size_t dimension = s->shapes[MEMBERS].dimension;
    if (s->projected) return s->stride;
    return s->coded || dimension < NARROWEST_PROJECTED ? 0 : min_size(round_up(dimension / 4, 32), MOST_AXES);
}

static size_t sample_size(const join_space *s)
{
    return tried_axes(s) ? SUBSPACE_SAMPLE : MEAN_SAMPLE;
}

uint64_t space_learning_bytes(const join_space *outline)
{
    const uint64_t row = max_size(outline->stride, whole_stride(outline)) * sizeof(float);
    return (3 * sample_size(outline) + 4 * tried_axes(outline)) * row;
}

/* The usable rows of the sample, as floats. */
typedef struct {
    float *rows, *lengths;
    size_t count, width;
} sample;

static float length_reached(const sample *s, double share)
{
    for (size_t i = 0; i < s->count; i++)
        s->lengths[i] =
            sqrtf(kernels()->dense->dot(s->rows + i * s->width, s->rows + i * s->width, s->width));
    qsort(s->lengths, s->count, sizeof(float), compare_floats);
    return s->count ? s->lengths[(size_t)((double)s->count * share)] : 0;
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

static dibit_status take_coordinates(const job *j, const join_space *space, const row_block *drawn, sample *s)
{
    const size_t width = join_row_bytes(space, MEMBERS);
    buffer rows = {0};
    dibit_status status = append_join_rows(j, space, MEMBERS, drawn, &rows);
    s->count = 0;
    s->width = space->stride;
    for (size_t i = 0; i < drawn->count && status == DIBIT_OK; i++) {
        const join_row *row = (const join_row *)(rows.data + i * width);
        if (row->route == LEFT_OUT ||
            (space->coded && !record_is_sound(space->coded, (const uint8_t *)(row + 1))))
            continue;
        float *out = s->rows + s->count++ * s->width;
        const row_coordinates c = coordinates_of(space, MEMBERS, row, out);
        for (size_t d = 0; d < s->width; d++) out[d] = c.values[d] * c.scale;
    }
    buffer_free(&rows);
    return status;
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

/* Adds to kept[axis] the share of the squared distance between two rows that lies along that axis. */
static void add_coverage(const float *apart, size_t width, float squared, const float *axes,
                         size_t axis_count, double *kept)
{
    for (size_t axis = 0; axis < axis_count; axis++) {
        const double along = kernels()->dense->dot(apart, axes + axis * width, width);
        kept[axis] += along * along / squared;
    }
}

/* The fewest axes that tell near rows apart, or 0. Clusters can hold most of the variance, and say nothing of
 * that. */
static size_t covering_axes(const sample *s, const float *axes, size_t axis_count, double wanted,
                            float *spare)
{
    double kept[MOST_AXES] = {0}, covered = 0, rows = 0;
    const float *nearest[HELD_OUT] = {0};
    float least[HELD_OUT];
    find_nearest_rows(s, nearest, least);
    for (size_t row = 0; row < HELD_OUT; row++) {
        if (!nearest[row]) continue;
        for (size_t d = 0; d < s->width; d++) spare[d] = s->rows[row * s->width + d] - nearest[row][d];
        add_coverage(spare, s->width, least[row], axes, axis_count, kept);
        rows++;
    }
    for (size_t count = 1; count <= axis_count && rows > 0; count++) {
        covered += kept[count - 1];
        if (count % 32 == 0 && count >= 64 && covered >= wanted * rows) return count;
    }
    return rows > 0 && covered >= LEAST_COVERED * rows ? axis_count : 0;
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

/* `s` is centred on space->origin. */
static dibit_status learn_projection(const job *j, sample *s, size_t axis_count, bool asked,
                                     join_space *space)
{
    const size_t dimension = space->shapes[MEMBERS].dimension, held = asked ? 0 : HELD_OUT;
    pool memory = {0};
    float *axes = pool_take(&memory, (axis_count + 1) * s->width, sizeof *axes);
    const work_share share = {(size_t)j->team->rank, (size_t)j->team->size, j->options.threads, add_up,
                              j->team};
    dibit_status status = agree(j->team, pool_status(&memory));
    if (status != DIBIT_OK) {
        pool_free(&memory);
        return status;
    }
    for (size_t i = 0; i < s->count * s->width; i++) s->rows[i] /= space->spread;
    if (held) hold_out(s, axes);
    status = principal_subspace(s->rows + held * s->width, s->count - held, s->width, j->options.seed, &share,
                                axis_count, axes);
    const size_t count =
        asked ? axis_count
              : covering_axes(s, axes, axis_count, wanted_coverage(space), axes + axis_count * s->width);
    if (status == DIBIT_OK && count) {
        space->projected = true;
        space->stride = count;
        space->mean = space->origin;
        space->origin = pool_take(&space->memory, count, sizeof(float));
        space->panels = pool_take(&space->memory, count * dimension, sizeof(float));
        status = pool_status(&space->memory);
    }
    for (size_t axis = 1; axis < count; axis++)
        memmove(axes + axis * dimension, axes + axis * s->width, dimension * sizeof *axes);
    if (status == DIBIT_OK && count) axes_to_panels(axes, count - 1, dimension, space->panels);
    pool_free(&memory);
    return status;
}

static float median_tail(const sample *s)
{
    for (size_t i = 0; i < s->count; i++) s->lengths[i] = s->rows[(i + 1) * s->width - 1];
    qsort(s->lengths, s->count, sizeof(float), compare_floats);
    return s->count ? s->lengths[s->count / 2] : 0;
}

static dibit_status learn_from(const job *j, row_block *drawn, join_space *space)
{
    const size_t axis_count = tried_axes(space);
    const bool asked = space->projected;
    if (asked)
        *space = outline_space(&(dibit_options){0}, space->metric, space->shapes[MEMBERS],
                               space->shapes[QUERIES], NULL);
    pool memory = {0};
    sample s = {.rows = pool_take(&memory, drawn->count * space->stride, sizeof(float)),
                .lengths = pool_take(&memory, drawn->count, sizeof(float))};
    space->origin = pool_take(&space->memory, space->stride, sizeof(float));
    dibit_status status = memory.failed ? out_of_memory() : pool_status(&space->memory);
    if (status == DIBIT_OK) status = take_coordinates(j, space, drawn, &s);
    if (status == DIBIT_OK) {
        const float longest = length_reached(&s, 0.99);
        if (longest > 0 && longest < SHORTEST_ROW && !space->coded)
            status = fail("the rows' typical length is %.3g, below the limit of %g: scale them up", longest,
                          SHORTEST_ROW);
        space->spread = centre_sample(&s, space->origin);
    }
    status = agree(j->team, status);
    if (status == DIBIT_OK && axis_count && s.count >= 2 * axis_count + 2 * HELD_OUT &&
        space->spread >= SHORTEST_ROW)
        status = learn_projection(j, &s, axis_count, asked, space);
    /* The tails are a coordinate with a mean of its own. */
    drawn->count = min_size(drawn->count, MEAN_SAMPLE);
    if (status == DIBIT_OK && space->projected) status = take_coordinates(j, space, drawn, &s);
    if (status == DIBIT_OK && space->projected) space->origin[space->stride - 1] = median_tail(&s);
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
