/* What a rank does with its own rows for other ranks' queries. */
#include <stdlib.h>
#include <string.h>

#include "query/search_steps.h"
#include "search/exhaustive.h"
#include "search/lookup.h"
#include "search/rerank.h"

enum { MESSAGES_FOR_THREADS = 64 };

/* Equal rows tie, and ties go to the lower id: so only the first `depth` of them can be in a list of that
 * depth. */
static uint32_t copy_limit(const search_goal *goal, uint32_t depth)
{
    return goal->links ? 0 : depth ? depth - 1 : UINT32_MAX;
}

static routed_query read_query(const searcher *s, const query_message *l)
{
    const query_head *v = (const query_head *)(l + 1);
    return (routed_query){.point = v + 1,
                          .probes = (const uint32_t *)((const char *)(v + 1) + s->batch.point_bytes),
                          .probe_count = l->count,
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

dibit_status scan_for_queries(searcher *s, senders from)
{
    const uint32_t depth = with_self(s->goal, s->plan->depth);
    const sweep_rules rules = {
        depth,         &s->room, depth ? 0 : s->plan->error_margin, s->goal->rule, copy_limit(s->goal, depth),
        s->goal->match};
    inbox *box = &s->arrived;
    dibit_status status = inbox_open(box, s->team, s->routing.in, from, 0);
    routed_query *routed = buffer_resize(&s->routed, box->count * sizeof *routed);
    void *lists = buffer_resize(&s->lists, depth ? box->count * shortlist_capacity(depth) * 8 : 0);
    if (status != DIBIT_OK || !routed || !lists) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) routed[i] = read_query(s, box->messages[i].head);
    status = scan_queries(&s->scanner, &rules, routed, box->count, lists);
    for (size_t i = 0; i < box->count; i++) {
        const received_message *l = &box->messages[i];
        if (status == DIBIT_OK && s->room >= 0 &&
            !reply_with_shortlist(&s->shortlisted.out[l->rank], l->head->slot, &routed[i].list))
            status = out_of_memory();
        if (!depth) free(routed[i].list.keys);
    }
    return status;
}

static bool reply_with_neighbors(searcher *s, const received_message *l, const void *list, size_t count)
{
    if (!count) return true;
    void *body = message_add(&s->lookups.out[l->rank], l->head->slot, count, count * sizeof(neighbor));
    return body && memcpy(body, list, count * sizeof(neighbor));
}

dibit_status answer_exact_rows(searcher *s)
{
    const search_goal *goal = s->goal;
    const exact_rules rules = {
        s->scoring, goal->top,  &s->room, goal->rule, copy_limit(goal, with_self(goal, goal->top)),
        s->threads, goal->match};
    page_set *pages = &s->shard->pages;
    inbox *box = &s->arrived;
    dibit_status status = inbox_open(box, s->team, s->lookups.in, FROM_ALL, 0);
    exact_query *routed = buffer_resize(&s->routed, box->count * sizeof *routed);
    if (status != DIBIT_OK || !routed) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) {
        const exact_head *v = (const exact_head *)(box->messages[i].head + 1);
        routed[i] = (exact_query){.row = (const exact_row *)(v + 1), .label = v->label, .limit = v->limit};
    }
    for (size_t index = 0; index < pages->page_count && box->count && status == DIBIT_OK; index++) {
        const page *p;
        status = pages_fetch(pages, index, PAGE_CODES | PAGE_VECTORS, &p);
        if (status == DIBIT_OK) status = search_exhaustively(&rules, p, routed, box->count);
    }
    s->exact_pairs += box->count * pages->rows;
    for (size_t i = 0; i < box->count; i++) {
        neighbor *list = (neighbor *)routed[i].found.data;
        size_t count = s->room < 0 || !list
                           ? 0
                           : neighbors_keep_best(list, routed[i].found.size / sizeof *list, goal->top);
        if (status == DIBIT_OK && !reply_with_neighbors(s, &box->messages[i], list, count))
            status = out_of_memory();
        buffer_free(&routed[i].found);
    }
    return status;
}

static dibit_status reply_with_scores(searcher *s, lookup *lookups)
{
    const inbox *box = &s->arrived;
#pragma omp parallel for num_threads(s->threads) schedule(dynamic, 256) if (box->count > MESSAGES_FOR_THREADS)
    for (size_t i = 0; i < box->count; i++)
        lookups[i].count = keep_wanted(s->goal, lookups[i].query->id, lookups[i].out, lookups[i].count);
    for (size_t i = 0; i < box->count; i++)
        if (!reply_with_neighbors(s, &box->messages[i], lookups[i].out, lookups[i].count))
            return out_of_memory();
    return DIBIT_OK;
}

static dibit_status reply_with_codes(searcher *s, const lookup *lookups)
{
    const inbox *box = &s->arrived;
    for (size_t i = 0; i < box->count; i++) {
        const size_t bytes = lookups[i].count * coded_row_bytes(s->shard->model);
        void *body = message_add(&s->lookups.out[box->messages[i].rank], box->messages[i].head->slot,
                                 lookups[i].count, bytes);
        if (!body) return out_of_memory();
        memcpy(body, lookups[i].out, bytes);
    }
    return DIBIT_OK;
}

dibit_status answer_lookups(searcher *s, bool exact)
{
    const size_t unit = exact ? sizeof(neighbor) : coded_row_bytes(s->shard->model);
    inbox *box = &s->arrived;
    dibit_status status = inbox_open(box, s->team, s->lookups.in, FROM_ALL, 0);
    size_t total = 0;
    for (size_t i = 0; i < box->count; i++) total += box->messages[i].head->count;
    lookup *lookups = buffer_resize(&s->routed, box->count * sizeof *lookups);
    char *out = buffer_resize(&s->lists, total * unit);
    if (status != DIBIT_OK || !lookups || !out) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) {
        const query_message *l = box->messages[i].head;
        const exact_row *query = exact ? (const exact_row *)(l + 1) : NULL;
        const char *places = (const char *)(l + 1) + (exact ? exact_row_size(s->scoring.queries, query) : 0);
        lookups[i] = (lookup){(const uint32_t *)places, l->count, query, out};
        out += l->count * unit;
    }
    status =
        look_up(&s->shard->pages, exact ? &s->scoring : NULL, lookups, box->count, s->threads, &s->picks);
    if (status != DIBIT_OK) return status;
    return exact ? reply_with_scores(s, lookups) : reply_with_codes(s, lookups);
}
