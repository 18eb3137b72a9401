/* Learning cells, which are the lists of an inverted file (IVF) over coded residuals, as in Jegou, Douze and
 * Schmid, "Product Quantization for Nearest Neighbor Search" (2011).
 *
 * k-means finds them in two levels. A small sample gives the groups. A larger one is then dealt out by group,
 * and each rank divides its own groups into cells. */
#include <stdlib.h>
#include <string.h>

#include "base/bins.h"
#include "base/parallel.h"
#include "coding/projection.h"
#include "index/train.h"
#include "tables/kmeans.h"

enum { ROWS_FOR_A_GROUP = 64, STEP_BYTES = 1 << 20, LARGEST_GROUP = 4 };

/* A sampled row on its way to its group; a 16-bit point follows. */
typedef struct {
    uint64_t order; /* fixed by the row, so that the group's order does not depend on the ranks */
    uint32_t group;
    float step;
} member;

typedef struct {
    job *job;
    column *vectors;
    model *model;
    size_t stride, member_bytes;
    int threads;
    projector *projectors; /* [threads] */
    row_block rows;
    buffer points, orders; /* of the usable rows in `rows` */
    size_t count;
    uint64_t sample_size;
    uint32_t first_group, end_group; /* this rank's */
    spool_space space;
    bins members;
    pool memory;
} trainer;

uint64_t cell_training_bytes(const model *m, uint32_t threads)
{
    const uint64_t point = model_stride(m) * sizeof(float),
                   in_group = divide_up(m->cell_count, m->group_count) * ROWS_FOR_A_CELL;
    const uint64_t groups = 2 * point * m->group_count * ROWS_FOR_A_GROUP;
    const uint64_t cells = 2 * point * (threads * in_group * LARGEST_GROUP + m->cell_count);
    return max_size(groups, cells) + 4 * STEP_BYTES;
}

/* Reads and projects this rank's turn of a sample. */
static dibit_status project_turn(trainer *t, random_stream stream, uint64_t size, uint64_t *next)
{
    const size_t bytes = t->stride * sizeof(float);
    const turn own =
        team_turn(t->job->team, *next, size, rows_fitting(STEP_BYTES, column_row_bytes(t->vectors), bytes));
    *next = own.next;
    t->count = 0;
    dibit_status status =
        column_sample(t->vectors, t->model->seed, stream, size, own.first, own.end, &t->rows);
    if (status != DIBIT_OK) return status;
    float *points = buffer_resize(&t->points, t->rows.count * bytes);
    uint64_t *orders = buffer_resize(&t->orders, t->rows.count * sizeof *orders);
    if (!points || !orders) return out_of_memory();

    const size_t batch = t->projectors->batch;
#pragma omp parallel for num_threads(t->threads)
    for (size_t first = 0; first < t->rows.count; first += batch) {
        projector *p = &t->projectors[omp_get_thread_num()];
        size_t count = min_size(batch, t->rows.count - first);
        project_rows(p, &t->rows, first, count, false);
        memcpy(points + first * t->stride, p->points, count * bytes);
        for (size_t i = 0; i < count; i++)
            orders[first + i] = p->facts[i].state == ROW_USABLE &&
                                !is_outlier(t->model->metric, t->model->typical_norm, &t->rows, first + i);
    }
    for (size_t i = 0; i < t->rows.count; i++) {
        if (!orders[i]) continue;
        if (t->count < i) memcpy(points + t->count * t->stride, points + i * t->stride, bytes);
        orders[t->count++] = random_bits(t->model->seed, STREAM_CENTRES, own.first + i);
    }
    return DIBIT_OK;
}

static dibit_status cluster_groups(trainer *t, buffer *all)
{
    model *m = t->model;
    size_t count = all->size / (t->stride * sizeof(float));
    double error = 0;
    dibit_status status = drop_copies((float *)all->data, &count, t->stride);
    m->group_count = (uint32_t)clamp_size(count, 1, m->group_count);
    m->group_centres = pool_take(&m->memory, m->group_count * t->stride, sizeof(float));
    if (status == DIBIT_OK) status = pool_status(&m->memory);
    if (status == DIBIT_OK && count)
        status = kmeans((float *)all->data, count, t->stride, m->group_count, m->seed, t->threads,
                        m->group_centres, &error);
    return status == DIBIT_OK ? order_centres(m->group_centres, m->group_count, t->stride) : status;
}

static dibit_status learn_groups(trainer *t)
{
    team *ranks = t->job->team;
    const uint64_t size = min_size(t->vectors->count, (uint64_t)t->model->group_count * ROWS_FOR_A_GROUP);
    buffer step = {0}, all = {0};
    dibit_status status = DIBIT_OK;
    for (uint64_t next = 0; next < size && status == DIBIT_OK;) {
        status = agree(ranks, project_turn(t, STREAM_GROUP_SAMPLE, size, &next));
        if (status == DIBIT_OK)
            status = team_concatenate(ranks, t->points.data, t->count * t->stride * sizeof(float), &step);
        if (status == DIBIT_OK) buffer_append(&all, step.data, step.size);
    }
    buffer_free(&step);
    if (status == DIBIT_OK) status = agree(ranks, all.failed ? out_of_memory() : cluster_groups(t, &all));
    buffer_free(&all);
    return status;
}

