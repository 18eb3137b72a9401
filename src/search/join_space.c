#include "search/join_space.h"

#include "base/parallel.h"
#include "coding/codes.h"
#include "coding/record.h"
#include "kernels/kernels.h"

enum { PROJECTED_RUN = 48 };

/* Rounding moves a squared distance D by about 2 sqrt(D (s^2 + t^2) / 12), for steps s and t. That is at most
 * g D + (s^2 + t^2) / (12 g), so a shrink of 2 g and a noise of 1 / (6 g) allow for two standard errors. */
#define RANKING_SHRINK 0.98F
#define RANKING_NOISE 25.0F
/* Below so many squared steps, that error is over 2% of D. */
#define BLURRED_STEPS 1600.0F
/* Decoded records stray from the MLE by several percent. */
#define CODED_SHRINK 0.9F
#define BOUNDING_SHRINK 0.9F
/* Scaling a row to unit length moves it by up to 2e-7, which the shrinks allow for at 50 times the square. */
#define UNIT_ROUNDING 2e-12F

void join_space_free(join_space *s)
{
    estimator_free(s->estimator);
    pool_free(&s->memory);
    *s = (join_space){0};
}

static size_t value_bytes(const join_space *s, join_side side)
{
    return round_up(s->coded ? record_bytes(s->coded) : shape_width(s->shapes[side]), 8);
}

size_t join_row_bytes(const join_space *s, join_side side)
{
    return sizeof(join_row) + value_bytes(s, side) + (s->projected ? s->stride * sizeof(float) : 0);
}

static bool is_usable(const join_space *s, const row_block *rows, size_t row, const exact_row *made)
{
    if (s->coded) return record_read_head(rows_at(rows, row, NULL)).cell != LEFT_OUT;
    const double squared = made->squared_length;
    return (squared > 2 * SHORTEST_ROW * SHORTEST_ROW && squared < LONGEST_ROW * LONGEST_ROW / 2) ||
           judge_row(s->metric, rows, row) == ROW_USABLE;
}

static float unit_scale(const join_space *s, const join_row *row)
{
    return s->metric == DIBIT_COSINE ? 1 / sqrtf((float)row->exact.squared_length) : 1;
}

static void project_run(const join_space *s, join_side side, uint8_t *rows, size_t count, float *inputs)
{
    const dense_kernels *dense = kernels()->dense;
    const size_t dimension = s->shapes[side].dimension, width = join_row_bytes(s, side);
    float *points = inputs + PROJECTED_RUN * dimension;
    for (size_t i = 0; i < count; i++) {
        const join_row *row = (const join_row *)(rows + i * width);
        float *restrict input = inputs + i * dimension;
        const float *restrict mean = s->mean, scale = unit_scale(s, row);
        values_to_floats(s->shapes[side].type, row + 1, dimension, input);
        for (size_t d = 0; d < dimension; d++) input[d] = input[d] * scale - mean[d];
    }
    dense->multiply(inputs, count, dimension, s->panels, s->stride, points);
    for (size_t i = 0; i < count; i++) {
        float *point = points + i * s->stride;
        const float *input = inputs + i * dimension,
                    outside = dense->dot(input, input, dimension) - dense->dot(point, point, s->stride);
        point[s->stride - 1] = outside > 0 ? sqrtf(outside) : 0;
        memcpy(rows + (i + 1) * width - s->stride * sizeof *point, point, s->stride * sizeof *point);
    }
}

dibit_status make_join_rows(const join_space *s, join_side side, const row_block *rows, int threads,
                            uint8_t *out)
{
    const size_t width = join_row_bytes(s, side), given = shape_width(rows->shape),
                 padded = value_bytes(s, side),
                 each = s->projected ? PROJECTED_RUN * (s->shapes[side].dimension + s->stride) : 0;
    pool memory = {0};
    float *inputs = pool_take(&memory, (size_t)threads * each, sizeof *inputs);
    if (memory.failed) return out_of_memory();
#pragma omp parallel for num_threads(threads) if (rows->count > 4 * PROJECTED_RUN)
    for (size_t first = 0; first < rows->count; first += PROJECTED_RUN) {
        const size_t count = min_size(PROJECTED_RUN, rows->count - first);
        for (size_t i = first; i < first + count; i++) {
            join_row *row = (join_row *)(out + i * width);
            memset((char *)(row + 1) + padded - 8, 0, 8);
            memcpy(row + 1, rows_at(rows, i, NULL), given);
            row->exact.squared_length = s->coded ? 0 : exact_squared_length(rows->shape, &row->exact);
            row->route = is_usable(s, rows, i, &row->exact) ? 0 : LEFT_OUT;
            row->cutoff = INFINITY;
        }
        if (s->projected)
            project_run(s, side, out + first * width, count, inputs + (size_t)omp_get_thread_num() * each);
    }
    pool_free(&memory);
    return DIBIT_OK;
}

