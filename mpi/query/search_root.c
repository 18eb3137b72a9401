/* How a root narrows its queries' candidates down to their answers. */
#include <string.h>

#include "base/order.h"
#include "base/parallel.h"
#include "query/round.h"
#include "search/rerank.h"

enum { QUERIES_FOR_THREADS = 64 };

/* Fills starts[slots + 1] with where each query's entries begin, were all laid end to end. Passes NULL on. */
static uint64_t *entry_starts(const inbox *box, size_t slots, uint64_t *starts)
{
    if (!starts) return NULL;
    memset(starts, 0, (slots + 1) * sizeof *starts);
    for (size_t i = 0; i < box->count; i++)
        starts[box->messages[i].head->slot + 1] += box->messages[i].head->count;
    for (size_t slot = 0; slot < slots; slot++) starts[slot + 1] += starts[slot];
    return starts;
}

/* Keeps a query's best `depth` over all ranks. Ties go to the lower rank, and there to the lower place. */
static bool cut_query(const inbox *box, size_t slot, uint32_t depth, buffer *keys)
{
    received_message *first = first_message(box, slot);
    size_t total = 0;
    for (received_message *m = first; m; m = next_message(box, m)) total += m->head->count;
    if (total <= depth) return true;
    keys->size = 0;
    for (received_message *m = first; m; m = next_message(box, m))
        buffer_append(keys, m->head + 1, m->head->count * sizeof(float));
    if (keys->failed) return false;

    const float bound = select_bound((const float *)keys->data, total, depth, depth);
    size_t ties = depth - count_below((const float *)keys->data, total, bound);
    for (received_message *m = first; m; m = next_message(box, m)) {
        shortlist list = message_shortlist(m->head);
        size_t below = count_below(list.keys, list.count, bound);
        shortlist_cut_at(&list, bound, below + ties);
        ties -= list.count - below;
        m->head->count = list.count;
    }
    return true;
}

dibit_status cut_shortlists(query_round *r, uint32_t depth)
{
    bool failed = false;
    if (!depth) return DIBIT_OK;
#pragma omp parallel num_threads(r->searcher->threads)                                                       \
    reduction(|                                                                                              \
              : failed) if (r->batch->count > QUERIES_FOR_THREADS)
    {
        buffer keys = {0};
#pragma omp for
        for (size_t slot = 0; slot < r->batch->count; slot++)
            failed |= !cut_query(&r->shortlists, slot, depth, &keys);
        buffer_free(&keys);
    }
    return failed ? out_of_memory() : DIBIT_OK;
}

/* Leaves the query's best `depth` ghost rows in `out`, in order of their positions, and returns their number.
 * A row may stand there twice. */
static size_t best_ghosts(const inbox *box, size_t slot, uint32_t depth, neighbor *out)
{
    size_t count = 0;
    for (received_message *m = first_message(box, slot); m; m = next_message(box, m)) {
        const shortlist list = message_shortlist(m->head);
        for (size_t i = 0; i < list.count; i++) out[count++] = (neighbor){list.places[i], list.keys[i], 0};
    }
    if (depth && count > depth) count = neighbors_keep_best(out, count, depth);
    for (size_t i = 0; i < count; i++) out[i].key = (float)out[i].id;
    return neighbors_keep_best(out, count, 0);
}

static bool address_to_owners(query_round *r, size_t slot, neighbor *list, size_t count)
{
    const uint64_t *starts = r->searcher->shard->owned.rank_starts;
    size_t distinct = 0;
    for (size_t i = 0; i < count; i++)
        if (!distinct || list[i].id != list[distinct - 1].id) list[distinct++] = list[i];
    for (size_t first = 0, end = 0; first < distinct; first = end) {
        const size_t rank = run_holding(starts, (size_t)r->searcher->team->size, list[first].id);
        while (end < distinct && list[end].id < starts[rank + 1]) end++;
        query_message *body = message_add(&r->by_owner[rank], (uint32_t)slot, end - first,
                                          (end - first) * (sizeof(float) + sizeof(uint32_t)));
        if (!body) return false;
        const shortlist made = message_shortlist(body - 1);
        for (size_t i = first; i < end; i++) made.places[i - first] = (uint32_t)(list[i].id - starts[rank]);
    }
    return true;
}

dibit_status resolve_ghosts(query_round *r, uint32_t depth)
{
    const size_t count = r->batch->count;
    pool memory = {0};
    const uint64_t *starts =
        entry_starts(&r->shortlists, count, pool_take(&memory, count + 1, sizeof *starts));
    size_t *kept = pool_take(&memory, count, sizeof *kept);
    neighbor *all = starts ? pool_take(&memory, starts[count], sizeof *all) : NULL;
    r->by_owner = pool_take(&r->memory, (size_t)r->searcher->team->size, sizeof *r->by_owner);
    bool fits = all && kept && r->by_owner;
    if (fits) {
#pragma omp parallel for num_threads(r->searcher->threads)                                                   \
    schedule(dynamic, 256) if (count > QUERIES_FOR_THREADS)
        for (size_t slot = 0; slot < count; slot++)
            kept[slot] = best_ghosts(&r->shortlists, slot, depth, all + starts[slot]);
    }
    for (size_t slot = 0; slot < count && fits; slot++)
        fits = address_to_owners(r, slot, all + starts[slot], kept[slot]);
    pool_free(&memory);
    return fits ? inbox_open(&r->shortlists, r->searcher->team, r->by_owner, FROM_ALL, count)
                : out_of_memory();
}