static uint32_t first_group_of(const trainer *t, int rank)
{
    return (uint32_t)divide_up((uint64_t)t->model->group_count * (uint64_t)rank,
                               (uint64_t)t->job->team->size);
}

static dibit_status address_members(trainer *t, const centre_set *groups, buffer *nearest, exchange *transfer)
{
    const model *m = t->model;
    float *points = (float *)t->points.data;
    uint32_t *group = buffer_resize(nearest, t->count * sizeof *group);
    dibit_status status =
        group ? nearest_centres(groups, points, t->count, t->threads, group) : out_of_memory();
    for (size_t i = 0; i < t->count && status == DIBIT_OK; i++) {
        member *made = buffer_extend(
            &transfer->out[(uint64_t)group[i] * (uint64_t)transfer->team->size / m->group_count],
            t->member_bytes);
        if (!made) return out_of_memory();
        float *restrict point = points + i * t->stride;
        for (size_t d = 0; d < t->stride; d++) point[d] -= m->group_centres[group[i] * t->stride + d];
        *made = (member){((const uint64_t *)t->orders.data)[i], group[i],
                         narrow_point(point, t->stride, t->stride, (int16_t *)(made + 1))};
    }
    return status;
}

static dibit_status deal_members(trainer *t)
{
    team *ranks = t->job->team;
    exchange transfer;
    centre_set groups;
    buffer nearest = {0};
    centre_set_init(&groups, t->model->group_count, t->stride, &t->memory);
    dibit_status status = exchange_open(ranks, &transfer);
    if (status == DIBIT_OK) status = agree(ranks, pool_status(&t->memory));
    if (status == DIBIT_OK) centre_set_fill(&groups, t->model->group_centres);
    for (uint64_t next = 0; next < t->sample_size && status == DIBIT_OK;) {
        job_progress(t->job, next, t->sample_size);
        status = project_turn(t, STREAM_CELL_SAMPLE, t->sample_size, &next);
        status = exchange_run(&transfer,
                              status == DIBIT_OK ? address_members(t, &groups, &nearest, &transfer) : status);
        if (status != DIBIT_OK) break;
        for (const buffer *in = transfer.in; in < transfer.in + ranks->size; in++)
            for (size_t at = 0; at < in->size && status == DIBIT_OK; at += t->member_bytes)
                status = bins_add(&t->members, ((const member *)(in->data + at))->group - t->first_group,
                                  in->data + at, t->member_bytes);
        status = agree(ranks, status);
        if (status == DIBIT_OK) status = job_check_stop(t->job);
    }
    buffer_free(&nearest);
    exchange_close(&transfer);
    return status;
}

typedef struct {
    uint64_t order;
    size_t index;
} ranked;

static int compare_ranked(const void *a, const void *b)
{
    const ranked *first = a, *second = b;
    return (first->order > second->order) - (first->order < second->order);
}

/* A group's points less its centre, in a random order that the ranks do not affect. */
static dibit_status read_group(const trainer *t, size_t bin, pool *memory, float **points, size_t *count)
{
    buffer members = {0};
    dibit_status status = DIBIT_OK;
    for (size_t piece = 0; piece < bins_piece_count(&t->members, bin) && status == DIBIT_OK; piece++)
        status = bins_read(&t->members, bin, piece, &members);
    *count = members.size / t->member_bytes;
    ranked *order = pool_take(memory, *count, sizeof *order);
    *points = pool_take(memory, *count * t->stride, sizeof(float));
    if (status == DIBIT_OK) status = pool_status(memory);
    if (status == DIBIT_OK) {
        for (size_t i = 0; i < *count; i++)
            order[i] = (ranked){((const member *)(members.data + i * t->member_bytes))->order, i};
        qsort(order, *count, sizeof *order, compare_ranked);
        for (size_t i = 0; i < *count; i++) {
            const member *from = (const member *)(members.data + order[i].index * t->member_bytes);
            const int16_t *values = (const int16_t *)(from + 1);
            float *restrict point = *points + i * t->stride;
            for (size_t d = 0; d < t->stride; d++) point[d] = (float)values[d] * from->step;
        }
    }
    buffer_free(&members);
    return status;
}

typedef struct {
    uint64_t cells, points;
    double error;
} group_result;