static row_coordinates decode(const join_space *s, const uint8_t *record, float *point)
{
    const model *m = s->coded;
    const record_head head = record_read_head(record);
    const bool product = m->metric == DIBIT_INNER_PRODUCT;
    const float excess = record_decode(m, record, point), tail = product ? 0 : head.extra;
    memset(point + m->projections, 0, (s->stride - m->projections) * sizeof *point);
    if (m->principal) point[s->stride - 1] = tail;
    return (row_coordinates){point, 1, tail, product ? head.extra : 0, excess};
}

row_coordinates coordinates_of(const join_space *s, join_side side, const join_row *row, float *spare)
{
    if (s->coded) return decode(s, (const uint8_t *)(row + 1), spare);
    const row_shape shape = s->shapes[side];
    row_coordinates c = {.values = (const float *)(row + 1),
                         .scale = 1,
                         .shift = s->metric == DIBIT_INNER_PRODUCT ? (float)-row->exact.squared_length : 0};
    if (s->projected) {
        c.values += value_bytes(s, side) / sizeof(float);
        c.tail = c.values[s->stride - 1];
        return c;
    }
    c.scale = unit_scale(s, row);
    if (shape.type == DIBIT_FLOAT32 && shape.dimension == s->stride) return c;
    values_to_floats(shape.type, row + 1, shape.dimension, spare);
    for (size_t d = shape.dimension; d < s->stride; d++) spare[d] = 0;
    c.values = spare;
    return c;
}

/* With points that lie e and f from their rows, (x - e - f)^2 >= (1 - g) x^2 - 2 (e^2 + f^2) / g. The noise
 * allows for the floats' own rounding. */
point_rule bounding_points(void)
{
    const float weight = 2 / (1 - BOUNDING_SHRINK);
    return (point_rule){.shrink = BOUNDING_SHRINK, .noise = weight, .error_weight = weight};
}

static float squared_error(const float *residual, const tile_point *point, size_t stride)
{
    const int8_t *values = (const int8_t *)(point + 1);
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t d = 0; d < stride; d++) {
        const float error = residual[d] - (float)values[d] * point->step;
        sum += error * error;
    }
    return sum;
}

/* Rounding also adds a twelfth of a squared step in each dimension. */
point_rule ranking_points(const join_space *s, float tail_weight)
{
    return (point_rule){.shrink = s->coded ? CODED_SHRINK : RANKING_SHRINK,
                        .noise = RANKING_NOISE + (float)s->stride / 12,
                        .tail_weight = tail_weight};
}

float make_point(const join_space *s, join_side side, const join_row *row, const float *centre,
                 const point_rule *rule, float *spare, tile_point *out)
{
    const row_coordinates c = coordinates_of(s, side, row, spare);
    kernels()->tile->round(c.values, c.scale, centre, s->stride, spare + s->stride, out);
    const float squared_step = out->step * out->step, plain_offset = out->offset;
    /* The shift is a little too large, for the rounding of exact scores. */
    if (!rule->plain)
        out->offset = rule->shrink * (out->offset - c.excess) - rule->noise * squared_step +
                      rule->tail_weight * c.tail * c.tail / 2 + c.shift * 1.000004F;
    if (rule->error_weight > 0)
        out->offset -= rule->error_weight * squared_error(spare + s->stride, out, s->stride);
    if (!rule->plain && s->metric == DIBIT_COSINE) out->offset -= UNIT_ROUNDING;
    out->floor = s->coded ? -INFINITY : BLURRED_STEPS * squared_step + 2 * c.shift;
    out->step *= sqrtf(2 * rule->shrink);
    return plain_offset - out->offset;
}
