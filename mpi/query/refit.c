#include "query/refit.h"

#include <string.h>

#include "kernels/kernels.h"
#include "tables/kmeans.h"
#include "tables/router.h"

enum { MOST_REFIT_VALUES = 1 << 21 };

/* Points are summed as integers, which gives the same sum in any order: so many to a typical row's length. */
#define UNITS 65536.0F
#define MOST_UNITS 0x1p30F

typedef struct {
    job *job;
    shard *shard;
    model *model;
    size_t step_rows;
    uint64_t gap;   /* between sampled positions */
    uint64_t *sums; /* [cells][stride + 1], in two's complement; the last is the count */
    row_block rows;
    query_batch placed;
} refitter;

uint64_t refit_bytes(const model *m)
{
    const uint64_t values = m->cell_count * (model_stride(m) + 1);
    return values <= MOST_REFIT_VALUES ? values * (sizeof(uint64_t) + sizeof(float) + 1) : 0;
}

/* Adds the gathered rows to their nearest cells' sums, and empties the block. */
static dibit_status add_rows(refitter *r)
{
    const model *m = r->model;
    const size_t stride = model_stride(m);
    dibit_status status = rows_status(&r->rows);
    if (status == DIBIT_OK)
        status = place_queries(m, &r->rows, 0, r->rows.count, QUERY_VECTORS,
                               &(probing){.probes = 1, .margin = INFINITY}, (int)r->job->options.threads,
                               &r->placed);
    for (size_t i = 0; i < r->rows.count && status == DIBIT_OK; i++) {
        const query_facts *facts = query_facts_at(&r->placed, i);
        const int16_t *values = query_point_at(&r->placed, i);
        const float scale = facts->step * UNITS / m->typical_norm;
        if (!facts->probe_count || !(scale * INT16_MAX < MOST_UNITS)) continue;
        uint64_t *sum = r->sums + query_probes_at(&r->placed, i)[0] * (stride + 1);
        for (size_t d = 0; d < stride; d++) sum[d] += (uint64_t)(int64_t)(int32_t)((float)values[d] * scale);
        sum[stride]++;
    }
    rows_reset(&r->rows, r->rows.shape);
    return status;
}

/* Each iteration samples other positions. */
static dibit_status sum_sample(refitter *r, uint64_t iteration)
{
    page_set *pages = &r->shard->owned.pages;
    const uint64_t start = r->shard->owned.rank_starts[r->job->team->rank];
    dibit_status status = DIBIT_OK;
    for (size_t index = 0; index < pages->page_count && status == DIBIT_OK; index++) {
        const page *p;
        status = pages_fetch(pages, index, PAGE_VECTORS, &p);
        const uint64_t shifted = start + p->first + iteration;
        for (size_t row = round_up(shifted, r->gap) - shifted; row < p->count && status == DIBIT_OK;
             row += r->gap) {
            rows_append(&r->rows, page_row(p, row) + 1, shape_width(r->rows.shape));
            if (r->rows.count == r->step_rows) status = add_rows(r);
        }
    }
    return status == DIBIT_OK ? add_rows(r) : status;
}

/* `sums` is NULL before the first iteration, when only the lengths are evened. */
static void move_centres(model *m, const uint64_t *sums)
{
    const size_t stride = model_stride(m);
    double lengths = 0, squares = 0;
    for (size_t cell = 0; cell < m->cell_count; cell++) {
        float *centre = m->centres + cell * stride;
        const uint64_t *sum = sums ? sums + cell * (stride + 1) : NULL;
        for (size_t d = 0; sum && sum[stride] && d < stride; d++)
            centre[d] = (float)((double)(int64_t)sum[d] / (double)sum[stride]) * m->typical_norm / UNITS;
        const double squared = kernels()->dense->dot(centre, centre, stride);
        lengths += sqrt(squared) / m->cell_count;
        squares += squared / m->cell_count;
    }
    for (float *centre = m->centres; centre < m->centres + m->cell_count * stride; centre += stride) {
        const float scale = (float)evening_scale(sqrt((double)kernels()->dense->dot(centre, centre, stride)),
                                                 lengths, squares / (squares + m->typical_residual));
        for (size_t d = 0; d < stride; d++) centre[d] *= scale;
    }
}

/* Gives `out` the centres of `from` in new memory, as one group, moved by `sums`. They may be the same. */
static dibit_status renew_model(const model *from, const uint64_t *sums, model *out)
{
    model made = *from;
    made.memory = (pool){0};
    made.group_count = 1;
    made.group_centres = made.centres = NULL;
    made.group_starts = NULL;
    dibit_status status = model_allocate(&made);
    if (status == DIBIT_OK) {
        made.group_starts[1] = made.cell_count;
        memcpy(made.centres, from->centres, made.cell_count * model_stride(from) * sizeof *made.centres);
        move_centres(&made, sums);
    }
    model_free(out);
    *out = made;
    return status == DIBIT_OK ? router_create(out) : status;
}

dibit_status refit_cells(job *j, shard *s, size_t step_rows, model *out)
{
    const model *m = s->model;
    const size_t count = m->cell_count * (model_stride(m) + 1);
    pool memory = {0};
    refitter r = {.job = j,
                  .shard = s,
                  .model = out,
                  .step_rows = step_rows,
                  .gap = max_size(s->rows / m->cell_count / REFIT_ROWS_FOR_A_CELL, 1),
                  .sums = pool_take(&memory, count, sizeof *r.sums),
                  .rows = {.shape = exact_shape(m->shape)}};
    dibit_status status = r.sums ? renew_model(m, NULL, out) : out_of_memory();
    for (uint64_t iteration = 0; iteration < REFIT_ITERATIONS; iteration++) {
        status = agree(j->team, status == DIBIT_OK ? sum_sample(&r, iteration) : status);
        if (status != DIBIT_OK) break;
        team_sum_each(j->team, r.sums, count);
        status = renew_model(out, r.sums, out);
        memset(r.sums, 0, count * sizeof *r.sums);
    }
    rows_free(&r.rows);
    query_batch_free(&r.placed);
    pool_free(&memory);
    return agree(j->team, status);
}
