/* What a rank does with its own rows for other ranks' queries. */
#include <stdlib.h>
#include <string.h>

#include "query/round.h"
#include "search/exhaustive.h"
#include "search/lookup.h"
#include "search/rerank.h"
#include "tables/buckets.h"

enum { MESSAGES_FOR_THREADS = 64 };

/* Equal rows tie, and ties go to the lower id: so only the first `depth` of them can be in a list of that
 * depth. */
static uint32_t copy_limit(const search_goal *goal, uint32_t depth)
{
    return goal->links ? 0 : depth ? depth - 1 : UINT32_MAX;
}

static routed_query read_query(const query_round *r, const query_message *m)
{
    const query_head *v = (const query_head *)(m + 1);
    return (routed_query){.point = v + 1,
                          .probes = (const uint32_t *)((const char *)(v + 1) + r->batch->point_bytes),
                          .probe_count = m->count,
                          .step = v->step,
                          .shift = v->shift,
                          .tail = v->tail,
                          .id = v->id,
                          .label = v->label,
                          .list = {.cutoff = v->cutoff}};
}

static bool reply_with_shortlist(buffer *out, uint32_t slot, const shortlist *list)
{
    const size_t bytes = list->count * sizeof *list->keys;
    if (!list->count) return true;
    char *body = message_add(out, slot, list->count, 2 * bytes);
    if (!body) return false;
    memcpy(body, list->keys, bytes);
    memcpy(body + bytes, list->places, bytes);
    return true;
}

static dibit_status scan_inbox(query_round *r, const inbox *box, arena *memory)
{
    searcher *s = r->searcher;
    const uint32_t depth = scan_depth(r->goal, r->plan);
    const sweep_rules rules = {
        depth,         &r->room, depth ? 0 : r->plan->error_margin, r->goal->rule, copy_limit(r->goal, depth),
        r->goal->match};
    const scan_source source = {.pages = &r->scanned->pages,
                                .cell_starts = r->scanned->cell_starts,
                                .first_position = r->scanned->rank_starts[s->team->rank],
                                .first_key =
                                    r->scanned == &s->shard->ghosts
                                        ? first_owned_key((uint32_t)s->team->rank, (uint32_t)s->team->size)
                                        : 0,
                                .estimator = s->estimator,
                                .by_terms = r->plan->by_terms};
    routed_query *routed = arena_take(memory, box->count, sizeof *routed);
    if (!routed) return out_of_memory();
    for (size_t i = 0; i < box->count; i++) routed[i] = read_query(r, box->messages[i].head);
    dibit_status status = scan_queries(&s->scanner, &source, &rules, routed, box->count, memory);
    for (size_t i = 0; i < box->count; i++) {
        const received_message *m = &box->messages[i];
        if (status == DIBIT_OK && r->room >= 0 &&
            !reply_with_shortlist(&s->shortlisted.out[m->rank], m->head->slot, &routed[i].list))
            status = out_of_memory();
        if (!depth) free(routed[i].list.keys);
    }
    return status;
}

static bool reply_with_neighbors(query_round *r, const received_message *m, const void *list, size_t count)
{
    if (!count) return true;
    void *body =
        message_add(&r->searcher->lookups.out[m->rank], m->head->slot, count, count * sizeof(neighbor));
    return body && memcpy(body, list, count * sizeof(neighbor));
}

static dibit_status search_inbox(query_round *r, const inbox *box, arena *memory)
{
    const search_goal *goal = r->goal;
    const exact_rules rules = {r->scoring,
                               goal->top,
                               &r->room,
                               goal->rule,
                               copy_limit(goal, with_self(goal, goal->top)),
                               r->searcher->threads,
                               goal->match,
                               r->searcher->shard->sliced_bits};
    page_set *pages = &r->searcher->shard->owned.pages;
    exact_query *routed = arena_take(memory, box->count, sizeof *routed);
    dibit_status status = DIBIT_OK;
    if (!routed) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) {
        const exact_head *v = (const exact_head *)(box->messages[i].head + 1);
        routed[i] = (exact_query){.row = (const exact_row *)(v + 1), .label = v->label, .limit = v->limit};
    }
    for (size_t index = 0; index < pages->page_count && box->count && status == DIBIT_OK; index++) {
        const page *p;
        status = pages_fetch(pages, index, PAGE_CODES | PAGE_VECTORS, &p);
        if (status == DIBIT_OK) status = search_exhaustively(&rules, p, routed, box->count);
    }
    r->searcher->exact_pairs += box->count * pages->rows;
    for (size_t i = 0; i < box->count; i++) {
        neighbor *list = (neighbor *)routed[i].found.data;
        size_t count = r->room < 0 || !list
                           ? 0
                           : neighbors_keep_best(list, routed[i].found.size / sizeof *list, goal->top);
        if (status == DIBIT_OK && !reply_with_neighbors(r, &box->messages[i], list, count))
            status = out_of_memory();
        buffer_free(&routed[i].found);
    }
    return status;
}

