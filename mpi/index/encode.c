#include "index/encode.h"

#include <string.h>

#include "base/options.h"
#include "base/parallel.h"
#include "coding/record.h"
#include "tables/keys.h"
#include "tables/router.h"

/* One thread's space. */
typedef struct {
    const job *job;
    const model *model;
    const column *origin;
    projector projector;
    route_space routing;
    int16_t *narrowed;
    encode_tally tally;
    pool memory;
} encoder;

dibit_status tally_row(const job *j, const column *origin, uint64_t id, row_state state, encode_tally *tally)
{
    tally->coded += state == ROW_USABLE;
    tally->zero += state == ROW_ZERO;
    if (state == ROW_USABLE || state == ROW_ZERO) return DIBIT_OK;
    tally->invalid++;
    if (j->options.skip_invalid || !origin) return DIBIT_OK;
    char place[MESSAGE_BYTES / 2];
    column_place(origin, id, place, sizeof place);
    if (state == ROW_NOT_FINITE)
        return fail("%s holds NaN or infinity; --skip-invalid leaves such rows out", place);
    return fail("%s has a length outside %g to %g; --skip-invalid leaves such rows out", place, SHORTEST_ROW,
                LONGEST_ROW);
}

static dibit_status choose_cells(encoder *e, size_t count)
{
    const size_t stride = model_stride(e->model);
    for (size_t i = 0; i < count; i++) {
        int16_t *point = e->narrowed + i * stride;
        float step = narrow_point(e->projector.points + i * e->projector.columns, e->model->projections,
                                  stride, point);
        e->routing.queries[i] = (routed_query){.point = point, .step = step};
    }
    return route(&e->routing, count);
}

static dibit_status encode_batch(encoder *e, const row_block *vectors, size_t first, size_t count,
                                 uint64_t first_id, uint8_t *record)
{
    const model *m = e->model;
    project_rows(&e->projector, vectors, first, count, false);
    dibit_status status = m->cell_count ? choose_cells(e, count) : DIBIT_OK;
    for (size_t i = 0; i < count && status == DIBIT_OK; i++, record += record_bytes(m)) {
        const row_facts *facts = &e->projector.facts[i];
        float *point = e->projector.points + i * e->projector.columns;
        uint32_t keys[MAX_TABLES];
        make_keys(m, point, facts, m->table_count, NULL, keys);
        memcpy(record + record_keys_offset(m), keys, m->table_count * sizeof *keys);
        record_make(m, m->cell_count ? e->routing.queries[i].list.places[0] : 0, facts, point, record);
        if (facts->state == ROW_USABLE) e->tally.residual += pow(record_read_head(record).norm, 2);
        status = tally_row(e->job, e->origin, first_id + i, facts->state, &e->tally);
    }
    return status;
}

static dibit_status encode_range(encoder *e, const row_block *vectors, size_t first, size_t end,
                                 uint64_t first_id, uint8_t *records)
{
    const model *m = e->model;
    projector_init(&e->projector, m, &e->memory);
    if (m->cell_count) route_space_init(&e->routing, m, 0, e->projector.batch, &e->memory);
    const size_t batch = m->cell_count ? e->routing.batch : e->projector.batch;
    e->narrowed = pool_take(&e->memory, batch * model_stride(m), sizeof *e->narrowed);
    dibit_status status = pool_status(&e->memory);
    for (; first < end && status == DIBIT_OK; first += batch)
        status = encode_batch(e, vectors, first, min_size(batch, end - first), first_id + first,
                              records + first * record_bytes(m));
    route_space_free(&e->routing);
    pool_free(&e->memory);
    return status;
}

dibit_status encode_rows(const job *j, const model *m, const column *origin, uint64_t first,
                         const row_block *vectors, row_block *records, encode_tally *tally)
{
    uint8_t *out = rows_extend(records, vectors->count);
    if (!out) return out_of_memory();
    const size_t parts = min_size(j->options.threads, divide_up(vectors->count, 64));
    failure failed = {0};
#pragma omp parallel for num_threads(j->options.threads) if (parts > 1)
    for (size_t part = 0; part < parts; part++) {
        encoder e = {.job = j, .model = m, .origin = origin};
        failure_note(&failed, part,
                     encode_range(&e, vectors, share_start(vectors->count, part, parts),
                                  share_start(vectors->count, part + 1, parts), first, out));
#pragma omp critical(dibit_tally)
        {
            tally->coded += e.tally.coded;
            tally->zero += e.tally.zero;
            tally->invalid += e.tally.invalid;
            tally->residual += e.tally.residual;
        }
    }
    return failure_status(&failed);
}

static void warn_of_skipped(const job *j, const char *what, const encode_tally *tally)
{
    if (tally->zero)
        job_say(j, DIBIT_EVENT_WARNING,
                "%llu zero %s%s left out: under cosine they have no neighbours and are nobody's",
                (unsigned long long)tally->zero, what, tally->zero == 1 ? " is" : "s are");
    if (tally->invalid)
        job_say(j, DIBIT_EVENT_WARNING, "%llu invalid %s%s left out (NaN, infinity or a length out of range)",
                (unsigned long long)tally->invalid, what, tally->invalid == 1 ? " is" : "s are");
}

void encode_finish(job *j, const char *what, encode_tally *tally)
{
    tally->coded = team_sum(j->team, tally->coded);
    tally->zero = team_sum(j->team, tally->zero);
    tally->invalid = team_sum(j->team, tally->invalid);
    team_sum_doubles(j->team, &tally->residual, 1);
    j->report.skipped_rows += tally->zero + tally->invalid;
    if (!j->has_warned_of_rows) warn_of_skipped(j, what, tally);
}

void report_model(job *j, const model *m)
{
    dibit_report *r = &j->report;
    r->dimension = m->shape.dimension;
    r->metric = m->metric;
    r->tables = m->tables;
    r->projections = m->projections;
    r->cells = m->cell_count;
    r->hashes = m->hashes;
    r->table_count = m->table_count;
}
