#include "coding/projection.h"

#include <string.h>

#include "coding/gaussian.h"
#include "kernels/kernels.h"

void projector_init(projector *p, const model *m, pool *memory)
{
    bool sparse = m->shape.type == DIBIT_SPARSE;
    size_t columns = projection_columns(m), width = sparse ? columns : m->shape.dimension;
    size_t batch = clamp_size(192 * KIB / (sizeof(float) * (width + columns)) / 12 * 12, 6, 240);
    *p = (projector){.model = m, .batch = batch, .columns = columns};
    p->inputs = pool_take(memory, batch * width, sizeof(float));
    p->points = pool_take(memory, batch * columns, sizeof(float));
    p->facts = pool_take(memory, batch, sizeof(row_facts));
}

static double careful_length(dibit_type type, const void *row, size_t size)
{
    enum { RUN = 256, SUMS = 8 };
    const size_t count = size / type_size(type);
    double sums[SUMS] = {0}, sum = 0;
    for (size_t first = 0; first < count; first += RUN) {
        float values[RUN + SUMS];
        const size_t run = min_size(RUN, count - first);
        for (size_t i = 0; i < run && type == DIBIT_SPARSE; i++)
            values[i] = ((const dibit_entry *)row)[first + i].value;
        if (type != DIBIT_SPARSE)
            values_to_floats(type, (const char *)row + first * type_size(type), run, values);
        memset(values + run, 0, SUMS * sizeof *values);
        for (size_t i = 0; i < run; i += SUMS)
            for (size_t j = 0; j < SUMS; j++) sums[j] += (double)values[i + j] * values[i + j];
    }
    for (size_t j = 0; j < SUMS; j++) sum += sums[j];
    return sqrt(sum);
}

double row_length(const row_block *rows, size_t row)
{
    size_t size;
    const void *values = rows_at(rows, row, &size);
    return careful_length(rows->shape.type, values, size);
}

static row_facts judge(dibit_metric metric, double length)
{
    if (!isfinite(length)) return (row_facts){.state = ROW_NOT_FINITE};
    if (length > LONGEST_ROW) return (row_facts){.state = ROW_OUT_OF_RANGE};
    if (metric != DIBIT_COSINE) return (row_facts){.length = (float)length, .scale = 1};
    if (length < SHORTEST_ROW) return (row_facts){.state = length == 0 ? ROW_ZERO : ROW_OUT_OF_RANGE};
    return (row_facts){.length = 1, .scale = (float)(1 / length)};
}

row_state judge_row(dibit_metric metric, const row_block *rows, size_t row)
{
    return judge(metric, row_length(rows, row)).state;
}

static row_facts read_dense(dibit_metric metric, row_shape shape, const void *row, float *out)
{
    values_to_floats(shape.type, row, shape.dimension, out);
    double length = sqrt((double)kernels()->dense->dot(out, out, shape.dimension));
    if (!(length >= SHORTEST_ROW && length <= LONGEST_ROW))
        length = careful_length(DIBIT_FLOAT32, out, shape.dimension * sizeof *out);
    row_facts facts = judge(metric, length);
    if (facts.state != ROW_USABLE) memset(out, 0, shape.dimension * sizeof *out);
    return facts;
}

row_facts normalise_row(dibit_metric metric, row_shape shape, const void *row, float *out)
{
    row_facts facts = read_dense(metric, shape, row, out);
    for (size_t d = 0; d < shape.dimension; d++) out[d] *= facts.scale;
    return facts;
}

static void rescale_query(const model *m, row_facts *facts)
{
    if (m->metric != DIBIT_INNER_PRODUCT || facts->length < SHORTEST_ROW || m->typical_norm == 0) return;
    facts->scale = m->typical_norm / facts->length;
    facts->length = m->typical_norm;
}

static void project_dense(projector *p, const row_block *rows, size_t first, size_t count, bool queries)
{
    const model *m = p->model;
    const dense_kernels *dense = kernels()->dense;
    const size_t dimension = m->shape.dimension;
    for (size_t i = 0; i < count; i++) {
        float *restrict input = p->inputs + i * dimension;
        const float *restrict mean = m->mean;
        row_facts facts = read_dense(m->metric, rows->shape, rows_at(rows, first + i, NULL), input);
        if (queries) rescale_query(m, &facts);
        if (facts.state == ROW_USABLE && m->orthogonal) {
            const bool wide = m->metric == DIBIT_L2 && is_wide(rows->shape.type);
            const void *row = rows_at(rows, first + i, NULL);
            for (size_t d = 0; d < dimension && !wide; d++) input[d] = input[d] * facts.scale - mean[d];
            for (size_t d = 0; d < dimension && wide; d++)
                input[d] = (float)((rows->shape.type == DIBIT_FLOAT64
                                        ? ((const double *)row)[d]
                                        : (double)whole_value(rows->shape.type, row, d)) -
                                   mean[d]);
            facts.length = sqrtf(dense->dot(input, input, dimension));
        } else {
            for (size_t d = 0; d < dimension; d++) input[d] *= facts.scale;
        }
        p->facts[i] = facts;
    }
    dense->multiply(p->inputs, count, dimension, m->panels, p->columns, p->points);
    for (size_t i = 0; i < count && m->principal; i++) {
        const float *point = p->points + i * p->columns;
        float outside = p->facts[i].length * p->facts[i].length - dense->dot(point, point, p->columns);
        p->facts[i].tail = outside > 0 ? sqrtf(outside) : 0;
    }
}

static row_facts project_sparse(projector *p, const dibit_entry *entries, size_t size, bool query,
                                float *restrict point)
{
    const model *m = p->model;
    const size_t used = max_size(m->projections, (size_t)m->hashes * m->table_count);
    float *restrict matrix_row = p->inputs;
    row_facts facts = judge(m->metric, careful_length(DIBIT_SPARSE, entries, size));
    if (query) rescale_query(m, &facts);
    memset(point, 0, p->columns * sizeof *point);
    for (size_t i = 0; i < size / sizeof *entries && facts.state == ROW_USABLE; i++) {
        float weight = entries[i].value * facts.scale / sqrtf((float)m->projections);
        gaussian_row(m->seed, entries[i].index, used, matrix_row);
        for (size_t j = 0; j < used; j++) point[j] += weight * matrix_row[j];
    }
    return facts;
}

void project_rows(projector *p, const row_block *rows, size_t first, size_t count, bool queries)
{
    if (rows->shape.type != DIBIT_SPARSE) {
        project_dense(p, rows, first, count, queries);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        size_t size;
        const dibit_entry *entries = rows_at(rows, first + i, &size);
        p->facts[i] = project_sparse(p, entries, size, queries, p->points + i * p->columns);
    }
}

float narrow_point(const float *point, size_t count, size_t stride, int16_t *out)
{
    float largest = SMALLEST_SPREAD;
#pragma omp simd reduction(max : largest)
    for (size_t i = 0; i < count; i++) largest = largest > fabsf(point[i]) ? largest : fabsf(point[i]);
    float scale = INT16_MAX / largest;
    for (size_t i = 0; i < count; i++)
        out[i] = (int16_t)(int32_t)(point[i] * scale + copysignf(0.49F, point[i]));
    memset(out + count, 0, (stride - count) * sizeof *out);
    return largest / INT16_MAX;
}
