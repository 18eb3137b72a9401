/* What a rank does for its own queries. */
#include <string.h>

#include "base/parallel.h"
#include "query/search_steps.h"
#include "search/rerank.h"

enum { QUERIES_FOR_THREADS = 64 };

static bool usable(const searcher *s, size_t slot)
{
    return query_facts_at(&s->batch, slot)->state == ROW_USABLE &&
           (s->taken == ALL_LABELS ||
            is_rare_label(s->shard, query_label(&s->queries, slot)) == (s->taken == RARE_LABELS));
}

/* Starts a routed query and returns the room for its probes. */
static uint32_t *add_query(searcher *s, size_t slot, uint32_t rank, size_t probes)
{
    const query_facts *facts = query_facts_at(&s->batch, slot);
    const size_t point_bytes = s->batch.point_bytes;
    query_head *made = message_add(&s->routing.out[rank], (uint32_t)slot, probes,
                                   sizeof *made + point_bytes + probes * sizeof(uint32_t));
    if (!made) return NULL;
    /* A threshold must not lose pairs whose tails agree fully. */
    const float tail = s->shard->model->metric == DIBIT_INNER_PRODUCT ? 0 : facts->tail;
    *made =
        (query_head){.id = query_id(&s->queries, slot),
                     .label = query_label(&s->queries, slot),
                     .step = facts->step,
                     .shift = tail * tail - facts->excess,
                     .tail = -2 * (s->goal->top ? TAIL_OVERLAP : 1) * tail,
                     .cutoff = s->goal->top ? INFINITY : scan_cutoff(s->shard->model, facts, s->goal->limit)};
    memcpy(made + 1, query_point_at(&s->batch, slot), point_bytes);
    return (uint32_t *)((char *)(made + 1) + point_bytes);
}

/* For each rank, while one query is sent. */
typedef struct {
    uint32_t *next_probe;
    uint32_t probes;
    uint32_t listed; /* entry i holds the i-th rank that the query goes to */
} destination;

static size_t list_destinations(const searcher *s, const uint32_t *probes, size_t count, destination *ranks)
{
    uint32_t(*owners)[2] = s->shard->owners;
    size_t listed = 0;
    for (size_t p = 0; p < count; p++)
        for (uint32_t rank = owners[probes[p]][0], end = owners[probes[p]][1]; rank < end; rank++)
            if (!ranks[rank].probes++) ranks[listed++].listed = rank;
    for (uint32_t rank = 0; s->broadcast && listed < (size_t)s->team->size; rank++)
        if (!ranks[rank].probes) ranks[listed++].listed = rank;
    return listed;
}

static bool send_to_cell_owners(searcher *s, size_t slot, destination *ranks, uint64_t *sent)
{
    uint32_t(*owners)[2] = s->shard->owners;
    const uint32_t *probes = query_probes_at(&s->batch, slot);
    const size_t count = query_facts_at(&s->batch, slot)->probe_count,
                 listed = list_destinations(s, probes, count, ranks);
    for (size_t i = 0; i < listed; i++) {
        destination *to = &ranks[ranks[i].listed];
        to->next_probe = add_query(s, slot, ranks[i].listed, to->probes);
        to->probes = 0;
        if (!to->next_probe) return false;
    }
    for (size_t p = 0; p < count; p++)
        for (uint32_t rank = owners[probes[p]][0], end = owners[probes[p]][1]; rank < end; rank++)
            *ranks[rank].next_probe++ = probes[p];
    *sent += listed;
    return true;
}

/* Every rank has hash tables of its own rows, and so a part of every bucket. */
static bool send_to_all(searcher *s, size_t slot, uint64_t *sent)
{
    const size_t count = query_facts_at(&s->batch, slot)->probe_count;
    for (uint32_t rank = 0; rank < (uint32_t)s->team->size; rank++, ++*sent) {
        uint32_t *probes = add_query(s, slot, rank, count);
        if (!probes) return false;
        memcpy(probes, query_probes_at(&s->batch, slot), count * sizeof *probes);
    }
    return true;
}

static const exact_row *make_exact_row(searcher *s, size_t slot)
{
    s->exact_rows.size = 0;
    return exact_row_append(&s->exact_rows, s->queries.rows, s->queries.first + slot,
                            query_id(&s->queries, slot));
}

/* Under a threshold, a near row is taken to have the query's other terms too, in proportion to the error
 * margin.
 */
