#include "query/shard.h"

#include <string.h>
#include <xxhash.h>

#include "base/order.h"
#include "coding/record.h"
#include "search/queries.h"
#include "search/terms.h"
#include "tables/router.h"

enum { SAMPLE_FOR_A_RANK = 1024, SAMPLE_PROBES = 24, LABEL_SLOTS = 1 << 14 };

/* The share of the balance that goes by rows rather than by pairs, which keeps memory near even too. */
#define ROW_WEIGHT 0.1

typedef struct {
    job *job;
    shard *shard;
    column *records, *vectors, *labels;
    bool postings, deals_buckets;
    ghost_maker ghosts;
    size_t cells, step_rows;
    uint64_t first, end, steps;                 /* this rank's rows to read */
    uint64_t *sizes, *distinct, *probed, *next; /* [cells]; `next` is the position of this rank's next row */
    float *radii;                               /* [cells] */
    row_block coded, stored, exact, labelled;
    pool memory;
} loader;

uint64_t shard_directory_bytes(const model *m)
{
    return 52 * (uint64_t)m->cell_count + (m->shape.type == DIBIT_SPARSE ? TERM_SLOTS * sizeof(uint64_t) : 0);
}

static dibit_status read_step(loader *l, column *from, uint64_t step, row_block *out, uint64_t *first)
{
    *first = min_size(l->first + step * l->step_rows, l->end);
    return column_read(from, *first, min_size(l->step_rows, l->end - *first), out);
}

/* A row equal to the one before it in its cell is a copy, which searches will pass over. */
static dibit_status count_records(loader *l, uint64_t first, uint64_t *latest)
{
    for (size_t i = 0; i < l->coded.count; i++) {
        size_t size;
        const uint8_t *record = rows_at(&l->coded, i, &size);
        const record_head head = record_read_head(record);
        if (head.cell == LEFT_OUT) continue;
        if (!record_is_sound(l->shard->model, record)) {
            char place[MESSAGE_BYTES / 2];
            column_place(l->records, first + i, place, sizeof place);
            return fail("%s holds an impossible record: the index is damaged", place);
        }
        uint64_t hash = XXH3_64bits(record, size);
        l->next[head.cell]++;
        if (head.norm > l->radii[head.cell]) l->radii[head.cell] = head.norm;
        l->distinct[head.cell] += hash != latest[head.cell];
        latest[head.cell] = hash;
    }
    return DIBIT_OK;
}

static dibit_status count_cells(loader *l)
{
    team *t = l->job->team;
    dibit_status status = DIBIT_OK;
    for (uint64_t step = 0, first; step < l->steps && status == DIBIT_OK; step++) {
        status = read_step(l, l->records, step, &l->coded, &first);
        status = agree(t, status == DIBIT_OK ? count_records(l, first, l->sizes) : status);
    }
    if (status != DIBIT_OK) return status;
    memcpy(l->sizes, l->next, l->cells * sizeof *l->sizes);
    team_sum_each(t, l->sizes, l->cells);
    team_sum_each(t, l->distinct, l->cells);
    team_sum_below(t, l->next, l->cells);
    const model *m = l->shard->model;
    if (m->metric == DIBIT_INNER_PRODUCT && m->cell_count) {
        team_max_floats(t, l->radii, l->cells);
        router_rank_by_product(m, l->radii);
    }
    uint64_t *starts = l->shard->owned.cell_starts;
    for (size_t cell = 0; cell < l->cells; cell++) {
        l->next[cell] += starts[cell];
        starts[cell + 1] = starts[cell] + l->sizes[cell];
    }
    l->shard->rows = starts[l->cells];
    return DIBIT_OK;
}