/* `own_row` holds the query's exact row, or nothing. */
static bool send_lookup(query_round *r, size_t slot, const buffer *own_row)
{
    for (received_message *m = first_message(&r->shortlists, slot); m; m = next_message(&r->shortlists, m)) {
        const shortlist list = message_shortlist(m->head);
        const size_t place_bytes = list.count * sizeof *list.places;
        if (!list.count) continue;
        char *body = message_add(&r->searcher->lookups.out[m->rank], (uint32_t)slot, list.count,
                                 own_row->size + place_bytes);
        if (!body) return false;
        if (own_row->size) memcpy(body, own_row->data, own_row->size);
        memcpy(body + own_row->size, list.places, place_bytes);
    }
    return true;
}

dibit_status send_lookups(query_round *r, bool exact)
{
    buffer own_row = {0};
    bool fits = true;
    for (size_t slot = 0; slot < r->batch->count && fits; slot++)
        if (first_message(&r->shortlists, slot))
            fits = (!exact || exact_query_row(r, slot, &own_row)) && send_lookup(r, slot, &own_row);
    buffer_free(&own_row);
    return fits ? DIBIT_OK : out_of_memory();
}

static void rerank_query(const query_round *r, size_t slot, reranker *ranker)
{
    const size_t bytes = coded_row_bytes(r->searcher->shard->model);
    /* Before an exact pass, a threshold keeps what is within a standard error more than the scan allowed. */
    const bool sifts = r->plan->refine && !r->goal->top;
    received_message *asked = first_message(&r->shortlists, slot);
    reranker_start(ranker, r->batch, slot);
    for (received_message *m = first_message(&r->answers, slot); m; m = next_message(&r->answers, m)) {
        while (asked->rank != m->rank) asked = next_message(&r->shortlists, asked);
        float *keys = message_shortlist(asked->head).keys;
        char *body = (char *)(m->head + 1);
        for (size_t i = 0; i < m->head->count; i++) {
            /* A neighbour is smaller than a coded row, so it overwrites only rows already read. */
            neighbor estimate = rerank(ranker, (const coded_row *)(body + i * bytes));
            memcpy(body + i * sizeof estimate, &estimate, sizeof estimate);
            keys[i] = sifts ? plain_key(r->scoring.metric, estimate.key) -
                                  (r->plan->error_margin + 1) * estimate.error
                            : estimate.key;
        }
        if (!sifts) continue;
        shortlist list = message_shortlist(asked->head);
        shortlist_cut_at(&list, plain_key(r->scoring.metric, r->goal->limit), list.count);
        asked->head->count = list.count;
    }
}

dibit_status rerank_answers(query_round *r)
{
    const rerank_rules rules = {r->searcher->shard->model, r->searcher->estimator, r->plan->code_queries,
                                r->plan->estimator == DIBIT_ESTIMATOR_SCAN};
    bool failed = false;
#pragma omp parallel num_threads(r->searcher->threads)                                                       \
    reduction(|                                                                                              \
              : failed) if (r->batch->count > QUERIES_FOR_THREADS)
    {
        pool memory = {0};
        reranker ranker;
        reranker_init(&ranker, &rules, &memory);
        failed = memory.failed;
#pragma omp for schedule(dynamic, 64)
        for (size_t slot = 0; slot < r->batch->count; slot++)
            if (!memory.failed) rerank_query(r, slot, &ranker);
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

static size_t merge_query(const query_round *r, size_t slot, neighbor *list)
{
    const received_message *first = first_message(&r->answers, slot);
    size_t count = 0;
    for (const received_message *m = first; m; m = next_message(&r->answers, m)) {
        memcpy(list + count, m->head + 1, m->head->count * sizeof *list);
        count += m->head->count;
    }
    /* One owner's exact scores are final as they come. */
    if (first && first->next == NO_MESSAGE && r->plan->refine) return count;
    return keep_wanted(r->goal, query_id(&r->queries, slot), list, count);
}

dibit_status merge_answers(query_round *r, round_result *found)
{
    const size_t count = r->batch->count;
    uint64_t *starts =
        entry_starts(&r->answers, count, buffer_resize(&found->starts, (count + 1) * sizeof *starts));
    uint64_t *kept = pool_take(&r->memory, count, sizeof *kept);
    if (!starts || !kept) return out_of_memory();
    found->candidates = 0;
    for (size_t i = 0; i < r->shortlists.count; i++)
        found->candidates += r->shortlists.messages[i].head->count;
    neighbor *all = buffer_resize(&found->neighbors, starts[count] * sizeof *all);
    if (!all) return out_of_memory();

#pragma omp parallel for num_threads(r->searcher->threads)                                                   \
    schedule(dynamic, 256) if (count > QUERIES_FOR_THREADS)
    for (size_t slot = 0; slot < count; slot++) kept[slot] = merge_query(r, slot, all + starts[slot]);
    size_t total = 0;
    for (size_t slot = 0; slot < count; slot++) {
        memmove(all + total, all + starts[slot], kept[slot] * sizeof *all);
        starts[slot] = total;
        total += kept[slot];
    }
    starts[count] = total;
    return DIBIT_OK;
}