static dibit_status send_terms(searcher *s, size_t slot, uint64_t *sent)
{
    const search_plan *plan = s->plan;
    const dibit_metric metric = s->scoring.metric;
    const exact_row *row = make_exact_row(s, slot);
    chosen_terms chosen;
    if (!row || choose_terms(metric, row, s->shard->term_rows, (uint64_t)plan->probes * POSTINGS_FOR_A_PROBE,
                             2 + 2 * (uint64_t)s->goal->top, &s->tallies, &chosen) != DIBIT_OK)
        return out_of_memory();
    query_facts_at(&s->batch, slot)->probe_count = (uint32_t)divide_up(chosen.postings, POSTINGS_FOR_A_PROBE);
    query_head head = {query_id(&s->queries, slot), query_label(&s->queries, slot), .cutoff = INFINITY};
    if (!s->goal->top) {
        head.tail = -chosen.rest * fminf(plan->error_margin / 2 * chosen.rest / chosen.length, 1);
        head.cutoff = plain_key(metric, s->goal->limit) * 0.9999F;
    }
    for (int rank = 0; rank < s->team->size; rank++, ++*sent) {
        query_head *body = message_add(&s->routing.out[rank], (uint32_t)slot, chosen.count,
                                       sizeof head + chosen.count * sizeof(dibit_entry));
        if (!body) return out_of_memory();
        *body = head;
        memcpy(body + 1, s->tallies.data, chosen.count * sizeof(dibit_entry));
    }
    return DIBIT_OK;
}

dibit_status send_queries(searcher *s, uint64_t most, uint64_t *sent)
{
    if (s->plan->by_terms) {
        dibit_status status = DIBIT_OK;
        for (size_t slot = 0; slot < s->batch.count && *sent <= most && status == DIBIT_OK; slot++)
            if (usable(s, slot)) status = send_terms(s, slot, sent);
        return status;
    }
    destination *ranks = buffer_resize(&s->tallies, (size_t)s->team->size * sizeof *ranks);
    if (!ranks) return out_of_memory();
    memset(ranks, 0, s->tallies.size);
    const bool to_all = !s->shard->model->cell_count || s->team->size == 1;
    for (size_t slot = 0; slot < s->batch.count && *sent <= most; slot++)
        if (usable(s, slot) &&
            !(to_all ? send_to_all(s, slot, sent) : send_to_cell_owners(s, slot, ranks, sent)))
            return out_of_memory();
    return DIBIT_OK;
}

dibit_status send_exact_rows(searcher *s, uint64_t *sent)
{
    for (size_t slot = 0; slot < s->batch.count; slot++) {
        if (!usable(s, slot)) continue;
        const exact_row *row = make_exact_row(s, slot);
        const exact_head head = {query_label(&s->queries, slot),
                                 s->queries.limits ? s->queries.limits[s->queries.first + slot]
                                                   : s->goal->limit};
        for (int rank = 0; rank < s->team->size; rank++, ++*sent) {
            exact_head *body =
                row ? message_add(&s->lookups.out[rank], (uint32_t)slot, 0, sizeof head + s->exact_rows.size)
                    : NULL;
            if (!body) return out_of_memory();
            *body = head;
            memcpy(body + 1, row, s->exact_rows.size);
        }
    }
    return DIBIT_OK;
}

/* Keeps a query's best `depth` over all ranks. Ties go to the lower rank, and there to the lower place. */
static bool cut_query(const inbox *box, size_t slot, uint32_t depth, buffer *keys)
{
    received_message *first = first_message(box, slot);
    size_t total = 0;
    for (received_message *l = first; l; l = next_message(box, l)) total += l->head->count;
    if (total <= depth) return true;
    keys->size = 0;
    for (received_message *l = first; l; l = next_message(box, l))
        buffer_append(keys, l->head + 1, l->head->count * sizeof(float));
    if (keys->failed) return false;

    const float bound = select_bound((const float *)keys->data, total, depth, depth);
    size_t ties = depth - count_below((const float *)keys->data, total, bound);
    for (received_message *l = first; l; l = next_message(box, l)) {
        shortlist list = message_shortlist(l->head);
        size_t below = count_below(list.keys, list.count, bound);
        shortlist_cut_at(&list, bound, below + ties);
        ties -= list.count - below;
        l->head->count = list.count;
    }
    return true;
}

dibit_status cut_shortlists(searcher *s, uint32_t depth)
{
    bool failed = false;
    if (!depth) return DIBIT_OK;
#pragma omp parallel num_threads(s->threads) reduction(| : failed) if (s->batch.count > QUERIES_FOR_THREADS)
    {
        buffer keys = {0};
#pragma omp for
        for (size_t slot = 0; slot < s->batch.count; slot++)
            failed |= !cut_query(&s->shortlists, slot, depth, &keys);
        buffer_free(&keys);
    }
    return failed ? out_of_memory() : DIBIT_OK;
}

