/* Learning the projection from a small sample that every rank holds. */
#include <stdlib.h>
#include <string.h>

#include "base/options.h"
#include "base/order.h"
#include "coding/projection.h"
#include "index/grid.h"
#include "index/train.h"
#include "search/exact_row.h"
#include "tables/sizing.h"

/* Past WIDEST_PRINCIPAL the eigenvectors cost more than they save, and a random subspace is used. */
enum { WIDEST_PRINCIPAL = 2048, FEWEST_PROJECTIONS = 96, RANDOM_PAIRS = 128 };

/* The share of the variance that the projections are to cover. */
#define COVERED_VARIANCE 0.9

typedef struct {
    model *model;
    row_block rows; /* usable ones only */
    float *row;
    float spread; /* the root mean square of the centred rows' lengths */
} sample;

static bool may_be_principal(const model *m)
{
    return m->orthogonal && m->shape.dimension > min_size(FEWEST_PROJECTIONS, m->projections) &&
           m->shape.dimension <= WIDEST_PRINCIPAL;
}

static uint64_t sample_size(const model *m)
{
    if (may_be_principal(m)) return clamp_size(3 * m->shape.dimension, 2048, 4096);
    return m->shape.type == DIBIT_SPARSE ? 1024 : clamp_size(MIB / m->shape.dimension, 16, 1024);
}

uint64_t projection_training_bytes(const model *m, size_t row_bytes)
{
    const uint64_t dimension = m->shape.dimension, side = may_be_principal(m) ? dimension : 0;
    const uint64_t matrices =
        5 * side * (side + 128) + (m->orthogonal ? 2 * (dimension + m->projections) * m->projections : 0);
    return 2 * sample_size(m) * row_bytes + matrices * sizeof(float);
}

/* Keeps the usable rows, but for those far longer than 99% of them. */
static dibit_status keep_typical(const row_block *drawn, sample *s)
{
    const dibit_metric metric = s->model->metric;
    buffer lengths = {0};
    for (size_t i = 0; i < drawn->count; i++)
        if (judge_row(metric, drawn, i) == ROW_USABLE)
            buffer_append(&lengths, &(float){(float)row_length(drawn, i)}, sizeof(float));
    const size_t count = lengths.size / sizeof(float);
    if (count) qsort(lengths.data, count, sizeof(float), compare_floats);
    const float usual = count ? ((const float *)lengths.data)[count * 99 / 100] : 0;
    for (size_t i = 0; i < drawn->count; i++)
        if (judge_row(metric, drawn, i) == ROW_USABLE && !is_outlier(metric, usual, drawn, i))
            rows_append_from(&s->rows, drawn, i, 1);
    dibit_status status = lengths.failed ? out_of_memory() : rows_status(&s->rows);
    buffer_free(&lengths);
    return status;
}

static dibit_status take_sample(team *t, column *vectors, sample *s)
{
    const uint64_t size = min_size(sample_size(s->model), vectors->count);
    row_block drawn = {.shape = vectors->shape};
    dibit_status status = column_sample(vectors, s->model->seed, STREAM_SUBSPACE_SAMPLE, size, 0,
                                        t->rank == 0 ? size : 0, &drawn);
    if (status == DIBIT_OK) status = agree(t, keep_typical(&drawn, s));
    rows_free(&drawn);
    return status == DIBIT_OK ? team_broadcast_rows(t, &s->rows, 0) : status;
}

static void read_centred(const void *context, size_t row, float *out)
{
    const sample *s = context;
    const model *m = s->model;
    const float scale = 1 / s->spread;
    normalise_row(m->metric, s->rows.shape, rows_at(&s->rows, row, NULL), out);
    for (size_t d = 0; d < m->shape.dimension; d++) out[d] = (out[d] - m->mean[d]) * scale;
}

/* Under the inner product the origin matters, so the mean stays zero. */
static void find_mean(sample *s)
{
    model *m = s->model;
    const size_t count = m->metric == DIBIT_INNER_PRODUCT ? 0 : s->rows.count;
    double squares = 0;
    s->spread = 1;
    for (size_t i = 0; i < count; i++) {
        read_centred(s, i, s->row);
        const float weight = 1 / (float)(i + 1);
        for (size_t d = 0; d < m->shape.dimension; d++) m->mean[d] += s->row[d] * weight;
    }
    for (size_t i = 0; i < s->rows.count; i += 16) {
        read_centred(s, i, s->row);
        for (size_t d = 0; d < m->shape.dimension; d++) squares += (double)s->row[d] * s->row[d];
    }
    s->spread = squares > 0 ? (float)sqrt(squares / (double)divide_up(s->rows.count, 16)) : 0;
}

static uint32_t covering_projections(const float *variances, const model *m)
{
    double total = 0, covered = 0;
    for (size_t d = 0; d < m->shape.dimension; d++) total += variances[d];
    uint32_t count = 0;
    for (; count < m->projections &&
           (count < FEWEST_PROJECTIONS || count % 32 || covered < COVERED_VARIANCE * total);
         count++)
        covered += count < m->shape.dimension ? variances[count] : 0;
    return count;
}

