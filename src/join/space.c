#include "join/space.h"

#include "coding/record.h"

void join_space_free(join_space *s)
{
    estimator_free(s->estimator);
    pool_free(&s->memory);
    *s = (join_space){0};
}

size_t whole_row_bytes(const join_space *s, join_side side)
{
    return sizeof(exact_row) + round_up(s->coded ? record_bytes(s->coded) : shape_width(s->shapes[side]), 8);
}

void make_whole_row(const join_space *s, join_side side, const row_block *stored, size_t row, uint64_t id,
                    exact_row *out)
{
    const row_shape shape = s->shapes[side];
    size_t size;
    const void *values = rows_at(stored, row, &size);
    memset((char *)out + whole_row_bytes(s, side) - 8, 0, 8);
    if (s->coded || stored->shape.type == shape.type)
        memcpy(out + 1, values, size);
    else
        values_to_floats(stored->shape.type, values, shape.dimension, (float *)(out + 1));
    out->id = id;
    out->squared_length = s->coded ? 0 : exact_squared_length(shape, out);
}

row_state judge_whole_row(const join_space *s, const row_block *stored, size_t row, const exact_row *made)
{
    if (s->coded)
        return record_read_head((const uint8_t *)(made + 1)).cell == LEFT_OUT ? ROW_ZERO : ROW_USABLE;
    const double squared = made->squared_length;
    return squared > 2 * SHORTEST_ROW * SHORTEST_ROW && squared < LONGEST_ROW * LONGEST_ROW / 2
               ? ROW_USABLE
               : judge_row(s->metric, stored, row);
}

static row_extras decode(const join_space *s, const uint8_t *record, float *point)
{
    const model *m = s->coded;
    const record_head head = record_read_head(record);
    const bool product = m->metric == DIBIT_INNER_PRODUCT;
    const float excess = record_decode(m, record, point);
    memset(point + m->projections, 0, (s->width - m->projections) * sizeof *point);
    if (m->principal && !product) point[s->width - 1] = head.extra;
    return (row_extras){product ? head.extra : 0, excess};
}

row_extras row_coordinates(const join_space *s, join_side side, const exact_row *row, const float *centre,
                           float *out)
{
    const row_shape shape = s->shapes[side];
    row_extras extras = {.shift = s->metric == DIBIT_INNER_PRODUCT ? (float)-row->squared_length : 0};
    const float scale = s->metric == DIBIT_COSINE && !s->coded ? 1 / sqrtf((float)row->squared_length) : 1;
    if (s->coded) {
        extras = decode(s, (const uint8_t *)(row + 1), out);
    } else {
        values_to_floats(shape.type, row + 1, shape.dimension, out);
        for (size_t d = shape.dimension; d < s->width; d++) out[d] = 0;
    }
#pragma omp simd
    for (size_t d = 0; d < s->width; d++) out[d] = out[d] * scale - centre[d];
    return extras;
}