static dibit_status sample_probes(loader *l, const query_source *queries)
{
    team *t = l->job->team;
    const model *m = l->shard->model;
    const uint64_t size = min_size(queries->rows->count, SAMPLE_FOR_A_RANK * (uint64_t)t->size);
    query_batch batch = {0};
    dibit_status status = DIBIT_OK;
    for (uint64_t next = 0; next < size && status == DIBIT_OK;) {
        const turn own =
            team_turn(t, next, size,
                      rows_fitting(MIB, column_row_bytes(queries->rows), shape_width(exact_shape(m->shape))));
        next = own.next;
        status =
            column_sample(queries->rows, m->seed, STREAM_WORK_SAMPLE, size, own.first, own.end, &l->stored);
        if (status != DIBIT_OK) break;
        const row_block *rows =
            queries->form == QUERY_RECORDS
                ? &l->stored
                : rows_as(&l->stored, exact_query_shape(exact_shape(m->shape), l->stored.shape), &l->exact);
        status =
            agree(t, rows ? place_queries(m, rows, 0, rows->count, queries->form,
                                          &(probing){.probes = SAMPLE_PROBES, .margin = INFINITY}, 1, &batch)
                          : out_of_memory());
        for (size_t q = 0; q < batch.count && status == DIBIT_OK; q++)
            for (size_t p = 0;
                 p < query_facts_at(&batch, q)->probe_count && query_facts_at(&batch, q)->state == ROW_USABLE;
                 p++)
                l->probed[query_probes_at(&batch, q)[p]]++;
    }
    query_batch_free(&batch);
    team_sum_each(t, l->probed, l->cells);
    return status;
}

static double pairs_in(const loader *l, size_t cell)
{
    return l->sizes[cell]
               ? (double)(l->distinct[cell] + PROBE_COST_IN_ROWS) * ((double)l->probed[cell] + 1e-3)
               : 0;
}

static void cut_by_work(loader *l)
{
    shard *s = l->shard;
    const size_t ranks = (size_t)l->job->team->size;
    double all_pairs = 0, before = 0;
    for (size_t cell = 0; cell < l->cells; cell++) all_pairs += pairs_in(l, cell);
    for (size_t rank = 1; rank <= ranks; rank++) s->owned.rank_starts[rank] = s->rows;
    for (size_t cell = 0, rank = 1; cell < l->cells; cell++) {
        if (!l->sizes[cell]) continue;
        double share = ((1 - ROW_WEIGHT) * pairs_in(l, cell) / all_pairs +
                        ROW_WEIGHT * (double)l->sizes[cell] / (double)s->rows) *
                       (double)ranks;
        for (; rank < ranks && (double)rank < before + share; rank++)
            s->owned.rank_starts[rank] = s->owned.cell_starts[cell] +
                                         (uint64_t)(((double)rank - before) / share * (double)l->sizes[cell]);
        before += share;
    }
    layout_find_owners(&s->owned, l->cells);
}

static uint64_t *label_slot(const shard *s, uint64_t label, size_t hash)
{
    return s->label_rows + hash * LABEL_SLOTS + (label >> 32 * hash) % LABEL_SLOTS;
}

/* A scan for n rows reads about as much as 4,096 exact pairs take, and more by the share that it must pass
 * over. */
bool is_rare_label(const shard *s, uint64_t label)
{
    return (double)min_size(*label_slot(s, label, 0), *label_slot(s, label, 1)) <= 64 * sqrt((double)s->rows);
}

static void count_row(const shard *s, const exact_row *row, uint64_t label)
{
    size_t count = 0;
    const dibit_entry *entries = s->term_rows ? exact_entries(row, &count) : NULL;
    for (size_t i = 0; i < count; i++) s->term_rows[entries[i].index % TERM_SLOTS]++;
    for (size_t hash = 0; s->label_rows && hash < 2; hash++) ++*label_slot(s, label, hash);
    if (s->longer) s->longer[length_class(row->squared_length)]++;
}