/* The leading axes, turned at random so that every projection has the same variance. */
static dibit_status span_principal(team *t, const float *axes, size_t kept, model *m, pool *memory)
{
    const size_t count = m->projections;
    float *turning = pool_take(memory, count * count, sizeof *turning);
    dibit_status status = agree(t, pool_status(memory));
    if (status == DIBIT_OK) status = orthonormal_matrix(t, m->seed, count, count, turning);
    for (size_t d = 0; d < m->shape.dimension && status == DIBIT_OK; d++) {
        float *restrict row = m->matrix + d * count;
        for (size_t axis = 0; axis < count; axis++)
            for (size_t j = 0; j < count; j++) row[j] += axes[d * kept + axis] * turning[axis * count + j];
    }
    return status;
}

/* With at least D projections, a tight frame, which keeps all lengths; with fewer, a random subspace. */
static dibit_status span_random(team *t, model *m, pool *memory)
{
    const size_t dimension = m->shape.dimension, count = m->projections;
    const bool frame = count >= dimension;
    float *columns = frame ? pool_take(memory, count * dimension, sizeof *columns) : m->matrix;
    dibit_status status = agree(t, pool_status(memory));
    if (status == DIBIT_OK)
        status =
            orthonormal_matrix(t, m->seed, max_size(count, dimension), min_size(count, dimension), columns);
    const float scale = sqrtf((float)dimension / (float)count);
    for (size_t d = 0; d < dimension && status == DIBIT_OK; d++)
        for (size_t j = 0; j < count; j++)
            m->matrix[d * count + j] = frame ? columns[j * dimension + d] : columns[d * count + j] * scale;
    return status;
}

static dibit_status learn_matrix(job *j, sample *s, pool *memory)
{
    model *m = s->model;
    const size_t dimension = m->shape.dimension,
                 kept = may_be_principal(m) ? min_size(m->projections, dimension) : 0;
    float *variances = pool_take(memory, dimension, sizeof *variances),
          *axes = pool_take(memory, dimension * kept, sizeof *axes);
    s->row = pool_take(memory, dimension, sizeof *s->row);
    m->mean = pool_take(&m->memory, dimension, sizeof *m->mean);
    m->matrix = pool_take(&m->memory, dimension * m->projections, sizeof *m->matrix);
    dibit_status status = agree(j->team, memory->failed ? out_of_memory() : pool_status(&m->memory));
    if (status != DIBIT_OK) return status;
    find_mean(s);

    const bool free_count =
        !j->options.projections && j->options.keep_vectors != DIBIT_NO && m->preset == DIBIT_PRESET_NONE;
    if (kept && (free_count || m->projections < dimension) && s->spread >= SHORTEST_ROW &&
        s->rows.count > 2 * kept) {
        status = principal_axes(j->team, read_centred, s, s->rows.count, dimension, kept, variances, axes);
        if (status != DIBIT_OK) return status;
        if (free_count) m->projections = covering_projections(variances, m);
        m->principal = m->projections < dimension;
    }
    return m->principal ? span_principal(j->team, axes, kept, m, memory) : span_random(j->team, m, memory);
}

/* The tables aim a little above the target, which leaves the rest for what the estimator misjudges. */
static dibit_status choose_tables(const job *j, const sample *s, uint64_t row_count)
{
    const dibit_options *o = &j->options;
    const row_shape shape = exact_shape(s->rows.shape);
    const exact_scoring scoring = {s->model->metric, shape, shape};
    const size_t count = min_size(RANDOM_PAIRS, s->rows.count / 2);
    float keys[RANDOM_PAIRS];
    row_block pair = {0};
    buffer sides[2] = {0};
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        const exact_row *rows[2] = {0};
        rows_reset(&pair, shape);
        for (size_t side = 0; side < 2; side++) {
            rows_append_from(&pair, &s->rows,
                             share_start(s->rows.count / 2, i, count) + side * (s->rows.count / 2), 1);
            sides[side].size = 0;
            if (rows_status(&pair) == DIBIT_OK)
                rows[side] = exact_row_append(&sides[side], &pair, side, side);
        }
        if (rows[0] && rows[1])
            keys[i] = plain_key(scoring.metric, exact_key(&scoring, rows[0], rows[1], INFINITY, NULL));
        else
            status = out_of_memory();
    }
    if (status == DIBIT_OK)
        size_tables(s->model, (uint32_t[]){o->hashes, o->table_count}, row_count, options_limit(o),
                    1 - (1 - options_recall(o)) * 0.9, keys, count);
    rows_free(&pair);
    for (size_t side = 0; side < 2; side++) buffer_free(&sides[side]);
    return status;
}

dibit_status train_projection(job *j, column *vectors, model *m)
{
    pool memory = {0};
    sample s = {.model = m, .rows = {.shape = vectors->shape}};
    dibit_status status = take_sample(j->team, vectors, &s);
    double squares = 0;
    for (size_t i = 0; i < s.rows.count && status == DIBIT_OK; i++)
        squares += m->metric == DIBIT_COSINE ? 1 : pow(row_length(&s.rows, i), 2);
    double typical = sqrt(squares / (double)max_size(s.rows.count, 1));
    m->typical_norm = (float)typical;
    if (status == DIBIT_OK && typical > 0 && typical < SHORTEST_ROW)
        status = fail("the rows' typical length is %.3g, below the limit of %g: scale them up", typical,
                      SHORTEST_ROW);
    if (status == DIBIT_OK && m->orthogonal) status = learn_matrix(j, &s, &memory);
    if (status == DIBIT_OK && m->table_count && m->preset == DIBIT_PRESET_NONE &&
        isfinite(options_limit(&j->options)))
        status = agree(j->team, choose_tables(j, &s, vectors->count));
    rows_free(&s.rows);
    pool_free(&memory);
    return status;
}
