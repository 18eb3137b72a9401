#include "tuning/recall.h"

#include <stdlib.h>

#include "base/interval.h"
#include "base/order.h"

/* Of a threshold's pairs, a query's nearest so many are remembered by id. Exact scores need only the count.
 */
enum { REMEMBERED = 256 };
enum { SCOUTED_CELLS = 8 };

typedef struct {
    uint64_t start, listed, count, compared;
    float worst; /* the key of the last true neighbour: any row as near counts, so that ties are fair */
} true_list;

/* `list` is best first, and may go on past the true neighbours with rows that tie with the last. */
static dibit_status add_truth(recall_sample *sample, const neighbor *list, size_t listed, size_t count,
                              uint64_t compared)
{
    true_list facts = {sample->truth.size / sizeof *list, listed, count, compared,
                       count ? list[count - 1].key : -INFINITY};
    buffer_append(&sample->facts, &facts, sizeof facts);
    buffer_append(&sample->truth, list, listed * sizeof *list);
    if (sample->facts.failed || sample->truth.failed) return out_of_memory();
    if (listed) qsort((neighbor *)sample->truth.data + facts.start, listed, sizeof *list, compare_ids);
    return DIBIT_OK;
}

/* A sample whose true neighbours are being found. */
typedef struct {
    recall_sample *sample;
    const shard *shard;
    float *limits; /* for each query, the key of its last neighbour so far */
} truth_search;

static float last_key(const search_goal *goal, const neighbor *list, size_t count)
{
    return goal->top && count == goal->top ? list[count - 1].key : goal->limit;
}

static dibit_status read_truth(void *context, const round_result *found, size_t done)
{
    const truth_search *s = context;
    recall_sample *sample = s->sample;
    dibit_status status = DIBIT_OK;
    for (size_t slot = 0; slot < found->batch.count && status == DIBIT_OK; slot++) {
        const neighbor *list;
        size_t count = found_for(found, slot, &list);
        const float limit = last_key(&sample->goal, list, count);
        status = add_truth(sample, list, sample->goal.top ? count : min_size(count, REMEMBERED), count,
                           rows_long_enough(s->shard, row_length(&sample->rows, done + slot), limit));
    }
    return status;
}

static query_rows rows_of(const recall_sample *sample)
{
    return (query_rows){.rows = &sample->rows,
                        .count = sample->rows.count,
                        .form = sample->form,
                        .ids = (const uint64_t *)sample->ids.data,
                        .labels = (const uint64_t *)sample->labels.data.data};
}

static void sum_up(team *t, recall_sample *sample)
{
    uint64_t sums[4] = {sample->rows.count};
    for (size_t at = 0; at < sample->facts.size; at += sizeof(true_list)) {
        const true_list *facts = (const true_list *)(sample->facts.data + at);
        sums[1] += facts->count;
        sums[2] += facts->count > 0;
        sums[3] += facts->compared;
    }
    team_sum_each(t, sums, 4);
    sample->size = sums[0];
    sample->pairs = sums[1];
    sample->answered = sums[2];
    sample->compared = sums[3];
}

static dibit_status read_limits(void *context, const round_result *found, size_t done)
{
    const truth_search *s = context;
    for (size_t slot = 0; slot < found->batch.count; slot++) {
        const neighbor *list;
        const size_t count = found_for(found, slot, &list);
        s->limits[done + slot] = last_key(&s->sample->goal, list, count);
    }
    return DIBIT_OK;
}

/* Any T rows bound the T-th nearest. A short scan finds near ones, and the exact search then rules out most
 * cells. */
dibit_status sample_search(searcher *s, recall_sample *sample)
{
    const search_goal *goal = &sample->goal;
    const uint32_t cells = s->shard->model->cell_count;
    query_rows queries = rows_of(sample);
    buffer limits = {0};
    truth_search search = {sample, s->shard, NULL};
    dibit_status status = DIBIT_OK;
    if (goal->top && cells > 1 && s->shard->rows) {
        const search_plan scouting = {.probes = (uint32_t)min_size(SCOUTED_CELLS, cells),
                                      .probe_radius = INFINITY,
                                      .depth = 2 * goal->top,
                                      .refine = true};
        search.limits = buffer_resize(&limits, queries.count * sizeof(float));
        status = agree(s->team, buffer_status(&limits));
        if (status == DIBIT_OK) status = search_all(s, goal, &scouting, &queries, read_limits, &search);
        queries.limits = search.limits;
    }
    if (status == DIBIT_OK)
        status =
            search_all(s, goal, &(search_plan){.exact = true, .refine = true}, &queries, read_truth, &search);
    buffer_free(&limits);
    sum_up(s->team, sample);
    return status;
}

