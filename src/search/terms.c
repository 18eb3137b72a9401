#include "search/terms.h"

#include <stdlib.h>

#include "search/pairing.h"

enum { TERMS_AHEAD = 64 };

/* It is ranked as a neighbour is, by `key` and then by `id`. */
static neighbor ranked_term(const dibit_entry *entry, size_t place, uint64_t rows)
{
    return (neighbor){place, -fabsf(entry->value) / sqrtf((float)rows + 8), 0};
}

dibit_status choose_terms(dibit_metric metric, const exact_row *query, const uint64_t *term_rows,
                          uint64_t most_postings, uint64_t least_postings, buffer *out, chosen_terms *chosen)
{
    size_t count;
    const dibit_entry *entries = exact_entries(query, &count);
    dibit_entry *taken = buffer_resize(out, count * (sizeof *taken + sizeof(neighbor)));
    if (!taken) return out_of_memory();
    neighbor *order = (neighbor *)(taken + count);
    for (size_t i = 0; i < count; i++)
        order[i] = ranked_term(&entries[i], i, term_rows[entries[i].index % TERM_SLOTS]);
    neighbors_keep_best(order, count, 0);

    const float scale = unit_scale(metric, query);
    *chosen = (chosen_terms){.length = (float)sqrt(query->squared_length) * scale};
    for (size_t i = 0; i < count; i++) {
        const dibit_entry entry = {entries[order[i].id].index, entries[order[i].id].value * scale};
        const uint64_t rows = term_rows[entry.index % TERM_SLOTS];
        if (chosen->postings >= least_postings && chosen->postings + rows > most_postings) {
            chosen->rest += entry.value * entry.value;
        } else if (rows) {
            chosen->postings += rows;
            taken[chosen->count++] = entry;
        }
    }
    chosen->rest = sqrtf(chosen->rest);
    return DIBIT_OK;
}

static void offer(const sweep_rules *rules, const page *p, size_t row, float key, routed_query *query)
{
    shortlist *list = &query->list;
    if (!row_may_pair(rules, p, row, query) ||
        (list->count == list->capacity && !sweep_make_room(rules, list)))
        return;
    list->keys[list->count] = key;
    list->places[list->count++] = p->first + (uint32_t)row;
}

static void collect_term(const sweep_rules *rules, const page *p, const term *t, routed_query *query,
                         float *dots)
{
    const float *lengths = posted_lengths(p->postings), tail = query->tail;
    float least = fmaxf(-query->list.cutoff, 0x1p-126F);
    for (const dibit_entry *e = posted(p->postings) + t->start, *end = e + t->count; e < end; e++) {
        const float dot = dots[e->index], upper_bound = tail != 0 ? dot - tail * lengths[e->index] : dot;
        dots[e->index] = 0;
        if (upper_bound < least || !(dot > 0)) continue;
        offer(rules, p, e->index, -upper_bound, query);
        least = fmaxf(-query->list.cutoff, 0x1p-126F);
    }
}

uint64_t scan_terms(const sweep_rules *rules, const page *p, size_t fill, routed_query *query, float *dots)
{
    const dibit_entry *terms = query->point;
    const size_t count = query->probe_count;
    const term *found[TERMS_AHEAD];
    uint64_t read = 0;
    /* Looking the terms up together lets their cache misses overlap. */
    for (size_t i = 0; i < min_size(count, TERMS_AHEAD); i++) {
        found[i] = find_term(p->postings, terms[i].index);
        __builtin_prefetch(posted(p->postings) + found[i]->start);
    }
    for (size_t i = 0; i < count; i++) {
        const term *t = i < TERMS_AHEAD ? found[i] : find_term(p->postings, terms[i].index);
        add_term(p->postings, t, terms[i].value, dots);
        read += t->count;
    }
    for (size_t row = 0; row < fill; row++)
        if (!(dots[row] >= 0x1p-126F) && query->list.cutoff >= 0) offer(rules, p, row, 0, query);
    for (size_t i = 0; i < count; i++)
        collect_term(rules, p, i < TERMS_AHEAD ? found[i] : find_term(p->postings, terms[i].index), query,
                     dots);
    if (rules->depth) shortlist_cut(&query->list, rules->depth, rules->depth);
    return read;
}