static dibit_status reply_with_scores(query_round *r, const inbox *box, lookup *lookups)
{
#pragma omp parallel for num_threads(r->searcher->threads)                                                   \
    schedule(dynamic, 256) if (box->count > MESSAGES_FOR_THREADS)
    for (size_t i = 0; i < box->count; i++)
        lookups[i].count = keep_wanted(r->goal, lookups[i].query->id, lookups[i].out, lookups[i].count);
    for (size_t i = 0; i < box->count; i++)
        if (!reply_with_neighbors(r, &box->messages[i], lookups[i].out, lookups[i].count))
            return out_of_memory();
    return DIBIT_OK;
}

static dibit_status reply_with_codes(query_round *r, const inbox *box, const lookup *lookups)
{
    for (size_t i = 0; i < box->count; i++) {
        const size_t bytes = lookups[i].count * coded_row_bytes(r->searcher->shard->model);
        void *body = message_add(&r->searcher->lookups.out[box->messages[i].rank],
                                 box->messages[i].head->slot, lookups[i].count, bytes);
        if (!body) return out_of_memory();
        memcpy(body, lookups[i].out, bytes);
    }
    return DIBIT_OK;
}

static dibit_status look_up_inbox(query_round *r, const inbox *box, bool exact, arena *memory)
{
    shard *rows = r->searcher->shard;
    const size_t unit = exact ? sizeof(neighbor) : coded_row_bytes(rows->model);
    size_t total = 0;
    for (size_t i = 0; i < box->count; i++) total += box->messages[i].head->count;
    lookup *lookups = arena_take(memory, box->count, sizeof *lookups);
    char *out = arena_take(memory, total, unit);
    if (!lookups || !out) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) {
        const query_message *m = box->messages[i].head;
        const exact_row *query = exact ? (const exact_row *)(m + 1) : NULL;
        const char *places = (const char *)(m + 1) + (exact ? exact_row_size(r->scoring.queries, query) : 0);
        lookups[i] = (lookup){(const uint32_t *)places, m->count, query, out};
        out += m->count * unit;
    }
    const dibit_status status = look_up(&rows->owned.pages, exact ? &r->scoring : NULL, lookups, box->count,
                                        r->searcher->threads, memory);
    if (status != DIBIT_OK) return status;
    return exact ? reply_with_scores(r, box, lookups) : reply_with_codes(r, box, lookups);
}

typedef enum { SCAN, EXACT_SEARCH, CODES, SCORES } request_kind;

static dibit_status answer(query_round *r, request_kind kind, const exchange *transfer, senders from)
{
    inbox box = {0};
    arena *memory = &r->searcher->answering;
    dibit_status status = inbox_open(&box, transfer->team, transfer->in, from, 0);
    if (status == DIBIT_OK)
        status = kind == SCAN           ? scan_inbox(r, &box, memory)
                 : kind == EXACT_SEARCH ? search_inbox(r, &box, memory)
                                        : look_up_inbox(r, &box, kind == SCORES, memory);
    arena_reset(memory);
    inbox_free(&box);
    return status;
}

dibit_status scan_for_queries(query_round *r, senders from)
{
    return answer(r, SCAN, &r->searcher->routing, from);
}

dibit_status answer_exact_rows(query_round *r)
{
    return answer(r, EXACT_SEARCH, &r->searcher->lookups, FROM_ALL);
}

dibit_status serve_codes(void *context, exchange *lookups)
{
    return answer(context, CODES, lookups, FROM_ALL);
}

dibit_status serve_scores(void *context, exchange *lookups)
{
    return answer(context, SCORES, lookups, FROM_ALL);
}