static dibit_status divide_group(const trainer *t, size_t bin, buffer *centres, group_result *result)
{
    const model *m = t->model;
    const size_t group = t->first_group + bin;
    pool memory = {0};
    float *points;
    size_t count;
    dibit_status status = read_group(t, bin, &memory, &points, &count);
    if (status == DIBIT_OK) status = drop_copies(points, &count, t->stride);
    result->points = count;
    result->cells =
        clamp_size((count * m->cell_count + t->sample_size / 2) / t->sample_size, 1, max_size(count, 1));
    float *made = buffer_resize(centres, result->cells * t->stride * sizeof *made);
    if (status == DIBIT_OK) status = buffer_status(centres);
    if (status == DIBIT_OK) memset(made, 0, centres->size);
    if (status == DIBIT_OK && count)
        status = kmeans(points, count, t->stride, result->cells, m->seed + group, 1, made, &result->error);
    for (size_t cell = 0; cell < result->cells && status == DIBIT_OK; cell++)
        for (size_t d = 0; d < t->stride; d++)
            made[cell * t->stride + d] += m->group_centres[group * t->stride + d];
    pool_free(&memory);
    return status;
}

static dibit_status adopt_cells(model *m, const buffer *results, const buffer *centres)
{
    const group_result *result = (const group_result *)results->data;
    double error = 0, freedom = 0;
    m->cell_count = (uint32_t)(centres->size / (model_stride(m) * sizeof(float)));
    dibit_status status = model_allocate(m);
    if (status != DIBIT_OK) return status;
    memcpy(m->centres, centres->data, centres->size);
    for (size_t group = 0; group < m->group_count; group++, result++) {
        m->group_starts[group + 1] = m->group_starts[group] + (uint32_t)result->cells;
        /* Centres fit their own points better than new ones, by this factor. */
        if (result->points <= result->cells) continue;
        error += result->error * (double)(result->points + result->cells) /
                 (double)(result->points - result->cells);
        freedom += (double)result->points;
    }
    m->typical_residual = freedom > 0 ? (float)(error / freedom) : 0;
    return DIBIT_OK;
}

static dibit_status learn_cells(trainer *t)
{
    team *ranks = t->job->team;
    const size_t groups = t->end_group - t->first_group;
    buffer *centres = pool_take(&t->memory, groups, sizeof *centres), own = {0}, all_centres = {0},
           all_results = {0};
    group_result *results = pool_take(&t->memory, groups, sizeof *results);
    dibit_status status = agree(ranks, pool_status(&t->memory));
    if (status != DIBIT_OK) return status;
    failure failed = {0};
#pragma omp parallel for num_threads(t->threads) schedule(dynamic)
    for (size_t bin = 0; bin < groups; bin++)
        failure_note(&failed, bin, divide_group(t, bin, &centres[bin], &results[bin]));
    bins_close(&t->members);
    for (size_t bin = 0; bin < groups; bin++) {
        buffer_append(&own, centres[bin].data, centres[bin].size);
        buffer_free(&centres[bin]);
    }
    status = agree(ranks, own.failed ? out_of_memory() : failure_status(&failed));
    if (status == DIBIT_OK) status = team_concatenate(ranks, own.data, own.size, &all_centres);
    buffer_free(&own);
    if (status == DIBIT_OK) status = team_concatenate(ranks, results, groups * sizeof *results, &all_results);
    if (status == DIBIT_OK) status = agree(ranks, adopt_cells(t->model, &all_results, &all_centres));
    buffer_free(&all_centres);
    buffer_free(&all_results);
    return status;
}

static dibit_status open_members(trainer *t)
{
    job *j = t->job;
    const uint64_t needed = model_bytes(t->model) + cell_training_bytes(t->model, j->report.threads);
    const uint64_t spare = job_budget(j) > needed ? job_budget(j) - needed : 0;
    t->first_group = first_group_of(t, j->team->rank);
    t->end_group = first_group_of(t, j->team->rank + 1);
    t->space = (spool_space){.folder = j->options.scratch, .memory_left = spare / 2};
    return bins_open(&t->members, t->end_group - t->first_group,
                     min_size(spare / 4, 2 * MIB + t->end_group * 16 * KIB), &t->space);
}

dibit_status train_cells(job *j, column *vectors, model *m)
{
    trainer t = {.job = j,
                 .vectors = vectors,
                 .model = m,
                 .stride = model_stride(m),
                 .threads = (int)j->options.threads};
    t.member_bytes = sizeof(member) + t.stride * sizeof(int16_t);
    t.sample_size = min_size(vectors->count, (uint64_t)m->cell_count * ROWS_FOR_A_CELL);
    t.projectors = pool_take(&t.memory, (size_t)t.threads, sizeof *t.projectors);
    for (int i = 0; i < t.threads && t.projectors; i++) projector_init(&t.projectors[i], m, &t.memory);

    dibit_status status = agree(j->team, pool_status(&t.memory));
    if (status == DIBIT_OK) status = learn_groups(&t);
    if (status == DIBIT_OK) status = agree(j->team, open_members(&t));
    if (status == DIBIT_OK) status = deal_members(&t);
    if (status == DIBIT_OK) status = learn_cells(&t);
    bins_close(&t.members);
    rows_free(&t.rows);
    buffer_free(&t.points);
    buffer_free(&t.orders);
    pool_free(&t.memory);
    return status;
}
