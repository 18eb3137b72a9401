#include "tuning/join_plan.h"

#include "base/options.h"
#include "tuning/calibrate.h"

enum { TUNED_PAIRS = 16, PAIRS_BEFORE_DESCENT = 4, BISECTIONS = 12 };

#define MOST_EFFORT 32.0F
#define MOST_LEAF_EFFORT 16.0F

/* Of the misses that the target allows, the part set aside for pairs that meet and are still lost. */
#define LOST_IN_LISTS 0.04
#define LOST_IN_PROJECTION 0.12

uint32_t sample_parts(const dibit_options *o, uint32_t top, bool by_descent)
{
    return o->probes || by_descent ? 1 : top ? 3 : 2;
}

uint64_t join_sample_rows(const dibit_options *o, uint32_t top, bool by_descent, uint64_t queries)
{
    return min_size(sample_parts(o, top, by_descent) *
                        recall_sample_size(&(search_goal){.top = top}, queries, options_recall(o)),
                    queries);
}

double meeting_target(const join_shape *shape, double target)
{
    return target + (!shape->top            ? 0
                     : shape->space->panels ? LOST_IN_PROJECTION
                                            : LOST_IN_LISTS) *
                        (1 - target);
}

static float most_effort(const join_shape *shape)
{
    float shares[SIDES];
    effort_shares(shape, shares);
    return fminf(MOST_EFFORT, MOST_FANOUT / fmaxf(shares[MEMBERS], shares[QUERIES]));
}

/* NN-descent makes up for a trial with fewer pairs and no safety margin. */
static bool is_rough(const join_tuner *t)
{
    return t->rows->shape.circle.forward && t->truth->count && t->truth->rows->use == FOR_BOTH;
}

static size_t tuned_pairs(const join_tuner *t, const true_row *row)
{
    return min_size(row->listed, is_rough(t) ? PAIRS_BEFORE_DESCENT : TUNED_PAIRS);
}

static dibit_status list_pairs(join_tuner *t, sample_use use)
{
    const join_truth *truth = t->truth;
    const size_t most = truth->count * min_size(truth->width, TUNED_PAIRS);
    t->pairs = pool_take(&t->memory, most, sizeof *t->pairs);
    t->sampled = pool_take(&t->memory, most, sizeof *t->sampled);
    t->facts = pool_take(&t->memory, most, sizeof *t->facts);
    t->efforts = pool_take(&t->memory, most, sizeof *t->efforts);
    t->found = pool_take(&t->memory, truth->count, sizeof *t->found);
    if (t->memory.failed) return out_of_memory();
    for (uint32_t i = 0; i < truth->count; i++) {
        const size_t listed = truth->rows[i].listed,
                     taken = truth->rows[i].use & use ? tuned_pairs(t, &truth->rows[i]) : 0;
        for (size_t n = 0; n < taken; n++) {
            const size_t place = (n * listed + i % listed) / taken;
            t->pairs[t->count] = (known_pair){truth->ids[i], truth->neighbors[i * truth->width + place].id};
            t->facts[t->count] = (pair_facts){truth->neighbors[i * truth->width + place].key, INFINITY};
            t->sampled[t->count++] = i;
        }
    }
    return DIBIT_OK;
}

/* Each rank has every query, and examines the pairs whose member has its home there. */
typedef struct {
    buffer queries;
    pool memory;
} pair_rows;

/* Fills choices[count][most_choices] for the shared queries. */
static dibit_status route_queries(join_rows *rows, const buffer *queries, float fanout,
                                  centre_choice *choices)
{
    const home *h = query_home(rows);
    const size_t width = whole_row_bytes(h->space, h->side), count = queries->size / width;
    buffer *spare = &h->spaces->spare;
    uint8_t *codes = buffer_resize(&h->spaces->items, PANEL_ROWS * code_bytes(h->space));
    dibit_status status = DIBIT_OK;
    for (size_t first = 0; first < count && status == DIBIT_OK; first += PANEL_ROWS) {
        const size_t run = min_size(PANEL_ROWS, count - first);
        if (!codes || !buffer_resize(spare, coding_bytes(h->space, run))) return out_of_memory();
        code_rows(h->space, h->side, queries->data + first * width, run, (float *)spare->data, codes);
        status = choose_buckets(rows, codes, run, fanout, spare, choices + first * most_choices(fanout));
    }
    return status;
}

