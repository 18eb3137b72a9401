/* The recall of a join, measured on what it has really found for the sample. */
#include <stdlib.h>

#include "base/order.h"
#include "tuning/join_truth.h"

recall_measure truth_recall(const join_truth *truth, sample_use use, const double *found)
{
    recall_measure total = {.recall = NAN, .error = NAN, .low = NAN, .high = NAN}, rows = {0};
    for (size_t i = 0; i < truth->count; i++)
        if (truth->rows[i].use & use)
            tally_query(&rows.sums, found[i], (double)truth->rows[i].pairs, truth->rows[i].weight);
    measure_add(&total, &rows);
    return total;
}

static bool is_listed(const join_truth *truth, size_t index, uint64_t id)
{
    bool listed = false;
    for (size_t i = 0; i < truth->rows[index].listed; i++)
        listed |= truth->neighbors[index * truth->width + i].id == id;
    return listed;
}

static dibit_status count_in_lists(const join_truth *truth, found_store *store, uint64_t *hits)
{
    const home *h = store->home;
    for (size_t index = 0; index < truth->count; index++) {
        const candidate *list;
        if (home_rank(h, truth->ids[index]) != h->job->team->rank) continue;
        dibit_status status = found_lists(store, home_place(h, truth->ids[index]), 1, &list);
        if (status != DIBIT_OK) return status;
        for (size_t i = 0; i < truth->top && list[i].packed; i++)
            hits[index] += truth->by_list ? is_listed(truth, index, candidate_id(&list[i]))
                                          : list[i].key <= truth->rows[index].worst;
    }
    return DIBIT_OK;
}

enum { FILTER_BITS = 1 << 17 };

/* The pairs of one bin that have a sampled end, with repeats. */
typedef struct {
    const join_truth *truth;
    bool both_ends;
    uint8_t filter[FILTER_BITS / 8]; /* by the low bits of the sampled ids */
    buffer pairs;                    /* known_pair: a place in the sample, and the other row */
} pair_count;

static int compare_pairs(const void *a, const void *b)
{
    const int order = compare_ids(&((const known_pair *)a)->query, &((const known_pair *)b)->query);
    return order ? order : compare_ids(&((const known_pair *)a)->member, &((const known_pair *)b)->member);
}

static void note_end(pair_count *c, uint64_t id, uint64_t other)
{
    if (!(c->filter[id % FILTER_BITS / 8] >> id % 8 & 1)) return;
    const uint64_t *sampled = bsearch(&id, c->truth->ids, c->truth->count, sizeof id, compare_ids);
    if (sampled)
        buffer_append(&c->pairs, &(known_pair){(uint64_t)(sampled - c->truth->ids), other},
                      sizeof(known_pair));
}

static dibit_status note_pairs(void *context, const void *records, size_t count)
{
    pair_count *c = context;
    for (const found_pair *pair = records; count--; pair++) {
        note_end(c, pair->row, candidate_id(&pair->candidate));
        if (c->both_ends) note_end(c, candidate_id(&pair->candidate), pair->row);
    }
    return buffer_status(&c->pairs);
}

static dibit_status count_in_bins(const join_truth *truth, bool self, found_store *store, uint64_t *hits)
{
    pair_count c = {.truth = truth, .both_ends = self};
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < truth->count; i++)
        c.filter[truth->ids[i] % FILTER_BITS / 8] |= 1U << truth->ids[i] % 8;
    for (size_t bin = 0; bin < store->arrived.count && status == DIBIT_OK; bin++) {
        c.pairs.size = 0;
        status = found_read_bin(store, bin, note_pairs, &c);
        known_pair *pairs = (known_pair *)c.pairs.data;
        const size_t count = c.pairs.size / sizeof *pairs;
        if (count) qsort(pairs, count, sizeof *pairs, compare_pairs);
        for (size_t i = 0; i < count; i++)
            hits[pairs[i].query] += (!i || compare_pairs(&pairs[i - 1], &pairs[i])) &&
                                    (!truth->by_list || is_listed(truth, pairs[i].query, pairs[i].member));
    }
    buffer_free(&c.pairs);
    return status;
}

static double pairs_found(const join_truth *truth, size_t index, uint64_t hits)
{
    const true_row *row = &truth->rows[index];
    const double each = truth->by_list && row->listed ? (double)row->pairs / row->listed : 1;
    return fmin((double)hits * each, (double)row->pairs);
}

dibit_status count_found(const join_truth *truth, join_rows *rows, found_store *store, double *found)
{
    pool memory = {0};
    uint64_t *hits = pool_take(&memory, truth->count, sizeof *hits);
    dibit_status status = !hits        ? out_of_memory()
                          : store->top ? count_in_lists(truth, store, hits)
                                       : count_in_bins(truth, is_self_join(rows), store, hits);
    status = agree(rows->job->team, status);
    if (status == DIBIT_OK) team_sum_each(rows->job->team, hits, truth->count);
    for (size_t i = 0; i < truth->count && hits; i++) found[i] = pairs_found(truth, i, hits[i]);
    pool_free(&memory);
    return status;
}

dibit_status watch_open(team *t, const join_truth *truth, group_watch *w)
{
    for (size_t i = 0; i < truth->count; i++) w->count += 1 + truth->rows[i].listed;
    w->ids = pool_take(&w->memory, w->count, sizeof *w->ids);
    w->groups = pool_take(&w->memory, w->count, sizeof *w->groups);
    w->count = 0;
    for (size_t i = 0; i < truth->count && !w->memory.failed; i++) {
        w->ids[w->count++] = truth->ids[i];
        for (size_t n = 0; n < truth->rows[i].listed; n++)
            w->ids[w->count++] = truth->neighbors[i * truth->width + n].id;
    }
    w->count = sort_distinct(w->ids, w->count);
    return agree(t, pool_status(&w->memory));
}

void watch_groups(group_watch *w, const dibit_results *groups)
{
    for (size_t i = ids_below(w->ids, w->count, groups->first_query);
         i < w->count && w->ids[i] - groups->first_query < groups->query_count; i++)
        w->groups[i] = groups->ids[w->ids[i] - groups->first_query];
}

void count_grouped(team *t, const join_truth *truth, group_watch *w, double *found)
{
    team_sum_each(t, w->groups, w->count);
    for (size_t i = 0; i < truth->count; i++) {
        const uint64_t own = w->groups[ids_below(w->ids, w->count, truth->ids[i])];
        uint64_t hits = 0;
        for (size_t n = 0; n < truth->rows[i].listed; n++)
            hits += w->groups[ids_below(w->ids, w->count, truth->neighbors[i * truth->width + n].id)] == own;
        found[i] = pairs_found(truth, i, hits);
    }
}