dibit_status sample_queries(searcher *s, const search_goal *goal, column *vectors, column *labels,
                            uint64_t size, unsigned part, unsigned parts, recall_sample *sample)
{
    const turn own = team_turn(s->team, 0, size, size);
    *sample = (recall_sample){.goal = *goal, .rows = {.shape = vectors->shape}};
    uint64_t *ids = buffer_resize(&sample->ids, (own.end - own.first) * sizeof *ids);
    for (uint64_t i = own.first; i < own.end && ids; i++)
        ids[i - own.first] = sample_id(s->shard->model->seed, STREAM_RECALL_SAMPLE, vectors->count,
                                       size * parts, i * parts + part);
    dibit_status status = agree(s->team, buffer_status(&sample->ids));
    if (status == DIBIT_OK) status = column_gather(vectors, ids, own.end - own.first, &sample->rows);
    if (status == DIBIT_OK && goal->match)
        status = column_gather(labels, ids, own.end - own.first, &sample->labels);
    return status == DIBIT_OK ? sample_search(s, sample) : status;
}

static dibit_status copy_query(const recall_sample *from, size_t index, recall_sample *to)
{
    true_list facts = ((const true_list *)from->facts.data)[index];
    const size_t start = facts.start;
    facts.start = to->truth.size / sizeof(neighbor);
    rows_append_from(&to->rows, &from->rows, index, 1);
    to->labels.shape = from->labels.shape;
    if (from->labels.count) rows_append_from(&to->labels, &from->labels, index, 1);
    buffer_append(&to->ids, (const uint64_t *)from->ids.data + index, sizeof(uint64_t));
    buffer_append(&to->facts, &facts, sizeof facts);
    buffer_append(&to->truth, (const neighbor *)from->truth.data + start, facts.listed * sizeof(neighbor));
    return to->labels.data.failed || to->ids.failed || to->facts.failed || to->truth.failed
               ? out_of_memory()
               : rows_status(&to->rows);
}

dibit_status sample_extend(team *t, recall_sample *sample, const recall_sample *more)
{
    dibit_status status = DIBIT_OK;
    sample->goal = more->goal;
    sample->rows.shape = more->rows.shape;
    for (size_t i = 0; i < more->rows.count && status == DIBIT_OK; i++) status = copy_query(more, i, sample);
    sum_up(t, sample);
    return agree(t, status);
}

dibit_status sample_split(team *t, const recall_sample *whole, recall_sample halves[2])
{
    const uint64_t first = team_turn(t, 0, whole->size, whole->size).first;
    dibit_status status = DIBIT_OK;
    halves[0] = halves[1] = (recall_sample){.goal = whole->goal, .rows = {.shape = whole->rows.shape}};
    for (size_t i = 0; i < whole->rows.count && status == DIBIT_OK; i++)
        status = copy_query(whole, i, &halves[(first + i) % 2]);
    sum_up(t, &halves[0]);
    sum_up(t, &halves[1]);
    return agree(t, status);
}

static dibit_status add_truth_sample(const truth_sample *w, size_t row, float limit, recall_sample *sample)
{
    const search_goal *goal = &sample->goal;
    const neighbor *list = (const neighbor *)w->neighbors.data + row * TRUTH_DEPTH;
    size_t listed = 0;
    while (listed < TRUTH_DEPTH && list[listed].id != NO_ROW && list[listed].key <= limit &&
           (!goal->top || listed < goal->top || list[listed].key == list[goal->top - 1].key))
        listed++;
    rows_append_from(&sample->rows, &w->rows, row, 1);
    buffer_append(&sample->ids, (const uint64_t *)w->ids.data + row, sizeof(uint64_t));
    if (sample->ids.failed || rows_status(&sample->rows) != DIBIT_OK) return out_of_memory();
    return add_truth(sample, list, listed, goal->top ? min_size(listed, goal->top) : listed, 0);
}

