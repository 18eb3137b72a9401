#include "tuning/join_plan.h"

#include <stdlib.h>

#include "base/options.h"
#include "base/order.h"
#include "kernels/kernels.h"
#include "tuning/calibrate.h"

enum { TUNED_PAIRS = 16, BISECTIONS = 12, LEAST_DEPTH = 4 };

#define MOST_EFFORT 32.0F
#define MOST_LEAF_EFFORT 16.0F

/* Of the misses that the target allows, the part set aside for pairs that meet and are still lost. */
#define LOST_IN_LISTS 0.04
#define LOST_IN_PROJECTION 0.12

uint32_t sample_parts(const dibit_options *o, uint32_t top)
{
    return o->probes ? 1 : top ? 3 : 2;
}

uint64_t join_sample_rows(const dibit_options *o, uint32_t top, uint64_t queries)
{
    return min_size(sample_parts(o, top) *
                        recall_sample_size(&(search_goal){.top = top}, queries, options_recall(o)),
                    queries);
}

static float most_effort(const join_shape *shape)
{
    float shares[SIDES];
    effort_shares(shape, shares);
    return fminf(MOST_EFFORT, MOST_FANOUT / fmaxf(shares[MEMBERS], shares[QUERIES]));
}

static size_t tuned_pairs(const true_row *row)
{
    return min_size(row->listed, TUNED_PAIRS);
}

static dibit_status list_pairs(join_tuner *t, sample_use use)
{
    const join_truth *truth = t->truth;
    const size_t most = truth->count * min_size(truth->width, TUNED_PAIRS);
    uint64_t *ids = pool_take(&t->memory, 2 * most, sizeof *ids);
    t->pairs = pool_take(&t->memory, most, sizeof *t->pairs);
    t->sampled = pool_take(&t->memory, most, sizeof *t->sampled);
    t->facts = pool_take(&t->memory, most, sizeof *t->facts);
    t->efforts = pool_take(&t->memory, most, sizeof *t->efforts);
    t->found = pool_take(&t->memory, truth->count, sizeof *t->found);
    if (t->memory.failed) return out_of_memory();
    for (uint32_t i = 0; i < truth->count; i++) {
        const size_t listed = truth->rows[i].listed,
                     taken = truth->rows[i].use & use ? tuned_pairs(&truth->rows[i]) : 0;
        for (size_t n = 0; n < taken; n++) {
            const size_t place = (n * listed + i % listed) / taken;
            t->pairs[t->count] = (known_pair){truth->ids[i], truth->neighbors[i * truth->width + place].id};
            t->facts[t->count] = (pair_facts){truth->neighbors[i * truth->width + place].key, INFINITY,
                                              INFINITY, INFINITY, INFINITY};
            t->sampled[t->count++] = i;
        }
    }
    for (size_t i = 0; i < t->count; i++) {
        ids[i] = t->pairs[i].member;
        ids[t->count + i] = t->pairs[i].query;
    }
    const bool self = is_self_join(t->rows);
    t->ids[MEMBERS] = (id_list){ids, sort_distinct(ids, self ? 2 * t->count : t->count)};
    if (!self) t->ids[QUERIES] = (id_list){ids + t->count, sort_distinct(ids + t->count, t->count)};
    return DIBIT_OK;
}

/* Each rank has every query, and examines the pairs whose member has its home there. */
typedef struct {
    buffer queries;
    pool memory;
} pair_rows;

static void weigh_tails(const join_tuner *t, size_t pair, const join_row *query, const join_row *member,
                        float *spare)
{
    const join_space *s = &t->rows->space;
    const row_coordinates a = coordinates_of(s, query_home(t->rows)->side, query, spare),
                          b = coordinates_of(s, MEMBERS, member, spare + s->stride);
    const float inside = kernels()->dense->squared_distance(a.values, b.values, s->stride),
                tails = fmaxf((a.tail * a.tail + b.tail * b.tail) / 2, 1e-30F), shifts = a.shift + b.shift,
                passing = key_to_tile(s->metric, t->truth->rows[t->sampled[pair]].worst) - shifts;
    pair_facts *facts = &t->facts[pair];
    facts->most_weight = (passing - inside) / tails;
    facts->true_weight = (key_to_tile(s->metric, facts->key) - shifts - inside) / tails;
    facts->tail_size = tails / fmaxf(passing, 1e-30F);
}

