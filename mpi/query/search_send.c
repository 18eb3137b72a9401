/* How a root's queries reach the ranks that hold rows for them. */
#include <string.h>

#include "query/round.h"
#include "search/rerank.h"
#include "tables/buckets.h"

static bool usable(const query_round *r, size_t slot)
{
    return query_facts_at(r->batch, slot)->state == ROW_USABLE &&
           (r->taken == ALL_LABELS ||
            is_rare_label(r->searcher->shard, query_label(&r->queries, slot)) == (r->taken == RARE_LABELS));
}

/* Starts a routed query and returns the room for its probes. */
static uint32_t *add_query(query_round *r, size_t slot, uint32_t rank, size_t probes)
{
    const query_facts *facts = query_facts_at(r->batch, slot);
    const size_t point_bytes = r->batch->point_bytes;
    query_head *made = message_add(&r->searcher->routing.out[rank], (uint32_t)slot, probes,
                                   sizeof *made + point_bytes + probes * sizeof(uint32_t));
    if (!made) return NULL;
    /* A threshold must not lose pairs whose tails agree fully. */
    const float tail = r->searcher->shard->model->metric == DIBIT_INNER_PRODUCT ? 0 : facts->tail;
    *made = (query_head){
        .id = query_id(&r->queries, slot),
        .label = query_label(&r->queries, slot),
        .step = facts->step,
        .shift = tail * tail - facts->excess,
        .tail = -2 * (r->goal->top ? TAIL_OVERLAP : 1) * tail,
        .cutoff = r->goal->top ? INFINITY : scan_cutoff(r->searcher->shard->model, facts, r->goal->limit)};
    memcpy(made + 1, query_point_at(r->batch, slot), point_bytes);
    return (uint32_t *)((char *)(made + 1) + point_bytes);
}

/* For each rank, while one query is sent. */
typedef struct {
    uint32_t *next_probe;
    uint32_t probes;
    uint32_t listed; /* entry i holds the i-th rank that the query goes to */
} destination;

static size_t list_destinations(const query_round *r, const uint32_t *probes, size_t count,
                                destination *ranks)
{
    uint32_t(*owners)[2] = r->scanned->owners;
    size_t listed = 0;
    for (size_t p = 0; p < count; p++)
        for (uint32_t rank = owners[probes[p]][0], end = owners[probes[p]][1]; rank < end; rank++)
            if (!ranks[rank].probes++) ranks[listed++].listed = rank;
    for (uint32_t rank = 0; r->searcher->broadcast && listed < (size_t)r->searcher->team->size; rank++)
        if (!ranks[rank].probes) ranks[listed++].listed = rank;
    return listed;
}

static bool send_to_cell_owners(query_round *r, size_t slot, destination *ranks, uint64_t *sent)
{
    uint32_t(*owners)[2] = r->scanned->owners;
    const uint32_t *probes = query_probes_at(r->batch, slot);
    const size_t count = query_facts_at(r->batch, slot)->probe_count,
                 listed = list_destinations(r, probes, count, ranks);
    for (size_t i = 0; i < listed; i++) {
        destination *to = &ranks[ranks[i].listed];
        to->next_probe = add_query(r, slot, ranks[i].listed, to->probes);
        to->probes = 0;
        if (!to->next_probe) return false;
    }
    for (size_t p = 0; p < count; p++)
        for (uint32_t rank = owners[probes[p]][0], end = owners[probes[p]][1]; rank < end; rank++)
            *ranks[rank].next_probe++ = probes[p];
    *sent += listed;
    return true;
}

/* Where each rank has hash tables of its own rows, it has a part of every bucket. */
static bool send_to_all(query_round *r, size_t slot, uint64_t *sent)
{
    const size_t count = query_facts_at(r->batch, slot)->probe_count;
    for (uint32_t rank = 0; rank < (uint32_t)r->searcher->team->size; rank++, ++*sent) {
        uint32_t *probes = add_query(r, slot, rank, count);
        if (!probes) return false;
        memcpy(probes, query_probes_at(r->batch, slot), count * sizeof *probes);
    }
    return true;
}

/* An owner gets its own buckets' keys and all lower ones, which tell it the pairs that a lower rank scores.
 */