dibit_status send_lookups(searcher *s, bool exact)
{
    for (size_t slot = 0; slot < s->batch.count; slot++) {
        received_message *l = first_message(&s->shortlists, slot);
        const exact_row *row = exact && l ? make_exact_row(s, slot) : NULL;
        if (exact && l && !row) return out_of_memory();
        for (; l; l = next_message(&s->shortlists, l)) {
            const shortlist list = message_shortlist(l->head);
            const size_t row_bytes = row ? s->exact_rows.size : 0,
                         place_bytes = list.count * sizeof *list.places;
            if (!list.count) continue;
            char *body =
                message_add(&s->lookups.out[l->rank], (uint32_t)slot, list.count, row_bytes + place_bytes);
            if (!body) return out_of_memory();
            if (row) memcpy(body, row, row_bytes);
            memcpy(body + row_bytes, list.places, place_bytes);
        }
    }
    return DIBIT_OK;
}

static void rerank_query(const searcher *s, size_t slot, reranker *r)
{
    const size_t bytes = coded_row_bytes(s->shard->model);
    /* Before an exact pass, a threshold keeps what is within a standard error more than the scan allowed. */
    const bool sifts = s->plan->refine && !s->goal->top;
    received_message *asked = first_message(&s->shortlists, slot);
    reranker_start(r, &s->batch, slot);
    for (received_message *l = first_message(&s->answers, slot); l; l = next_message(&s->answers, l)) {
        while (asked->rank != l->rank) asked = next_message(&s->shortlists, asked);
        float *keys = message_shortlist(asked->head).keys;
        char *body = (char *)(l->head + 1);
        for (size_t i = 0; i < l->head->count; i++) {
            /* A neighbour is smaller than a coded row, so it overwrites only rows already read. */
            neighbor estimate = rerank(r, (const coded_row *)(body + i * bytes));
            memcpy(body + i * sizeof estimate, &estimate, sizeof estimate);
            keys[i] = sifts ? plain_key(s->scoring.metric, estimate.key) -
                                  (s->plan->error_margin + 1) * estimate.error
                            : estimate.key;
        }
        if (!sifts) continue;
        shortlist list = message_shortlist(asked->head);
        shortlist_cut_at(&list, plain_key(s->scoring.metric, s->goal->limit), list.count);
        asked->head->count = list.count;
    }
}

dibit_status rerank_answers(searcher *s)
{
    const rerank_rules rules = {s->shard->model, s->estimator, s->plan->code_queries,
                                s->plan->estimator == DIBIT_ESTIMATOR_SCAN};
    bool failed = false;
#pragma omp parallel num_threads(s->threads) reduction(| : failed) if (s->batch.count > QUERIES_FOR_THREADS)
    {
        pool memory = {0};
        reranker r;
        reranker_init(&r, &rules, &memory);
        failed = memory.failed;
#pragma omp for schedule(dynamic, 64)
        for (size_t slot = 0; slot < s->batch.count; slot++)
            if (!memory.failed) rerank_query(s, slot, &r);
        pool_free(&memory);
    }
    return failed ? out_of_memory() : DIBIT_OK;
}

size_t keep_wanted(const search_goal *goal, uint64_t query, neighbor *list, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        list[kept] = list[i];
        kept += list[i].key <= goal->limit && pair_allowed(goal->rule, query, list[i].id);
    }
    return neighbors_keep_best(list, kept, goal->top);
}

static size_t merge_query(const searcher *s, size_t slot, neighbor *list)
{
    const received_message *first = first_message(&s->answers, slot);
    size_t count = 0;
    for (const received_message *l = first; l; l = next_message(&s->answers, l)) {
        memcpy(list + count, l->head + 1, l->head->count * sizeof *list);
        count += l->head->count;
    }
    /* One owner's exact scores are final as they come. */
    if (first && first->next == NO_MESSAGE && s->plan->refine) return count;
    return keep_wanted(s->goal, query_id(&s->queries, slot), list, count);
}

dibit_status merge_answers(searcher *s)
{
    const size_t count = s->batch.count;
    uint64_t *starts = buffer_resize(&s->starts, (count + 1) * sizeof *starts);
    uint64_t *kept = buffer_resize(&s->tallies, count * sizeof *kept);
    if (!starts || !kept) return out_of_memory();
    memset(starts, 0, s->starts.size);
    for (size_t i = 0; i < s->answers.count; i++)
        starts[s->answers.messages[i].head->slot + 1] += s->answers.messages[i].head->count;
    for (size_t slot = 0; slot < count; slot++) starts[slot + 1] += starts[slot];
    neighbor *all = buffer_resize(&s->neighbors, starts[count] * sizeof *all);
    if (!all) return out_of_memory();

#pragma omp parallel for num_threads(s->threads) schedule(dynamic, 256) if (count > QUERIES_FOR_THREADS)
    for (size_t slot = 0; slot < count; slot++) kept[slot] = merge_query(s, slot, all + starts[slot]);
    size_t total = 0;
    for (size_t slot = 0; slot < count; slot++) {
        memmove(all + total, all + starts[slot], kept[slot] * sizeof *all);
        starts[slot] = total;
        total += kept[slot];
    }
    starts[count] = total;
    return DIBIT_OK;
}