static dibit_status examine_pairs(join_tuner *t, pair_rows *r)
{
    join_rows *rows = t->rows;
    home *members = &rows->homes[MEMBERS];
    const join_side asking = query_home(rows)->side;
    const size_t width = query_home(rows)->width, queries = r->queries.size / width;
    float shares[SIDES], *spare = pool_take(&r->memory, 2 * rows->space.stride, sizeof *spare);
    float fanouts[SIDES];
    effort_fanouts(&rows->shape, most_effort(&rows->shape), fanouts);
    const size_t most[SIDES] = {most_choices(fanouts[0]), most_choices(fanouts[1])};
    centre_choice *query_buckets = pool_take(&r->memory, queries * most[QUERIES], sizeof(centre_choice)),
                  *member_buckets = pool_take(&r->memory, PANEL_ROWS * most[MEMBERS], sizeof(centre_choice));
    uint8_t *run = pool_take(&r->memory, PANEL_ROWS, members->width);
    dibit_status status = pool_status(&r->memory);
    if (status == DIBIT_OK)
        status = choose_buckets(rows, asking, r->queries.data, queries, fanouts[QUERIES], query_buckets);
    effort_shares(&rows->shape, shares);
    for (size_t next = 0, query = 0; next < t->count && status == DIBIT_OK;) {
        size_t taken[PANEL_ROWS], count = 0;
        for (; next < t->count && count < PANEL_ROWS && status == DIBIT_OK; next++) {
            const join_row *row;
            if (home_rank(members, t->pairs[next].member) != rows->job->team->rank) continue;
            status = home_read_row(members, t->pairs[next].member, &row);
            if (status == DIBIT_OK) memcpy(run + count * members->width, row, members->width);
            taken[count++] = next;
        }
        if (status == DIBIT_OK)
            status = choose_buckets(rows, MEMBERS, run, count, fanouts[MEMBERS], member_buckets);
        for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
            const known_pair *pair = &t->pairs[taken[i]];
            while (((const join_row *)(r->queries.data + query * width))->exact.id != pair->query) query++;
            const routed_row a = {query_buckets + query * most[QUERIES], most[QUERIES], shares[QUERIES]},
                             b = {member_buckets + i * most[MEMBERS], most[MEMBERS], shares[MEMBERS]};
            t->facts[taken[i]].bucket_effort = collision_effort(&a, &b);
            if (rows->space.projected)
                weigh_tails(t, taken[i], (const join_row *)(r->queries.data + query * width),
                            (const join_row *)(run + i * members->width), spare);
        }
    }
    return status;
}

dibit_status tuner_open(join_tuner *t, join_rows *rows, const join_truth *truth, sample_use use,
                        tuning_goal goal)
{
    team *ranks = rows->job->team;
    *t = (join_tuner){.rows = rows, .truth = truth, .goal = goal};
    pair_rows r = {0};
    uint64_t *queries = pool_take(&r.memory, truth->count, sizeof *queries);
    dibit_status status = agree(ranks, queries ? list_pairs(t, use) : out_of_memory());
    size_t count = 0;
    for (size_t i = 0; i < t->count && status == DIBIT_OK; i++)
        if (!i || t->sampled[i] != t->sampled[i - 1]) queries[count++] = t->pairs[i].query;
    if (status == DIBIT_OK) status = share_home_rows(query_home(rows), queries, count, &r.queries);
    if (status == DIBIT_OK) status = agree(ranks, examine_pairs(t, &r));
    if (status == DIBIT_OK)
        team_min_floats(ranks, (float *)t->facts, t->count * sizeof *t->facts / sizeof(float));
    buffer_free(&r.queries);
    pool_free(&r.memory);
    return status;
}

void tuner_close(join_tuner *t)
{
    pool_free(&t->memory);
}

/* Of t->efforts, which it sorts. */
static float quantile(join_tuner *t, double share)
{
    qsort(t->efforts, t->count, sizeof *t->efforts, compare_floats);
    return t->efforts[(size_t)(share * (double)(t->count - 1))];
}

/* A key that is off by a share e lets (1 + e)^(D / 2) times as many rows past, in D dimensions. Real rows
 * have about 20 near each other. */
void plan_lists(join_tuner *t, uint32_t top, double target, join_plan *plan)
{
    double error = t->rows->space.coded ? 0.02 : 0.005;
    if (t->rows->space.projected && t->count) {
        for (size_t i = 0; i < t->count; i++) t->efforts[i] = t->facts[i].most_weight;
        plan->tail_weight = fminf(fmaxf(quantile(t, (1 - target) * 0.1), 0), 2);
        for (size_t i = 0; i < t->count; i++) t->efforts[i] = t->facts[i].true_weight;
        const float usual = quantile(t, 0.5);
        for (size_t i = 0; i < t->count; i++)
            t->efforts[i] = fabsf(t->facts[i].true_weight - usual) * t->facts[i].tail_size;
        error += fminf(quantile(t, 0.68), 1);
    }
    const double depth = 2 + top * pow(1 + error * (0.4 - 0.45 * log(1.001 - target)), 10);
    if (!plan->depth)
        plan->depth = (uint32_t)clamp_size((uint64_t)fmin(depth, 8 * top + 32), LEAST_DEPTH, MOST_LIST_DEPTH);
}