static bool send_to_bucket_owners(query_round *r, size_t slot, uint64_t *sent)
{
    const uint32_t ranks = (uint32_t)r->searcher->team->size;
    const size_t count = query_facts_at(r->batch, slot)->probe_count;
    uint32_t *keys = query_probes_at(r->batch, slot);
    sort_keys(keys, count);
    for (size_t end = 1; end <= count; end++) {
        const uint32_t rank = key_owner(keys[end - 1], ranks);
        if (end < count && key_owner(keys[end], ranks) == rank) continue;
        uint32_t *probes = add_query(r, slot, rank, end);
        if (!probes) return false;
        memcpy(probes, keys, end * sizeof *probes);
        ++*sent;
    }
    return true;
}

/* Under a threshold, a near row is taken to have the query's other terms too, in proportion to the error
 * margin.
 */
static dibit_status send_terms(query_round *r, size_t slot, buffer *own_row, buffer *terms, uint64_t *sent)
{
    const search_plan *plan = r->plan;
    const dibit_metric metric = r->scoring.metric;
    const exact_row *row = exact_query_row(r, slot, own_row);
    chosen_terms chosen;
    if (!row || choose_terms(metric, row, r->searcher->shard->term_rows,
                             (uint64_t)plan->probes * POSTINGS_FOR_A_PROBE, 2 + 2 * (uint64_t)r->goal->top,
                             terms, &chosen) != DIBIT_OK)
        return out_of_memory();
    query_facts_at(r->batch, slot)->probe_count = (uint32_t)divide_up(chosen.postings, POSTINGS_FOR_A_PROBE);
    query_head head = {query_id(&r->queries, slot), query_label(&r->queries, slot), .cutoff = INFINITY};
    if (!r->goal->top) {
        head.tail = -chosen.rest * fminf(plan->error_margin / 2 * chosen.rest / chosen.length, 1);
        head.cutoff = plain_key(metric, r->goal->limit) * 0.9999F;
    }
    for (int rank = 0; rank < r->searcher->team->size; rank++, ++*sent) {
        query_head *body = message_add(&r->searcher->routing.out[rank], (uint32_t)slot, chosen.count,
                                       sizeof head + chosen.count * sizeof(dibit_entry));
        if (!body) return out_of_memory();
        *body = head;
        memcpy(body + 1, terms->data, chosen.count * sizeof(dibit_entry));
    }
    return DIBIT_OK;
}

dibit_status send_queries(query_round *r, uint64_t most, uint64_t *sent)
{
    const searcher *s = r->searcher;
    const bool hashed = !s->shard->model->cell_count;
    buffer own_row = {0}, terms = {0};
    destination *ranks = pool_take(&r->memory, (size_t)s->team->size, sizeof *ranks);
    dibit_status status = pool_status(&r->memory);
    for (size_t slot = 0; slot < r->batch->count && *sent <= most && status == DIBIT_OK; slot++) {
        if (!usable(r, slot)) continue;
        if (r->plan->by_terms)
            status = send_terms(r, slot, &own_row, &terms, sent);
        else if (!(hashed && s->shard->has_ghosts ? send_to_bucket_owners(r, slot, sent)
                   : hashed || s->team->size == 1 ? send_to_all(r, slot, sent)
                                                  : send_to_cell_owners(r, slot, ranks, sent)))
            status = out_of_memory();
    }
    buffer_free(&own_row);
    buffer_free(&terms);
    return status;
}

static bool send_exact_row(query_round *r, size_t slot, buffer *own_row, uint64_t *sent)
{
    const exact_head head = {query_label(&r->queries, slot),
                             r->queries.limits ? r->queries.limits[r->queries.first + slot] : r->goal->limit};
    if (!exact_query_row(r, slot, own_row)) return false;
    for (int rank = 0; rank < r->searcher->team->size; rank++, ++*sent) {
        exact_head *body =
            message_add(&r->searcher->lookups.out[rank], (uint32_t)slot, 0, sizeof head + own_row->size);
        if (!body) return false;
        *body = head;
        memcpy(body + 1, own_row->data, own_row->size);
    }
    return true;
}

dibit_status send_exact_rows(query_round *r, uint64_t *sent)
{
    buffer own_row = {0};
    bool fits = true;
    for (size_t slot = 0; slot < r->batch->count && fits; slot++)
        fits = !usable(r, slot) || send_exact_row(r, slot, &own_row, sent);
    buffer_free(&own_row);
    return fits ? DIBIT_OK : out_of_memory();
}