dibit_status sample_stored_truth(searcher *s, const search_goal *goal, const truth_sample *w, column *records,
                                 unsigned part, unsigned parts, recall_sample *sample)
{
    const size_t size = w->rows.count / parts;
    const turn own = team_turn(s->team, 0, size, size);
    *sample = (recall_sample){.goal = {(uint32_t)min_size(goal->top, TRUTH_DEPTH), goal->limit, PAIR_OTHERS,
                                       false, DIBIT_MATCH_ANY},
                              .rows = {.shape = w->rows.shape}};
    dibit_status status = DIBIT_OK;
    for (size_t i = own.first; i < own.end && status == DIBIT_OK; i++)
        status =
            add_truth_sample(w, i * parts + part, plain_key(s->shard->model->metric, goal->limit), sample);
    status = agree(s->team, status);
    sample->form = records ? QUERY_RECORDS : QUERY_VECTORS;
    if (status == DIBIT_OK && records)
        status =
            column_gather(records, (const uint64_t *)sample->ids.data, own.end - own.first, &sample->rows);
    sum_up(s->team, sample);
    return status;
}

typedef struct {
    const recall_sample *sample;
    recall_tallies sums;
} measuring;

void tally_query(recall_tallies *t, double found, double wanted, double weight)
{
    t->rows_found += weight * (found > 0);
    t->rows_wanted += weight * (wanted > 0);
    found *= weight;
    wanted *= weight;
    t->found += found;
    t->wanted += wanted;
    t->found_squared += found * found;
    t->product += found * wanted;
    t->wanted_squared += wanted * wanted;
    t->answered += wanted > 0;
}

static dibit_status count_hits(void *context, const round_result *found, size_t done)
{
    measuring *m = context;
    for (size_t slot = 0; slot < found->batch.count; slot++) {
        const true_list *truth = (const true_list *)m->sample->facts.data + done + slot;
        const neighbor *list, *known = (const neighbor *)m->sample->truth.data + truth->start;
        const size_t count = found_for(found, slot, &list),
                     wanted = found->estimates ? min_size(truth->count, truth->listed) : truth->count;
        size_t hits = 0;
        for (size_t i = 0; i < count && wanted; i++)
            hits += !found->estimates
                        ? list[i].key <= truth->worst
                        : bsearch(&list[i], known, truth->listed, sizeof *known, compare_ids) != NULL;
        tally_query(&m->sums, (double)min_size(hits, wanted), (double)wanted, 1);
        m->sums.probes += query_facts_at(&found->batch, slot)->probe_count;
    }
    m->sums.candidates += (double)found->candidates;
    return DIBIT_OK;
}

/* A query's pairs are found or lost together, so the interval is Wilson's for as many independent pairs as
 * would give the ratio estimator's variance. */
static void summarise(recall_measure *m)
{
    const recall_tallies *t = &m->sums;
    const double answered = t->answered;
    const double p = m->recall = t->found / t->wanted;
    const double spread = fmax(t->found_squared - 2 * p * t->product + p * p * t->wanted_squared, 0);
    const double even_queries = t->wanted * t->wanted / t->wanted_squared;
    m->error = answered > 1 ? sqrt(spread * answered / (answered - 1)) / t->wanted : 0;
    const double trials =
        m->error > 1e-9 ? fmin(p * (1 - p) / (m->error * m->error), t->wanted) : even_queries;
    const share_interval interval = wilson_interval(p, trials);
    m->low = fmax(0, interval.low);
    m->high = p == 1 ? 1 : fmin(1, interval.high);
}

dibit_status measure_recall(searcher *s, const recall_sample *sample, const search_plan *plan,
                            recall_measure *measure)
{
    measuring m = {.sample = sample};
    const query_rows queries = rows_of(sample);
    dibit_status status = search_all(s, &sample->goal, plan, &queries, count_hits, &m);
    if (status != DIBIT_OK) return status;
    team_sum_doubles(s->team, (double *)&m.sums, sizeof m.sums / sizeof(double));
    *measure =
        (recall_measure){NAN, NAN, NAN, NAN, m.sums.probes / (double)max_size(sample->size, 1), m.sums};
    if (m.sums.wanted > 0) summarise(measure);
    return DIBIT_OK;
}

void measure_add(recall_measure *total, const recall_measure *more)
{
    recall_tallies *t = &total->sums;
    t->found += more->sums.found;
    t->wanted += more->sums.wanted;
    t->found_squared += more->sums.found_squared;
    t->product += more->sums.product;
    t->wanted_squared += more->sums.wanted_squared;
    t->answered += more->sums.answered;
    t->rows_found += more->sums.rows_found;
    t->rows_wanted += more->sums.rows_wanted;
    if (t->wanted > 0) summarise(total);
}

void sample_free(recall_sample *sample)
{
    rows_free(&sample->rows);
    rows_free(&sample->labels);
    buffer_free(&sample->ids);
    buffer_free(&sample->truth);
    buffer_free(&sample->facts);
    *sample = (recall_sample){0};
}
