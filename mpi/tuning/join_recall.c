/* The recall of a join, measured on what it has really found for the sample. */
#include <stdlib.h>

#include "base/order.h"
#include "join/crowds.h"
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

static dibit_status count_in_lists(const join_truth *truth, found_store *store, neighbor *list,
                                   uint64_t *hits)
{
    const home *h = store->home;
    for (size_t index = 0, count; index < truth->count; index++) {
        if (!is_home(h, truth->ids[index])) continue;
        const dibit_status status = found_in_list(store, truth->ids[index], list, &count);
        if (status != DIBIT_OK) return status;
        for (size_t i = 0; i < min_size(count, truth->top); i++)
            hits[index] += truth->by_list ? is_listed(truth, index, list[i].id)
                                          : list[i].key <= truth->rows[index].worst;
        /* Its equals are its neighbours. */
        if (has_bit(h->surplus, home_place(h, truth->ids[index]))) hits[index] = truth->rows[index].listed;
    }
    return DIBIT_OK;
}

dibit_status share_blurred(const join_truth *truth, join_rows *rows, double *share)
{
    const home *h = query_home(rows);
    dibit_status status = DIBIT_OK;
    uint64_t blurred = 0;
    for (size_t index = 0; index < truth->count && status == DIBIT_OK; index++) {
        const uint8_t *code;
        if (!is_home(h, truth->ids[index]) || truth->rows[index].listed < truth->top) continue;
        status = array_read_run(&h->codes, home_row(h, truth->ids[index]), &h->spaces->codes, &code);
        blurred += status == DIBIT_OK && 2 * key_to_tile(rows->space.metric, truth->rows[index].worst) <
                                             blurred_key((const tile_point *)code);
    }
    *share = (double)team_sum(rows->job->team, blurred) / (double)max_size(truth->count, 1);
    return agree(rows->job->team, status);
}

/* Where the truth has no room for all the ties, a rough key this near the last one's counts as one. */
#define NEARLY_TIED 1.01F

static void survey_list(const join_truth *truth, size_t index, const join_rows *rows, const tile_entry *list,
                        uint64_t *ids, const list_survey *survey)
{
    const true_row *row = &truth->rows[index];
    const size_t known = row->listed + row->tied;
    const float tie =
        row->tied == MOST_TIES ? NEARLY_TIED * key_to_tile(rows->space.metric, row->worst) : -INFINITY;
    for (size_t i = 0; i < known; i++) ids[i] = truth->neighbors[index * truth->width + i].id;
    sort_distinct(ids, known);
    for (size_t place = 0; place < rows->shape.depth && survey->found[index] < row->listed; place++) {
        const uint64_t id = entry_id(list[place]);
        if (!bsearch(&id, ids, known, sizeof id, compare_ids) && entry_key(list[place]) > tie) continue;
        survey->found[index]++;
        survey->places[place] += !survey->crowded[index];
    }
}

dibit_status survey_lists(const join_truth *truth, join_rows *rows, bool marked, const list_survey *survey)
{
    const home *h = query_home(rows);
    pool memory = {0};
    uint64_t *ids = pool_take(&memory, truth->width, sizeof *ids);
    dibit_status status = pool_status(&memory);
    memset(survey->places, 0, rows->shape.depth * sizeof *survey->places);
    for (size_t index = 0; index < truth->count && status == DIBIT_OK; index++) {
        const home_block row = home_row(h, truth->ids[index]);
        const tile_entry *list;
        const uint8_t *code;
        survey->found[index] = 0;
        survey->crowded[index] = 0;
        if (!is_home(h, row.first)) continue;
        status = array_read_run(&rows->lists, row, &h->spaces->lists, &list);
        if (status == DIBIT_OK) status = array_read_run(&h->codes, row, &h->spaces->codes, &code);
        if (status != DIBIT_OK) break;
        survey->crowded[index] =
            marked ? has_bit(rows->crowded, row.place) : is_crowded(&rows->shape, code, list);
        if (has_bit(h->surplus, row.place))
            survey->found[index] = truth->rows[index].listed;
        else
            survey_list(truth, index, rows, list, ids, survey);
    }
    pool_free(&memory);
    status = agree(rows->job->team, status);
    if (status != DIBIT_OK) return status;
    team_sum_doubles(rows->job->team, survey->found, truth->count);
    team_sum_each(rows->job->team, survey->crowded, truth->count);
    team_sum_each(rows->job->team, survey->places, rows->shape.depth);
    return status;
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
        note_end(c, pair->row, pair_neighbor(pair).id);
        if (c->both_ends) note_end(c, pair_neighbor(pair).id, pair->row);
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

dibit_status count_found(const join_truth *truth, found_store *store, double *found)
{
    const join_rows *rows = store->rows;
    pool memory = {0};
    uint64_t *hits = pool_take(&memory, truth->count, sizeof *hits);
    neighbor *list = pool_take(&memory, rows->shape.depth, sizeof *list);
    dibit_status status = !hits || !list    ? out_of_memory()
                          : rows->shape.top ? count_in_lists(truth, store, list, hits)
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