static dibit_status address_rows(loader *l, uint64_t first, exchange *transfer)
{
    const shard *s = l->shard;
    const size_t record_size = record_bytes(s->model),
                 head_size = sizeof(page_entry) + round_up(record_size, 8);
    const row_block *exact = l->vectors ? rows_as(&l->stored, s->owned.pages.shape, &l->exact) : NULL;
    if (l->vectors && !exact) return out_of_memory();
    for (size_t i = 0; i < l->coded.count; i++) {
        const uint8_t *record = rows_at(&l->coded, i, NULL);
        const uint32_t cell = record_read_head(record).cell;
        if (cell == LEFT_OUT) continue;
        const uint64_t position = l->next[cell]++;
        const size_t rank = run_holding(s->owned.rank_starts, (size_t)transfer->team->size, position);
        buffer *out = &transfer->out[rank];
        const size_t start = out->size;
        if (!buffer_extend(out, head_size) || (exact && !exact_row_append(out, exact, i, first + i)))
            return out_of_memory();
        const uint64_t label = l->labels ? ((const uint64_t *)l->labelled.data.data)[i] : 0;
        count_row(s, (const exact_row *)(out->data + start + head_size), label);
        if (out->size - start > UINT32_MAX) return fail("a row of more than 4 GiB cannot be searched");
        page_entry *entry = (page_entry *)(out->data + start);
        *entry = (page_entry){first + i, label, (uint32_t)(position - s->owned.rank_starts[rank]),
                              (uint32_t)(out->size - start)};
        memcpy(entry + 1, record, record_size);
        if (l->deals_buckets) ghosts_add_to_buckets(&l->ghosts, entry, position);
    }
    return l->deals_buckets ? ghosts_flush(&l->ghosts) : DIBIT_OK;
}

static dibit_status deal_rows(loader *l)
{
    team *t = l->job->team;
    exchange transfer;
    dibit_status status = exchange_open(t, &transfer);
    for (uint64_t step = 0, first; step < l->steps && status == DIBIT_OK; step++) {
        job_progress(l->job, step * l->step_rows * (uint64_t)t->size, l->records->count);
        status = agree(t, read_step(l, l->records, step, &l->coded, &first));
        if (status == DIBIT_OK && l->labels)
            status = agree(t, read_step(l, l->labels, step, &l->labelled, &first));
        if (status == DIBIT_OK && l->vectors) status = read_step(l, l->vectors, step, &l->stored, &first);
        status = layout_deliver(&l->shard->owned, &transfer,
                                status == DIBIT_OK ? address_rows(l, first, &transfer) : status);
        if (status == DIBIT_OK) status = job_check_stop(l->job);
    }
    exchange_close(&transfer);
    return status;
}

static dibit_status start(loader *l, uint64_t budget)
{
    const team *t = l->job->team;
    shard *s = l->shard;
    const uint64_t ranks = (uint64_t)t->size, count = l->records->count;
    if (l->vectors) {
        const row_shape shape = exact_shape(l->vectors->shape);
        s->exact_bytes = exact_row_bytes(shape, shape.type == DIBIT_SPARSE ? column_row_bytes(l->vectors)
                                                                           : shape_width(shape));
    }
    l->step_rows = layout_step_bytes(budget / 16, t->size) /
                       (record_bytes(s->model) + sizeof(page_entry) + s->exact_bytes) +
                   1;
    l->first = share_start(count, (uint64_t)t->rank, ranks);
    l->end = share_start(count, (uint64_t)t->rank + 1, ranks);
    l->steps = divide_up(divide_up(count, ranks), l->step_rows);
    l->cells = max_size(s->model->cell_count, 1);
    l->sizes = pool_take(&l->memory, l->cells, sizeof(uint64_t));
    l->distinct = pool_take(&l->memory, l->cells, sizeof(uint64_t));
    l->probed = pool_take(&l->memory, l->cells, sizeof(uint64_t));
    l->next = pool_take(&l->memory, l->cells, sizeof(uint64_t));
    l->radii = pool_take(&l->memory, l->cells, sizeof(float));
    if (s->model->metric == DIBIT_INNER_PRODUCT && l->vectors && l->vectors->shape.type != DIBIT_SPARSE)
        s->longer = pool_take(&s->memory, LENGTH_CLASSES, sizeof *s->longer);
    if (l->postings) s->term_rows = pool_take(&s->memory, TERM_SLOTS, sizeof *s->term_rows);
    if (l->labels) s->label_rows = pool_take(&s->memory, 2 * (size_t)LABEL_SLOTS, sizeof *s->label_rows);
    if (l->memory.failed || s->memory.failed) return out_of_memory();
    const dibit_status status = layout_open(&s->owned, l->cells, ranks);
    return status == DIBIT_OK && l->deals_buckets ? ghosts_start(l->job, s->model, budget, &l->ghosts)
                                                  : status;
}

