#include "search/queries.h"

#include <string.h>

#include "base/parallel.h"
#include "coding/codes.h"
#include "coding/record.h"
#include "kernels/kernels.h"
#include "tables/keys.h"
#include "tables/router.h"

enum { QUERIES_FOR_A_THREAD = 32, WIDER_PROBES = 256 };

typedef struct {
    const model *model;
    const probing *how;
    query_batch *batch;
    projector projector;
    route_space routing, wider;
    neighbor *edges;
    pool memory;
} placer;

uint32_t most_probes(const model *m)
{
    return m->cell_count ? m->cell_count : most_key_probes(m);
}

size_t query_point_bytes(const model *m)
{
    return m->cell_count ? model_stride(m) * sizeof(int16_t)
                         : 2 * code_words(m->projections) * sizeof(uint64_t);
}

size_t placing_thread_bytes(const model *m)
{
    size_t width =
        projection_columns(m) + (m->shape.type == DIBIT_SPARSE ? projection_columns(m) : m->shape.dimension);
    return MIB + 6 * width * sizeof(float) + (size_t)m->hashes * m->table_count * sizeof(neighbor);
}

static query_facts facts_of(const row_facts *row)
{
    return (query_facts){.state = row->state, .tail = row->tail, .scale = row->scale, .cell = LEFT_OUT};
}

static query_facts narrow_query(const model *m, const row_facts *row, const float *point, int16_t *out)
{
    query_facts facts = facts_of(row);
    facts.step = narrow_point(point, m->projections, model_stride(m), out);
    facts.squared_length = kernels()->dense->dot(point, point, m->projections);
    return facts;
}

static void place_point(placer *p, size_t query, const row_facts *row, const float *point)
{
    const model *m = p->model;
    query_facts *facts = query_facts_at(p->batch, query);
    *facts = m->cell_count ? narrow_query(m, row, point, query_point_at(p->batch, query)) : facts_of(row);
    if (m->cell_count) return;
    facts->step = row->length;
    facts->squared_length = row->length * row->length;
    facts->probe_count = (uint32_t)p->batch->most_probes;
    code_pack(point, m->projections, (float)m->code_width * row->length / sqrtf((float)m->projections),
              query_point_at(p->batch, query));
    make_keys(m, point, row, facts->probe_count, p->edges, query_probes_at(p->batch, query));
}

static void place_record(placer *p, size_t query, const uint8_t *record)
{
    const model *m = p->model;
    const record_head head = record_read_head(record);
    const bool product = m->metric == DIBIT_INNER_PRODUCT;
    query_facts *facts = query_facts_at(p->batch, query);
    if (head.cell >= max_size(m->cell_count, 1)) {
        place_point(p, query, &(row_facts){.state = ROW_ZERO},
                    memset(p->projector.points, 0, p->projector.columns * sizeof(float)));
        return;
    }
    *facts = (query_facts){.step = head.norm,
                           .tail = product ? 0 : head.extra,
                           .scale = 1,
                           .cell = head.cell,
                           .norm = head.norm};
    facts->squared_length = product ? -head.extra : head.norm * head.norm;
    if (!m->cell_count) {
        facts->probe_count = (uint32_t)min_size(p->batch->most_probes, m->table_count);
        record_read_code(m, record, query_point_at(p->batch, query));
        memcpy(query_probes_at(p->batch, query), record + record_keys_offset(m),
               facts->probe_count * sizeof(uint32_t));
        return;
    }
    float *point = p->projector.points;
    facts->excess = record_decode(m, record, point);
    facts->step = narrow_point(point, m->projections, model_stride(m), query_point_at(p->batch, query));
}

static uint64_t rows_in(const probing *how, uint32_t cell)
{
    return how->cell_starts[cell + 1] - how->cell_starts[cell];
}

static bool holds(const uint32_t *cells, size_t count, uint32_t cell)
{
    while (count && cells[count - 1] != cell) count--;
    return count > 0;
}

/* Outliers lie in tiny cells among other tiny cells, and would get short lists. */
static dibit_status reach_enough_rows(placer *p, const routed_query *placed, uint32_t *probes)
{
    const shortlist *chosen = &placed->list;
    uint64_t held = 0;
    size_t worst = chosen->count - 1;
    for (size_t i = 0; i < chosen->count && held < p->how->least_rows; i++)
        held += rows_in(p->how, probes[i]);
    if (held >= p->how->least_rows || chosen->count == p->model->cell_count) return DIBIT_OK;
    for (size_t i = 0; i < chosen->count; i++)
        if (chosen->keys[i] > chosen->keys[worst]) worst = i;

    if (!p->wider.model)
        route_space_init(&p->wider, p->model, 4 * p->routing.probes + WIDER_PROBES, 1, &p->memory);
    if (p->memory.failed) return out_of_memory();
    p->wider.queries[0] = (routed_query){.point = placed->point, .step = placed->step};
    dibit_status status = route(&p->wider, 1);
    const shortlist *more = &p->wider.queries[0].list;
    const uint64_t lacking = p->how->least_rows - held + rows_in(p->how, probes[worst]);
    float nearest = INFINITY;
    for (size_t i = 0; i < more->count && status == DIBIT_OK; i++) {
        if (more->keys[i] >= nearest || rows_in(p->how, more->places[i]) < lacking ||
            holds(probes, chosen->count, more->places[i]))
            continue;
        nearest = more->keys[i];
        probes[worst] = more->places[i];
    }
    return status;
}

