#include "query/second_cells.h"

#include <string.h>

#include "base/parallel.h"
#include "coding/record.h"
#include "kernels/kernels.h"
#include "query/refit.h"

/* SOAR's lambda: what the part of the second residual along the first costs, beside its length. */
#define ALONG_WEIGHT 3.0F

enum { STEP_ROWS = 1024 };

typedef struct {
    const model *model;
    int threads;
    size_t step_rows;
    row_block rows;
    query_batch placed;
    uint8_t *records; /* [step_rows][2][record_bytes] */
    float *spaces;    /* [threads][2][stride] */
    ghost_maker ghosts;
    pool memory;
} recoder;

bool can_have_second_cells(const shard *s)
{
    const model *m = s->model;
    return m->cell_count > SECOND_CELL_CHOICES && m->metric != DIBIT_INNER_PRODUCT && s->exact_bytes &&
           m->shape.type != DIBIT_SPARSE && s->rows <= MOST_GHOSTED_ROWS;
}

/* LEFT_OUT where there is no other cell to choose. `residual` is space for one. */
static uint32_t choose_second(const model *m, const float *point, uint32_t own, const uint32_t *near,
                              size_t count, float *residual)
{
    const dense_kernels *dense = kernels()->dense;
    const size_t stride = model_stride(m);
    for (size_t d = 0; d < stride; d++) residual[d] = point[d] - m->centres[own * stride + d];
    const float squared = dense->dot(residual, residual, stride),
                own_along = dense->dot(residual, point, stride);
    uint32_t best = LEFT_OUT;
    float least = INFINITY;
    for (size_t i = 0; i < count; i++) {
        const float *centre = m->centres + near[i] * stride,
                    along = own_along - dense->dot(residual, centre, stride),
                    loss = dense->squared_distance(point, centre, stride) +
                           (squared > 0 ? ALONG_WEIGHT * along * (along / squared) : 0);
        if (near[i] == own || !(loss < least || (loss == least && near[i] < best))) continue;
        least = loss;
        best = near[i];
    }
    return best;
}

static void recode_row(const recoder *c, size_t row)
{
    const model *m = c->model;
    const size_t stride = model_stride(m), bytes = record_bytes(m);
    const query_facts *placed = query_facts_at(&c->placed, row);
    const int16_t *values = query_point_at(&c->placed, row);
    float *point = c->spaces + 2 * stride * (size_t)omp_get_thread_num(), *spare = point + stride;
    for (size_t d = 0; d < stride; d++) point[d] = (float)values[d] * placed->step;
    const uint32_t own = placed->probe_count ? query_probes_at(&c->placed, row)[0] : 0;
    const uint32_t cells[2] = {
        own, choose_second(m, point, own, query_probes_at(&c->placed, row), placed->probe_count, spare)};
    for (size_t i = 0; i < 2; i++) {
        const row_facts facts = {.state = cells[i] == LEFT_OUT ? ROW_ZERO : ROW_USABLE, .tail = placed->tail};
        record_make(m, cells[i], &facts, memcpy(spare, point, stride * sizeof *point),
                    c->records + (2 * row + i) * bytes);
    }
}

static dibit_status recode_rows(recoder *c, const page *p, size_t first, size_t count, uint64_t position)
{
    const model *m = c->model;
    rows_reset(&c->rows, exact_shape(m->shape));
    for (size_t i = 0; i < count; i++)
        rows_append(&c->rows, page_row(p, first + i) + 1, shape_width(c->rows.shape));
    dibit_status status = rows_status(&c->rows);
    if (status == DIBIT_OK)
        status = place_queries(m, &c->rows, 0, count, QUERY_VECTORS,
                               &(probing){.probes = SECOND_CELL_CHOICES, .margin = INFINITY}, c->threads,
                               &c->placed);
    if (status != DIBIT_OK) return status;
#pragma omp parallel for num_threads(c->threads)
    for (size_t i = 0; i < count; i++) recode_row(c, i);
    for (size_t i = 0; i < 2 * count; i++) {
        const size_t row = first + i / 2;
        const uint8_t *record = c->records + i * record_bytes(m);
        const uint32_t cell = record_read_head(record).cell;
        const page_entry entry = {.id = p->ids[row], .label = p->labels ? p->labels[row] : 0};
        if (cell != LEFT_OUT) ghosts_add(&c->ghosts, cell, &entry, record, position + row);
    }
    return ghosts_flush(&c->ghosts);
}

static dibit_status recode_pages(recoder *c, page_set *pages, uint64_t first_position)
{
    dibit_status status = DIBIT_OK;
    for (size_t index = 0; index < pages->page_count && status == DIBIT_OK; index++) {
        const page *p;
        status = pages_fetch(pages, index, PAGE_CODES | PAGE_VECTORS, &p);
        for (size_t first = 0; first < p->count && status == DIBIT_OK; first += c->step_rows)
            status =
                recode_rows(c, p, first, min_size(c->step_rows, p->count - first), first_position + p->first);
    }
    return status;
}

dibit_status add_second_cells(job *j, shard *s)
{
    const model *m = s->model;
    const size_t row_bytes = s->exact_bytes + query_point_bytes(m) + 4 * record_bytes(m) + 256;
    recoder c = {.model = m,
                 .threads = (int)j->options.threads,
                 .step_rows =
                     clamp_size(s->spare / 8 / row_bytes, 1, STEP_ROWS * (uint64_t)j->options.threads)};
    c.records = pool_take(&c.memory, 2 * c.step_rows, record_bytes(m));
    c.spaces = pool_take(&c.memory, 2 * model_stride(m) * (size_t)c.threads, sizeof *c.spaces);
    dibit_status status = agree(j->team, pool_status(&c.memory));
    if (status == DIBIT_OK && refit_bytes(m)) {
        status = refit_cells(j, s, c.step_rows, &s->refitted);
        s->spare -= min_size(s->spare, refit_bytes(m) / 2);
        c.model = &s->refitted;
    }
    if (status == DIBIT_OK) status = ghosts_start(j, c.model, s->spare, &c.ghosts);
    if (status == DIBIT_OK) status = recode_pages(&c, &s->owned.pages, s->owned.rank_starts[j->team->rank]);
    rows_free(&c.rows);
    query_batch_free(&c.placed);
    pool_free(&c.memory);
    status = agree(j->team, status);
    if (status == DIBIT_OK) status = shard_take_ghosts(s, &c.ghosts);
    ghost_maker_free(&c.ghosts);
    return status;
}
