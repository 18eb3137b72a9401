#include "data/offset.h"

#include "base/options.h"
#include "base/order.h"

enum { SAMPLE_BYTES = 1 << 20, MOST_SAMPLE = 256, PROBES = 15, USUAL_DIMENSIONS = 8 };

/* An offset is taken off where that makes the rows so many times shorter. */
#define WORTH_MOVING 4
/* Distances under so many rounding errors are out of order. */
#define BLURRED 100

/* The finite rows of a sample, with all their digits. */
typedef struct {
    size_t count, dimension;
    long double *values;
    double *middle; /* the median of each coordinate */
    pool memory;
} wide_sample;

static int compare_doubles(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *values, size_t count)
{
    qsort(values, count, sizeof *values, compare_doubles);
    return count ? values[count / 2] : 0;
}

static dibit_status widen_rows(const row_block *rows, wide_sample *s)
{
    double along[MOST_SAMPLE];
    s->dimension = rows->shape.dimension;
    s->values = pool_take(&s->memory, rows->count * s->dimension, sizeof *s->values);
    s->middle = pool_take(&s->memory, s->dimension, sizeof *s->middle);
    if (s->memory.failed) return out_of_memory();
    for (size_t i = 0; i < rows->count; i++) {
        long double *row = s->values + s->count * s->dimension, sum = 0;
        for (size_t d = 0; d < s->dimension; d++)
            sum += row[d] = whole_value(rows->shape.type, rows_at(rows, i, NULL), d);
        s->count += isfinite((double)sum) != 0;
    }
    for (size_t d = 0; d < s->dimension; d++) {
        for (size_t i = 0; i < s->count; i++) along[i] = (double)s->values[i * s->dimension + d];
        s->middle[d] = median(along, s->count);
    }
    return DIBIT_OK;
}

static dibit_status draw_sample(job *j, column *vectors, wide_sample *s)
{
    const uint64_t size =
        min_size(clamp_size(SAMPLE_BYTES / sizeof *s->values / vectors->shape.dimension, 2, MOST_SAMPLE),
                 vectors->count);
    row_block rows = {.shape = vectors->shape};
    dibit_status status =
        column_sample(vectors, 1, STREAM_WORK_SAMPLE, size, 0, j->team->rank == 0 ? size : 0, &rows);
    if (status == DIBIT_OK) status = team_broadcast_rows(j->team, &rows, 0);
    if (status == DIBIT_OK) status = agree(j->team, widen_rows(&rows, s));
    rows_free(&rows);
    return status;
}

/* How far float32 moves a usual row, less `offset`, which may be NULL. */
static double usual_rounding(const wide_sample *s, const double *offset)
{
    double errors[MOST_SAMPLE] = {0};
    for (size_t i = 0; i < s->count; i++) {
        for (size_t d = 0; d < s->dimension; d++) {
            const long double value = s->values[i * s->dimension + d] - (offset ? offset[d] : 0);
            errors[i] += (double)((value - (float)value) * (value - (float)value));
        }
    }
    qsort(errors, s->count, sizeof *errors, compare_doubles);
    return s->count ? sqrt(errors[s->count * 3 / 4]) : 0;
}

/* From the sample's own nearest rows, which lie farther apart than those of all `count`. */
static double usual_nearest(const wide_sample *s, uint64_t count)
{
    double nearest[PROBES];
    const size_t probes = min_size(PROBES, s->count);
    for (size_t probe = 0; probe < probes; probe++) {
        const long double *own = s->values + share_start(s->count, probe, probes) * s->dimension;
        nearest[probe] = INFINITY;
        for (const long double *other = s->values; other < s->values + s->count * s->dimension;
             other += s->dimension) {
            long double squared = 0;
            for (size_t d = 0; d < s->dimension; d++) squared += (own[d] - other[d]) * (own[d] - other[d]);
            if (squared > 0) nearest[probe] = fmin(nearest[probe], (double)squared);
        }
    }
    return sqrt(median(nearest, probes)) *
           pow((double)s->count / (double)count, 1.0 / (double)min_size(s->dimension, USUAL_DIMENSIONS));
}

static void warn_of_rounding(const job *j, const dibit_data *rows, const wide_sample *s, const double *offset)
{
    const double rounding = usual_rounding(s, offset), asked = j->options.max_distance,
                 distance = asked > 0 ? asked : usual_nearest(s, rows->row_count);
    if (distance < BLURRED * rounding)
        job_say(j, DIBIT_EVENT_WARNING,
                "%s: scores are computed in float32, which moves these %s rows by about %.2g, where "
                "distances of %.2g matter; the recall does not show that, so %s",
                rows->name, type_name(rows->shape.type), rounding, distance,
                metric_for(j, rows) == DIBIT_L2 ? "search distant parts of the data apart"
                                                : "centre the rows, or use --metric l2");
}

/* An index's codes are of the rows less its mean. */
static dibit_status choose_offset(job *j, const dibit_data *rows, const wide_sample *s, bool as_floats,
                                  pool *memory, double **chosen)
{
    if (metric_for(j, rows) != DIBIT_L2 || (rows->is_index && !rows->model.orthogonal)) return DIBIT_OK;
    double *offset = pool_take(memory, s->dimension, sizeof *offset);
    if (!offset) return out_of_memory();
    for (size_t d = 0; d < s->dimension; d++)
        offset[d] = rows->is_index ? rows->model.mean[d] : as_floats ? (float)s->middle[d] : s->middle[d];
    if (usual_rounding(s, NULL) > WORTH_MOVING * usual_rounding(s, offset)) *chosen = offset;
    return DIBIT_OK;
}

dibit_status find_offset(job *j, dibit_data *rows, bool for_model, pool *memory, double **offset)
{
    *offset = NULL;
    if (!is_wide(rows->shape.type) || !rows->vectors.count || metric_for(j, rows) == DIBIT_INNER_PRODUCT)
        return DIBIT_OK;
    wide_sample s = {0};
    dibit_status status = draw_sample(j, &rows->vectors, &s);
    if (status == DIBIT_OK) status = agree(j->team, choose_offset(j, rows, &s, for_model, memory, offset));
    if (status == DIBIT_OK && !for_model) warn_of_rounding(j, rows, &s, *offset);
    pool_free(&s.memory);
    return status;
}

dibit_status append_less_offset(const double *offset, const row_block *rows, row_block *out)
{
    const size_t first = out->count, dimension = out->shape.dimension;
    const bool sparse = rows->shape.type == DIBIT_SPARSE;
    if (sparse)
        rows_append_from(out, rows, 0, rows->count);
    else
        rows_extend(out, rows->count);
    const dibit_status status = rows_status(out);
    for (size_t i = 0; i < rows->count && status == DIBIT_OK; i++) {
        float *row = (float *)rows_at(out, first + i, NULL);
        values_less_offset(sparse ? DIBIT_FLOAT32 : rows->shape.type, sparse ? row : rows_at(rows, i, NULL),
                           dimension, offset, row);
    }
    return status;
}
