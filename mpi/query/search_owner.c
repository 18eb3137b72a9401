/* What a rank does with its own rows for other ranks' queries. */
#include <stdlib.h>
#include <string.h>

#include "query/search_steps.h"
#include "search/exhaustive.h"
#include "search/lookup.h"
#include "search/rerank.h"

enum { LETTERS_FOR_THREADS = 64 };

/* Equal rows tie, and ties go to the lower id: so only the first `depth` of them can be in a list of that
 * depth. */
static uint32_t copy_limit(const search_goal *goal, uint32_t depth)
{
    return goal->links ? 0 : depth ? depth - 1 : UINT32_MAX;
}

static seeker read_visit(const searcher *s, const letter *l)
{
    const visit *v = (const visit *)(l + 1);
    return (seeker){.point = v + 1,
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
    char *body = letter_add(out, slot, list->count, 2 * bytes);
    if (!body) return false;
    memcpy(body, list->keys, bytes);
    memcpy(body + bytes, list->places, bytes);
    return true;
}

dibit_status answer_visits(searcher *s, senders from)
{
    const uint32_t depth = with_self(s->goal, s->plan->depth);
    const sweep_rules rules = {
        depth,         &s->room, depth ? 0 : s->plan->optimism, s->goal->rule, copy_limit(s->goal, depth),
        s->goal->match};
    inbox *box = &s->arrived;
    dibit_status status = inbox_open(box, s->team, s->visits.in, from, 0);
    seeker *seekers = buffer_resize(&s->seekers, box->count * sizeof *seekers);
    void *lists = buffer_resize(&s->lists, depth ? box->count * shortlist_capacity(depth) * 8 : 0);
    if (status != DIBIT_OK || !seekers || !lists) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) seekers[i] = read_visit(s, box->letters[i].letter);
    status = scan_seekers(&s->scanner, &rules, seekers, box->count, lists);
    for (size_t i = 0; i < box->count; i++) {
        const opened_letter *l = &box->letters[i];
        if (status == DIBIT_OK && s->room >= 0 &&
            !reply_with_shortlist(&s->shortlisted.out[l->rank], l->letter->slot, &seekers[i].list))
            status = out_of_memory();
        if (!depth) free(seekers[i].list.keys);
    }
    return status;
}

static bool reply_with_neighbors(searcher *s, const opened_letter *l, const void *list, size_t count)
{
    if (!count) return true;
    void *body = letter_add(&s->lookups.out[l->rank], l->letter->slot, count, count * sizeof(neighbor));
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
    exact_seeker *seekers = buffer_resize(&s->seekers, box->count * sizeof *seekers);
    if (status != DIBIT_OK || !seekers) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) {
        const exact_visit *v = (const exact_visit *)(box->letters[i].letter + 1);
        seekers[i] = (exact_seeker){.row = (const exact_row *)(v + 1), .label = v->label, .limit = v->limit};
    }
    for (size_t index = 0; index < pages->page_count && box->count && status == DIBIT_OK; index++) {
        const page *p;
        status = pages_fetch(pages, index, PAGE_CODES | PAGE_VECTORS, &p);
        if (status == DIBIT_OK) status = search_exhaustively(&rules, p, seekers, box->count);
    }
    s->exact_pairs += box->count * pages->rows;
    for (size_t i = 0; i < box->count; i++) {
        neighbor *list = (neighbor *)seekers[i].found.data;
        size_t count = s->room < 0 || !list
                           ? 0
                           : neighbors_keep_best(list, seekers[i].found.size / sizeof *list, goal->top);
        if (status == DIBIT_OK && !reply_with_neighbors(s, &box->letters[i], list, count))
            status = out_of_memory();
        buffer_free(&seekers[i].found);
    }
    return status;
}

static dibit_status reply_with_scores(searcher *s, lookup *lookups)
{
    const inbox *box = &s->arrived;
#pragma omp parallel for num_threads(s->threads) schedule(dynamic, 256) if (box->count > LETTERS_FOR_THREADS)
    for (size_t i = 0; i < box->count; i++)
        lookups[i].count = keep_wanted(s->goal, lookups[i].query->id, lookups[i].out, lookups[i].count);
    for (size_t i = 0; i < box->count; i++)
        if (!reply_with_neighbors(s, &box->letters[i], lookups[i].out, lookups[i].count))
            return out_of_memory();
    return DIBIT_OK;
}

static dibit_status reply_with_codes(searcher *s, const lookup *lookups)
{
    const inbox *box = &s->arrived;
    for (size_t i = 0; i < box->count; i++) {
        const size_t bytes = lookups[i].count * coded_row_bytes(s->shard->model);
        void *body = letter_add(&s->lookups.out[box->letters[i].rank], box->letters[i].letter->slot,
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
    for (size_t i = 0; i < box->count; i++) total += box->letters[i].letter->count;
    lookup *lookups = buffer_resize(&s->seekers, box->count * sizeof *lookups);
    char *out = buffer_resize(&s->lists, total * unit);
    if (status != DIBIT_OK || !lookups || !out) return out_of_memory();

    for (size_t i = 0; i < box->count; i++) {
        const letter *l = box->letters[i].letter;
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
