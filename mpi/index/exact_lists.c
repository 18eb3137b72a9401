/* Each rank searches its share of the column, a run at a time, and the ranks merge their lists. */
#include "index/exact_lists.h"

#include "coding/projection.h"
#include "comm/messages.h"
#include "search/exhaustive.h"

typedef struct {
    job *job;
    column *vectors;
    truth_sample *truth;
    uint32_t depth;
    exact_rules rules;
    exact_query *queries;
    row_block stored, converted;
    buffer rows, copies, query_rows;
    pool memory;
} searching;

dibit_status draw_listed_rows(job *j, const list_rules *rules, column *vectors, uint64_t seed, uint64_t size,
                              truth_sample *w)
{
    team *t = j->team;
    row_block drawn = {.shape = vectors->shape};
    size = min_size(size, vectors->count);
    rows_reset(&w->rows, vectors->shape);
    dibit_status status =
        column_sample(vectors, seed, STREAM_RECALL_SAMPLE, size, 0, t->rank == 0 ? size : 0, &drawn);
    if (status == DIBIT_OK) status = team_broadcast_rows(t, &drawn, 0);
    for (size_t i = 0; i < size && status == DIBIT_OK; i++) {
        if (judge_row(rules->metric, &drawn, i) != ROW_USABLE) continue;
        const uint64_t id = rules->first_id + sample_id(seed, STREAM_RECALL_SAMPLE, vectors->count, size, i);
        rows_append_from(&w->rows, &drawn, i, 1);
        buffer_append(&w->ids, &id, sizeof id);
        for (size_t n = 0; n < rules->depth; n++)
            buffer_append(&w->neighbors, &(neighbor){NO_ROW, INFINITY, 0}, sizeof(neighbor));
    }
    rows_free(&drawn);
    if (status != DIBIT_OK) return status;
    return agree(t, w->ids.failed || w->neighbors.failed ? out_of_memory() : rows_status(&w->rows));
}

static dibit_status make_queries(searching *s)
{
    const truth_sample *w = s->truth;
    const row_block *rows = rows_as(&w->rows, s->rules.scoring.queries, &s->converted);
    s->queries = pool_take(&s->memory, w->rows.count, sizeof *s->queries);
    for (size_t i = 0; rows && i < rows->count; i++)
        exact_row_append(&s->query_rows, rows, i, ((const uint64_t *)w->ids.data)[i]);
    if (!rows || s->memory.failed || s->query_rows.failed) return out_of_memory();
    for (size_t i = 0, at = 0; i < rows->count; at += exact_row_size(rows->shape, s->queries[i++].row))
        s->queries[i] = (exact_query){.row = (const exact_row *)(s->query_rows.data + at), .limit = INFINITY};
    return DIBIT_OK;
}

static dibit_status search_run(searching *s, uint64_t first_id)
{
    const row_block *rows = rows_as(&s->stored, s->rules.scoring.members, &s->converted);
    if (!rows || !buffer_resize(&s->rows, rows->count * sizeof(uint64_t)) ||
        !buffer_resize(&s->copies, rows->count * sizeof(uint32_t)))
        return out_of_memory();
    memset(s->copies.data, 0, s->copies.size);
    page p = {.copies = (uint32_t *)s->copies.data};
    for (size_t i = 0; i < rows->count; i++) {
        if (judge_row(s->rules.scoring.metric, rows, i) != ROW_USABLE) continue;
        ((uint64_t *)s->rows.data)[p.count++] = s->rows.size;
        if (!exact_row_append(&s->rows, rows, i, first_id + i)) return out_of_memory();
    }
    p.vectors = s->rows.data;
    return p.count ? search_exhaustively(&s->rules, &p, s->queries, s->truth->rows.count) : DIBIT_OK;
}

