#include "search/exhaustive.h"

#include <stdlib.h>

#include "base/order.h"

/* Below this many queries, or past this dimension, where its integer sums overflow, the bound is left out. */
enum { FEW_QUERIES = 4, WIDEST_BOUNDED = 1 << 18 };

size_t exhaustive_bytes(row_shape shape)
{
    return 3 * MIB + (shape.type == DIBIT_SPARSE ? 0 : 64 * shape.dimension);
}

void exact_offer(const exact_rules *rules, exact_query *s, const page *p, size_t row, float *spare)
{
    if (rules->match && !labels_match(rules->match, s->label, p->labels[row])) return;
    const exact_row *member = page_row(p, row);
    if (!pair_allowed(rules->rule, s->row->id, member->id)) return;
    neighbor found = {.id = member->id, .key = exact_key(&rules->scoring, s->row, member, s->limit, spare)};
    if (!(found.key <= s->limit)) return;
    if (!rules->top && atomic_fetch_sub(rules->room, 1) <= 0) {
        s->limit = -INFINITY;
        return;
    }
    buffer_append(&s->found, &found, sizeof found);
    size_t count = s->found.size / sizeof found;
    if (rules->top && count >= rules->top + rules->top / 2 + 1) {
        neighbor *list = (neighbor *)s->found.data;
        s->found.size = neighbors_keep_best(list, count, rules->top) * sizeof found;
        s->limit = list[rules->top - 1].key;
    }
}

static dibit_status search_plainly(const exact_rules *rules, const page *p, exact_query *queries,
                                   size_t count)
{
    pool memory = {0};
    float *spare = pool_take(&memory, exact_spare_count(&rules->scoring), sizeof *spare);
    if (memory.failed) return out_of_memory();
    for (size_t row = 0; row < p->count; row++)
        for (size_t i = 0; i < count && p->copies[row] <= rules->copy_limit; i++)
            exact_offer(rules, &queries[i], p, row, spare);
    pool_free(&memory);
    return DIBIT_OK;
}

static dibit_status search_page(const exact_rules *rules, const page *p, exact_query *queries, size_t count)
{
    const row_shape shape = rules->scoring.members;
    dibit_status status;
    if (count < FEW_QUERIES || (shape.type != DIBIT_SPARSE && shape.dimension > WIDEST_BOUNDED))
        status = search_plainly(rules, p, queries, count);
    else if (rules->bits)
        status = search_bits(rules, p, queries, count);
    else
        status = shape.type == DIBIT_SPARSE ? search_sparse(rules, p, queries, count)
                                            : search_dense(rules, p, queries, count);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) status = buffer_status(&queries[i].found);
    return status;
}

typedef struct {
    uint64_t label, index;
} labelled_query;

/* The queries and rows of each label, as runs of `queries` and of `picks`. */
typedef struct {
    size_t count;
    uint64_t *labels;
    labelled_query *queries;
    uint32_t *starts, *picks;
} label_groups;

static size_t group_of(const label_groups *g, const page *p, size_t row, uint32_t copy_limit)
{
    const size_t group = ids_below(g->labels, g->count, p->labels[row]);
    return group < g->count && g->labels[group] == p->labels[row] && p->copies[row] <= copy_limit ? group
                                                                                                  : g->count;
}

static void group_labels(const exact_rules *rules, const page *p, const exact_query *queries, size_t count,
                         label_groups *g)
{
    for (size_t i = 0; i < count; i++) g->queries[i] = (labelled_query){g->labels[i] = queries[i].label, i};
    qsort(g->queries, count, sizeof *g->queries, compare_ids);
    g->count = sort_distinct(g->labels, count);
    /* Counts stand two places late, so that filling turns them into the starts. */
    for (size_t row = 0; row < p->count; row++) g->starts[group_of(g, p, row, rules->copy_limit) + 2]++;
    for (size_t i = 2; i <= g->count + 1; i++) g->starts[i] += g->starts[i - 1];
    for (uint32_t row = 0; row < p->count; row++)
        g->picks[g->starts[group_of(g, p, row, rules->copy_limit) + 1]++] = row;
}

/* Each label's queries meet only its rows, as a page of their own. */
static dibit_status search_by_label(const exact_rules *rules, const page *p, exact_query *queries,
                                    size_t count)
{
    pool memory = {0};
    label_groups g = {.labels = pool_take(&memory, count, sizeof *g.labels)};
    g.queries = pool_take(&memory, count, sizeof *g.queries);
    g.starts = pool_take(&memory, count + 3, sizeof *g.starts);
    g.picks = pool_take(&memory, p->count, sizeof *g.picks);
    uint32_t *no_copies = pool_take(&memory, p->count, sizeof *no_copies);
    exact_query *own = pool_take(&memory, count, sizeof *own);
    exact_rules within = *rules;
    within.match = DIBIT_MATCH_ANY;
    dibit_status status = pool_status(&memory);
    if (status == DIBIT_OK) group_labels(rules, p, queries, count, &g);
    for (size_t group = 0, first = 0, size; group < g.count && status == DIBIT_OK; group++, first += size) {
        const page part = {.count = g.starts[group + 1] - g.starts[group],
                           .copies = no_copies,
                           .vectors = p->vectors,
                           .vector_width = p->vector_width,
                           .picks = g.picks + g.starts[group]};
        for (size = 0; first + size < count && g.queries[first + size].label == g.labels[group]; size++)
            own[size] = queries[g.queries[first + size].index];
        if (part.count) status = search_page(&within, &part, own, size);
        for (size_t i = 0; i < size; i++) queries[g.queries[first + i].index] = own[i];
    }
    pool_free(&memory);
    return status;
}

dibit_status search_exhaustively(const exact_rules *rules, const page *p, exact_query *queries, size_t count)
{
    return (rules->match == DIBIT_MATCH_SAME ? search_by_label : search_page)(rules, p, queries, count);
}