static dibit_status open_pages(loader *l, uint64_t budget)
{
    shard *s = l->shard;
    const uint64_t *own = s->owned.rank_starts + l->job->team->rank, rows = own[1] - own[0];
    if (rows >= UINT32_MAX)
        return fail("a rank would hold %llu rows, and the limit is 2^32 - 2: use more ranks",
                    (unsigned long long)rows);
    const page_contents has = {s->exact_bytes, l->labels != NULL, l->postings,
                               s->model->table_count && !l->deals_buckets, false};
    return pages_open(&s->owned.pages, s->model, has, rows, l->deals_buckets ? budget / 4 : budget,
                      l->job->options.scratch);
}

static void account_for(job *j, const page_set *pages, shard *s)
{
    s->spilled |= team_max(j->team, pages->spilled);
    s->spare -= min_size(s->spare, team_max(j->team, pages->memory_bytes));
    j->report.shard_bytes += team_max(j->team, pages->rows * page_row_bytes(s->model, pages->has));
    j->report.spilled_bytes += team_sum(j->team, pages->space.spilled);
}

dibit_status shard_take_ghosts(shard *s, ghost_maker *made)
{
    const dibit_status status = ghosts_deal(made, &s->owned, s->spare / 4 * 3, &s->ghosts);
    s->has_ghosts = status == DIBIT_OK;
    if (s->has_ghosts) account_for(made->job, &s->ghosts.pages, s);
    return status;
}

static void sum_up(job *j, uint64_t budget, shard *s)
{
    team *t = j->team;
    if (s->term_rows) team_sum_each(t, s->term_rows, TERM_SLOTS);
    if (s->label_rows) team_sum_each(t, s->label_rows, 2 * (size_t)LABEL_SLOTS);
    if (s->longer) team_sum_each(t, s->longer, LENGTH_CLASSES);
    for (size_t i = LENGTH_CLASSES - 1; s->longer && i--;) s->longer[i] += s->longer[i + 1];
    s->spare = budget;
    j->report.shard_bytes = 0;
    account_for(j, &s->owned.pages, s);
}

dibit_status shard_load(job *j, const model *m, const shard_columns *from, const query_source *queries,
                        uint64_t budget, shard *s)
{
    team *t = j->team;
    loader l = {.job = j,
                .shard = s,
                .records = from->records,
                .vectors = from->vectors,
                .labels = from->labels,
                .postings = from->postings,
                .deals_buckets = from->deals_buckets};
    *s = (shard){.model = m, .sliced_bits = from->sliced_bits};
    job_phase(j, "load");
    dibit_status status = agree(t, start(&l, budget));
    if (status == DIBIT_OK) status = count_cells(&l);
    if (status == DIBIT_OK && queries && l.cells > 1 && t->size > 1) status = sample_probes(&l, queries);
    if (status == DIBIT_OK) cut_by_work(&l);
    if (status == DIBIT_OK) status = agree(t, open_pages(&l, budget));
    if (status == DIBIT_OK) status = deal_rows(&l);
    rows_free(&l.coded);
    rows_free(&l.stored);
    rows_free(&l.exact);
    rows_free(&l.labelled);
    pool_free(&l.memory);
    if (status == DIBIT_OK) status = agree(t, pages_seal(&s->owned.pages));
    if (status == DIBIT_OK) sum_up(j, budget, s);
    if (status == DIBIT_OK && l.deals_buckets) status = shard_take_ghosts(s, &l.ghosts);
    ghost_maker_free(&l.ghosts);
    return status;
}

uint64_t rows_long_enough(const shard *s, double length, float limit)
{
    return s->longer && limit < 0 && length > 0 ? s->longer[length_class(pow(limit / length, 2))] : s->rows;
}

void shard_free(shard *s)
{
    layout_close(&s->owned);
    layout_close(&s->ghosts);
    model_free(&s->refitted);
    pool_free(&s->memory);
}