/* Rank r merges the lists of its share of the sampled rows. */
static dibit_status send_lists(searching *s, exchange *transfer)
{
    const uint64_t count = s->truth->rows.count, ranks = (uint64_t)transfer->team->size;
    for (uint64_t rank = 0; rank < ranks; rank++) {
        for (uint64_t i = share_start(count, rank, ranks); i < share_start(count, rank + 1, ranks); i++) {
            buffer *found = &s->queries[i].found;
            size_t kept =
                neighbors_keep_best((neighbor *)found->data, found->size / sizeof(neighbor), s->depth);
            void *body = message_add(&transfer->out[rank], (uint32_t)i, kept, kept * sizeof(neighbor));
            if (!body) return out_of_memory();
            if (kept) memcpy(body, found->data, kept * sizeof(neighbor));
        }
    }
    return DIBIT_OK;
}

static dibit_status merge_lists(searching *s)
{
    team *t = s->job->team;
    truth_sample *w = s->truth;
    const size_t list_bytes = s->depth * sizeof(neighbor);
    exchange transfer;
    inbox box = {0};
    buffer merged = {0};
    dibit_status status = exchange_open(t, &transfer);
    if (status == DIBIT_OK) status = exchange_run(&transfer, send_lists(s, &transfer));
    if (status == DIBIT_OK) status = agree(t, inbox_open(&box, t, transfer.in, FROM_ALL, 0));
    for (size_t i = 0; i < box.count && status == DIBIT_OK; i++) {
        const query_message *l = box.messages[i].head;
        neighbor both[2 * TRUTH_DEPTH];
        uint8_t *own = w->neighbors.data + l->slot * list_bytes;
        size_t count = 0;
        for (memcpy(both, own, list_bytes); count < s->depth && both[count].id != NO_ROW;) count++;
        memcpy(both + count, l + 1, l->count * sizeof *both);
        memcpy(own, both, neighbors_keep_best(both, count + l->count, s->depth) * sizeof *both);
    }
    const turn own = team_turn(t, 0, w->rows.count, w->rows.count);
    if (status == DIBIT_OK)
        status = team_concatenate(t, w->neighbors.data + own.first * list_bytes,
                                  (own.end - own.first) * list_bytes, &merged);
    if (status == DIBIT_OK) memcpy(w->neighbors.data, merged.data, merged.size);
    buffer_free(&merged);
    inbox_free(&box);
    exchange_close(&transfer);
    return status;
}

dibit_status offer_to_lists(job *j, const list_rules *rules, column *vectors, truth_sample *w)
{
    if (!w->rows.count) return DIBIT_OK;
    searching s = {.job = j, .vectors = vectors, .truth = w, .depth = rules->depth};
    const row_shape shape = exact_query_shape(exact_shape(w->rows.shape), vectors->shape);
    s.rules = (exact_rules){{rules->metric, shape, shape}, rules->depth,    NULL, rules->rule, 0,
                            (int)j->options.threads,       DIBIT_MATCH_ANY, false};
    const uint64_t run = rows_fitting(clamp_size(job_budget(j) / 16, MIB / 4, 4 * MIB),
                                      column_row_bytes(vectors), shape_width(shape));
    dibit_status status = agree(j->team, make_queries(&s));
    for (uint64_t next = 0; next < vectors->count && status == DIBIT_OK;) {
        const turn own = team_turn(j->team, next, vectors->count, run);
        job_progress(j, next, vectors->count);
        next = own.next;
        status = column_read(vectors, own.first, own.end - own.first, &s.stored);
        status =
            job_agree_or_stop(j, status == DIBIT_OK ? search_run(&s, rules->first_id + own.first) : status);
    }
    if (status == DIBIT_OK) status = merge_lists(&s);
    for (size_t i = 0; s.queries && i < w->rows.count; i++) buffer_free(&s.queries[i].found);
    rows_free(&s.stored);
    rows_free(&s.converted);
    buffer_free(&s.rows);
    buffer_free(&s.copies);
    buffer_free(&s.query_rows);
    pool_free(&s.memory);
    return status;
}