/* A few links hold a row in its group. So one with many pairs counts for no more than TUNED_PAIRS, and as
 * wholly found once two of those are. */
static recall_measure link_recall(const join_tuner *t)
{
    recall_measure total = {.recall = NAN, .error = NAN, .low = NAN, .high = NAN}, rows = {0};
    for (size_t i = 0; i < t->truth->count; i++) {
        const true_row *row = &t->truth->rows[i];
        const double wanted = (double)tuned_pairs(row),
                     found = row->pairs ? t->found[i] * wanted / (double)row->pairs : 0;
        if (row->use & FOR_TUNING)
            tally_query(&rows.sums, row->pairs > TUNED_PAIRS && found > 1.5 ? wanted : found, wanted,
                        row->weight);
    }
    measure_add(&total, &rows);
    return total;
}

/* Of the tuning rows, if the pairs whose t->efforts are within `effort` are found. */
static recall_measure recall_at(join_tuner *t, float effort)
{
    memset(t->found, 0, t->truth->count * sizeof *t->found);
    for (size_t i = 0; i < t->count; i++) {
        const true_row *row = &t->truth->rows[t->sampled[i]];
        if (t->efforts[i] <= effort) t->found[t->sampled[i]] += (double)row->pairs / (double)tuned_pairs(row);
    }
    return t->goal == FINDS_LINKS ? link_recall(t) : truth_recall(t->truth, FOR_TUNING, t->found);
}

/* The least effort whose recall is `least` or more, and safely at `target`. */
static float least_effort(join_tuner *t, float most, double least, double target)
{
    float low = 0, high = most;
    for (int i = 0; i <= BISECTIONS; i++) {
        const float tried = i ? (low + high) / 2 : most;
        const recall_measure m = recall_at(t, tried);
        const bool enough = m.recall >= least && recall_shortfall(&m, target) <= 1e-9 &&
                            (t->goal == FINDS_PAIRS || recall_by_rows(&m) >= fmax(least, target));
        if (!enough && !i) return INFINITY;
        *(enough ? &high : &low) = tried;
    }
    return high;
}

/* Equal rows are always found, even those that stay at home. */
static float known_effort(const join_tuner *t, size_t pair, float otherwise)
{
    const dibit_metric metric = t->rows->space.metric;
    return metric != DIBIT_INNER_PRODUCT && key_to_tile(metric, t->facts[pair].key) <= 0 ? 0 : otherwise;
}

float plan_buckets(join_tuner *t, double target, double share)
{
    for (size_t i = 0; i < t->count; i++) t->efforts[i] = known_effort(t, i, t->facts[i].bucket_effort);
    const double miss = 1 - target;
    return least_effort(t, most_effort(&t->rows->shape), 1 - share * miss, target + (1 - share) * miss / 2);
}

dibit_status plan_leaves(join_tuner *t, routing *routes, bucket_rules rules, double target, float *effort)
{
    join_rows *rows = t->rows;
    pool memory = {0};
    bucket_trial trial = {.pairs = t->pairs, .count = t->count, .efforts = t->efforts};
    effort_shares(&rows->shape, trial.shares);
    trial.most_effort = fminf(MOST_LEAF_EFFORT, most_effort(&rows->shape));
    rules.fanouts[MEMBERS] = rules.fanouts[QUERIES] = 1;
    const join_pass pass = {.rules = rules,
                            .sampled = {t->ids[MEMBERS], t->ids[QUERIES]},
                            .trial = &trial,
                            .done = pool_take(&memory, rows->shape.buckets, 1)};
    for (size_t i = 0; i < t->count; i++) t->efforts[i] = known_effort(t, i, INFINITY);
    dibit_status status =
        leaf_store_open(&rows->leaves, rows->shape.buckets, rows->job->options.scratch, rows->budget.part);
    status = agree(rows->job->team, memory.failed ? out_of_memory() : status);
    if (status == DIBIT_OK) status = run_pass(rows, routes, &pass, &(pass_tally){0});
    if (status == DIBIT_OK) team_min_floats(rows->job->team, t->efforts, t->count);
    *effort =
        least_effort(t, trial.most_effort, 0,
                     target + (rows->space.projected ? LOST_IN_PROJECTION : LOST_IN_LISTS) * (1 - target));
    pool_free(&memory);
    return status;
}