static dibit_status examine_pairs(join_tuner *t, pair_rows *r)
{
    join_rows *rows = t->rows;
    home *members = &rows->homes[MEMBERS];
    const size_t width = whole_row_bytes(&rows->space, query_home(rows)->side),
                 queries = r->queries.size / width, bytes = code_bytes(&rows->space);
    float shares[SIDES];
    float fanouts[SIDES];
    effort_fanouts(&rows->shape, most_effort(&rows->shape), fanouts);
    const size_t most[SIDES] = {most_choices(fanouts[0]), most_choices(fanouts[1])};
    centre_choice *query_buckets = pool_take(&r->memory, queries * most[QUERIES], sizeof(centre_choice)),
                  *member_buckets = pool_take(&r->memory, PANEL_ROWS * most[MEMBERS], sizeof(centre_choice));
    uint8_t *run = pool_take(&r->memory, PANEL_ROWS, bytes);
    dibit_status status = pool_status(&r->memory);
    if (status == DIBIT_OK) status = route_queries(rows, &r->queries, fanouts[QUERIES], query_buckets);
    effort_shares(&rows->shape, shares);
    for (size_t next = 0, query = 0; next < t->count && status == DIBIT_OK;) {
        size_t taken[PANEL_ROWS], count = 0;
        for (; next < t->count && count < PANEL_ROWS && status == DIBIT_OK; next++) {
            const uint8_t *code;
            if (!is_home(members, t->pairs[next].member)) continue;
            status = array_read_run(&members->codes, home_row(members, t->pairs[next].member),
                                    &members->spaces->codes, &code);
            if (status == DIBIT_OK) memcpy(run + count * bytes, code, bytes);
            taken[count++] = next;
        }
        if (status == DIBIT_OK)
            status =
                choose_buckets(rows, run, count, fanouts[MEMBERS], &members->spaces->spare, member_buckets);
        for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
            const known_pair *pair = &t->pairs[taken[i]];
            while (((const exact_row *)(r->queries.data + query * width))->id != pair->query) query++;
            const routed_row a = {query_buckets + query * most[QUERIES], most[QUERIES], shares[QUERIES]},
                             b = {member_buckets + i * most[MEMBERS], most[MEMBERS], shares[MEMBERS]};
            t->facts[taken[i]].bucket_effort = collision_effort(&a, &b);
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

/* A few links hold a row in its group. So one with many pairs counts for no more than TUNED_PAIRS, and as
 * wholly found once two of those are. */
static recall_measure link_recall(const join_tuner *t)
{
    recall_measure total = {.recall = NAN, .error = NAN, .low = NAN, .high = NAN}, rows = {0};
    for (size_t i = 0; i < t->truth->count; i++) {
        const true_row *row = &t->truth->rows[i];
        const double wanted = (double)tuned_pairs(t, row),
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
        if (t->efforts[i] <= effort)
            t->found[t->sampled[i]] += (double)row->pairs / (double)tuned_pairs(t, row);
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
        const bool enough = m.recall >= least &&
                            (is_rough(t) ? target - m.recall : recall_shortfall(&m, target)) <= 1e-9 &&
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

dibit_status plan_leaves(join_tuner *t, roster *members, node_store *store, join_rules rules, double target,
                         float *effort)
{
    join_rows *rows = t->rows;
    pool memory = {0};
    bucket_trial trial = {.pairs = t->pairs, .count = t->count, .efforts = t->efforts};
    effort_shares(&rows->shape, trial.shares);
    trial.most_effort = fminf(MOST_LEAF_EFFORT, most_effort(&rows->shape));
    const join_pass pass = {
        .rules = rules, .trial = &trial, .done = pool_take(&memory, rows->shape.buckets, 1)};
    for (size_t i = 0; i < t->count; i++) t->efforts[i] = known_effort(t, i, INFINITY);
    dibit_status status = agree(rows->job->team, pool_status(&memory));
    if (status == DIBIT_OK) status = run_pass(members, store, &pass, &(pass_tally){0});
    if (status == DIBIT_OK) team_min_floats(rows->job->team, t->efforts, t->count);
    *effort = least_effort(t, trial.most_effort, 0, meeting_target(&rows->shape, target));
    pool_free(&memory);
    return status;
}