static dibit_status choose_cells(placer *p, size_t first, size_t count)
{
    routed_query *queries = p->routing.queries;
    for (size_t i = 0; i < count; i++)
        queries[i] = (routed_query){.point = query_point_at(p->batch, first + i),
                                    .step = query_facts_at(p->batch, first + i)->step};
    dibit_status status = route(&p->routing, count);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        query_facts_at(p->batch, first + i)->probe_count = queries[i].list.count;
        uint32_t *probes = query_probes_at(p->batch, first + i);
        for (size_t j = 0; j < queries[i].list.count; j++) probes[j] = queries[i].list.places[j];
        if (p->how->least_rows) status = reach_enough_rows(p, &queries[i], probes);
    }
    return status;
}

static dibit_status place_range(placer *p, const row_block *rows, size_t first_row, size_t first, size_t end,
                                query_form form)
{
    const model *m = p->model;
    projector_init(&p->projector, m, &p->memory);
    p->edges = pool_take(&p->memory, (size_t)m->hashes * m->table_count, sizeof *p->edges);
    const bool routed = m->cell_count > 0;
    if (routed) route_space_init(&p->routing, m, (uint32_t)p->batch->most_probes, end - first, &p->memory);
    p->routing.margin = p->how->margin;
    dibit_status status = pool_status(&p->memory);
    const size_t stride = routed ? p->routing.batch : p->projector.batch;
    for (; first < end && status == DIBIT_OK; first += stride) {
        const size_t last = min_size(first + stride, end);
        for (size_t query = first; query < last && form == QUERY_RECORDS; query++)
            place_record(p, query, rows_at(rows, first_row + query, NULL));
        for (size_t query = first; query < last && form == QUERY_VECTORS; query += p->projector.batch) {
            size_t count = min_size(p->projector.batch, last - query);
            project_rows(&p->projector, rows, first_row + query, count, true);
            for (size_t i = 0; i < count; i++)
                place_point(p, query + i, &p->projector.facts[i],
                            p->projector.points + i * p->projector.columns);
        }
        if (routed) status = choose_cells(p, first, last - first);
    }
    return status;
}

dibit_status place_queries(const model *m, const row_block *rows, size_t first, size_t count, query_form form,
                           const probing *how, int threads, query_batch *batch)
{
    batch->count = 0;
    batch->point_bytes = query_point_bytes(m);
    batch->most_probes = min_size(how->probes, most_probes(m));
    if (!buffer_resize(&batch->facts, count * sizeof(query_facts)) ||
        !buffer_resize(&batch->points, count * batch->point_bytes) ||
        !buffer_resize(&batch->probes, count * batch->most_probes * sizeof(uint32_t)))
        return out_of_memory();

    failure failed = {0};
    const size_t parts = min_size((size_t)threads, divide_up(count, QUERIES_FOR_A_THREAD));
#pragma omp parallel for num_threads(threads) if (parts > 1)
    for (size_t part = 0; part < parts; part++) {
        placer p = {.model = m, .how = how, .batch = batch};
        failure_note(&failed, part,
                     place_range(&p, rows, first, share_start(count, part, parts),
                                 share_start(count, part + 1, parts), form));
        route_space_free(&p.routing);
        route_space_free(&p.wider);
        pool_free(&p.memory);
    }
    if (failed.status == DIBIT_OK) batch->count = count;
    return failure_status(&failed);
}

dibit_status judge_queries(const model *m, const row_block *rows, size_t first, size_t count,
                           query_batch *batch)
{
    query_facts *facts = buffer_resize(&batch->facts, count * sizeof *facts);
    batch->count = facts ? count : 0;
    for (size_t i = 0; i < batch->count; i++)
        facts[i] = (query_facts){.state = judge_row(m->metric, rows, first + i)};
    return buffer_status(&batch->facts);
}

void query_batch_free(query_batch *batch)
{
    buffer_free(&batch->facts);
    buffer_free(&batch->points);
    buffer_free(&batch->probes);
}
