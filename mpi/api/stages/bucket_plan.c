#include "api/stages/bucket_plan.h"

#include "base/options.h"
#include "join/crowds.h"
#include "join/narrow.h"
#include "query/engine.h"
#include "tuning/calibrate.h"
#include "tuning/cost.h"

enum {
    MOST_WIDENINGS = 3,
    MOST_WIDENINGS_BY_MEASURE = 8 /* where the trial aimed lower, or none was made */
};

/* Of the misses that the target allows, the part that the buckets may cause. Under a threshold, copies cost
 * less and the dense rows that hold most pairs make leaves cost more. */
#define BUCKET_MISSES 0.42
#define THRESHOLD_BUCKET_MISSES 0.28
#define WIDENING 1.3F
/* A round that finds less than this share of what is missing has stalled. */
#define LEAST_GAIN 0.15
#define CLUSTERED_DEGREE 20
#define CROWD_BUCKETS 2.0F
#define CROWD_LEAVES 3.0F
/* With so large a share of the sample in crowds, all rows are joined from their vectors at once. */
#define MOSTLY_CROWDED 0.8

dibit_status sample_truth(bucket_join *b, uint32_t top, float limit, join_truth *truth)
{
    truth_request request = truth_request_of(b, top, limit);
    request.degrees = top || !b->degrees.count ? NULL : &b->degrees;
    if (!b->coded) return find_truth(&b->rows, &request, truth);
    if (!b->data[MEMBERS]->vectors.count) {
        request.limit = plain_key(b->metric, limit);
        return agree(b->job->team, adopt_truth(&b->data[MEMBERS]->truth, &request, truth));
    }
    join_space exact = outline_of(b, NULL);
    exact.bounds = true;
    request.space = &exact;
    for (join_side side = 0; side < SIDES; side++) request.vectors[side] = &b->data[side]->vectors;
    dibit_status status = learn_space(b->job, &(row_supply){.rows = request.vectors[MEMBERS]}, &exact);
    if (status == DIBIT_OK) status = find_truth(&b->rows, &request, truth);
    join_space_free(&exact);
    return status;
}

/* Comparing everything lists every pair, of which a dedup by buckets needs few. */
static bool has_clusters(const bucket_join *b)
{
    double pairs = 0;
    for (size_t i = 0; i < b->degrees.count; i++) pairs += fmaxf(b->degrees.degrees[i], 0);
    return merges_copies(b) && pairs > CLUSTERED_DEGREE * (double)b->degrees.count;
}

/* Buckets give way where they would cost more than comparing everything, or cannot reach the recall at all.
 */
static join_verdict judge_plan(const bucket_join *b, const join_plan *plan)
{
    if (b->insists || b->job->options.hops == DIBIT_YES || b->job->options.depth) return BUCKETS_SERVE;
    /* Leaves can always grow, until each is its whole bucket. */
    const bool reached =
        isfinite(plan->bucket_effort) && (isfinite(plan->leaf_effort) || b->metric != DIBIT_INNER_PRODUCT);
    if (!reached || (b->metric == DIBIT_INNER_PRODUCT && plan->bucket_effort > MOST_PRODUCT_EFFORT))
        return SCAN_CELLS;
    const join_work work = expected_work(&b->rows.shape, plan);
    const join_shape *shape = &b->rows.shape;
    if (b->coded || has_clusters(b)) return BUCKETS_SERVE;
    /* The exact search has the same tiles, but is slow with long lists. */
    const bool has_more_pairs = work.pairs > (double)shape->counts[MEMBERS] && shape->depth <= SHORT_LIST;
    return has_more_pairs ||
                   exact_join_cycles(shape, b->data[MEMBERS]->shape, has_sliced_bits(b->data[MEMBERS])) <
                       join_cycles(shape, plan, &work).search
               ? COMPARE_ALL
               : BUCKETS_SERVE;
}

/* NN-descent is left so many times the misses that the target allows. It gains less in a large set, and a
 * stall costs a second pass: at 3, that happens with 6 million rows as hard as sift's. */
static double mended_misses(double rows)
{
    const double small = fmin(4 * sqrt(sqrt(150000 / rows)), 4),
                 large = fmin(3 * sqrt(sqrt(1200000 / rows)), 3);
    return fmax(fmax(small, large), 1.6);
}

static double first_pass_target(const bucket_join *b)
{
    const double asked = options_recall(&b->job->options), rows = (double)b->rows.shape.counts[MEMBERS];
    return is_by_descent(b) ? fmax(1 - mended_misses(rows) * (1 - asked), 0.7 * asked) : asked;
}

static void plan_bucket_effort(bucket_join *b, bucket_planner *p, bool crowds)
{
    join_plan *plan = &b->progress.plan;
    plan->bucket_effort =
        plan_buckets(&p->tuner, crowds ? options_recall(&b->job->options) : first_pass_target(b),
                     b->goal.top ? BUCKET_MISSES : THRESHOLD_BUCKET_MISSES);
    plan->leaf_effort = crowds ? CROWD_LEAVES : fminf(plan->bucket_effort, 2);
    b->verdict = judge_plan(b, plan);
    plan->bucket_effort = fminf(plan->bucket_effort, MOST_FANOUT / 2.0F);
    p->needs_trial = b->verdict == BUCKETS_SERVE && !crowds;
}

/* A threshold with too few pairs in the sample lies nearer than most rows' nearest neighbours, which are
 * harder to find, so the join is tuned on those. */
dibit_status plan_routes(bucket_join *b, bucket_planner *p)
{
    const dibit_options *o = &b->job->options;
    join_plan *plan = &b->progress.plan;
    const sample_use use = is_tuned(b) ? FOR_TUNING : FOR_BOTH;
    const bool stands_in = is_tuned(b) && answered_rows(&b->truth, use) < FEWEST_ANSWERED;
    dibit_status status =
        stands_in ? sample_truth(b, b->goal.top ? b->goal.top : STAND_IN_TOP, INFINITY, &p->nearest)
                  : DIBIT_OK;
    if (status == DIBIT_OK)
        status = tuner_open(&p->tuner, &b->rows, stands_in ? &p->nearest : &b->truth, use,
                            b->goal.links && !stands_in ? FINDS_LINKS
                            : merges_copies(b)          ? FINDS_MATCHES
                                                        : FINDS_PAIRS);
    double blurred = 0;
    if (status == DIBIT_OK && b->goal.top && sharpens(&b->rows.space))
        status = share_blurred(stands_in ? &p->nearest : &b->truth, &b->rows, &blurred);
    if (status != DIBIT_OK) return status;
    const bool crowds =
        (blurred >= MOSTLY_CROWDED || (b->goal.top && is_narrow(&b->rows.space))) && o->hops != DIBIT_YES;
    if (!is_tuned(b) || !p->tuner.count)
        plan_probes(&b->rows.shape, is_tuned(b) ? 1 : o->probes, plan);
    else
        plan_bucket_effort(b, p, crowds);
    if (crowds) plan->kind = CROWD_PASS;
    return crowds ? mark_crowds(&b->rows, true, &(uint64_t){0}) : status;
}

dibit_status plan_by_trial(bucket_join *b, bucket_planner *p)
{
    join_plan *plan = &b->progress.plan;
    const dibit_status status =
        plan_leaves(&p->tuner, &b->roster, &b->store, rules_of(b), first_pass_target(b), &plan->leaf_effort);
    b->verdict = judge_plan(b, plan);
    plan->leaf_effort = fminf(plan->leaf_effort, MOST_FANOUT / 2.0F);
    return status;
}

void bucket_planner_free(bucket_planner *p)
{
    tuner_close(&p->tuner);
    join_truth_free(&p->nearest);
}

/* Of the sample's rows in crowds, or of the others. */
static recall_measure recall_among(const bucket_join *b, bool crowded)
{
    recall_measure total = {.recall = NAN, .error = NAN, .low = NAN, .high = NAN}, rows = {0};
    for (size_t i = 0; i < b->truth.count; i++)
        if (b->survey.crowded[i] == crowded)
            tally_query(&rows.sums, b->survey.found[i], (double)b->truth.rows[i].pairs,
                        b->truth.rows[i].weight);
    measure_add(&total, &rows);
    return total;
}

/* A trial has left a margin already, so only a clear shortfall counts after one. */
static bool falls_short(const bucket_join *b, const recall_measure *m)
{
    const double target = meeting_target(&b->rows.shape, options_recall(&b->job->options));
    if (!is_tuned(b) || b->coded || m->sums.answered < FEWEST_ANSWERED) return false;
    return is_by_descent(b) ? recall_shortfall(m, target) > 0 : m->recall + m->error < target;
}

static bool has_gained(const join_plan *plan, double recall)
{
    return recall - plan->recall >= LEAST_GAIN * (1 - plan->recall);
}

/* New leaves alone find about half of the missing pairs. */
static bool widen(bucket_join *b, double recall)
{
    join_plan *plan = &b->progress.plan;
    const bool by_measure = is_by_descent(b) || plan->kind == CROWD_PASS;
    if (plan->widenings >= (by_measure ? MOST_WIDENINGS_BY_MEASURE : MOST_WIDENINGS)) return false;
    /* Then the pairs meet, but their rough keys keep them out of the lists. */
    if (b->goal.top && plan->widenings > 1 && plan->kind != DESCENT_PASS && !has_gained(plan, recall))
        return false;
    const bool is_near = 1 - recall < 1.6 * (1 - options_recall(&b->job->options));
    const float widening = is_near && !plan->widenings ? 1 : WIDENING;
    plan->widenings++;
    plan->bucket_effort = fminf(fmaxf(plan->bucket_effort, 1) * widening, MOST_FANOUT);
    plan->leaf_effort = fminf(fmaxf(plan->leaf_effort, 1) * widening, MOST_FANOUT);
    if (plan->kind == DESCENT_PASS) plan->kind = BUCKET_PASS;
    return true;
}

/* Returns whether the codes have more to give. */
static bool plan_coded_pass(bucket_join *b, const recall_measure *m)
{
    join_plan *plan = &b->progress.plan;
    const bool is_short = falls_short(b, m),
               gains = (plan->kind == BUCKET_PASS && !plan->widenings) || has_gained(plan, m->recall);
    if ((b->job->options.hops == DIBIT_YES && !plan->iterations) || (is_by_descent(b) && is_short && gains)) {
        plan->kind = DESCENT_PASS;
        plan->iterations++;
        return true;
    }
    return is_short && widen(b, m->recall);
}

/* Where the codes have fallen clearly short, every row counts as crowded. */
static dibit_status plan_crowds(bucket_join *b, const recall_measure *m, bool *more)
{
    join_plan *plan = &b->progress.plan;
    uint64_t crowded = 0;
    const bool all =
        falls_short(b, m) && m->recall < options_recall(&b->job->options) && !b->job->options.depth;
    const dibit_status status = mark_crowds(&b->rows, all, &crowded);
    if (!(*more = crowded > 0)) return status;
    plan->kind = CROWD_PASS;
    plan->widenings = 0;
    if (!is_tuned(b)) return status;
    plan->bucket_effort = fmaxf(plan->bucket_effort, CROWD_BUCKETS);
    plan->leaf_effort = fmaxf(plan->leaf_effort, CROWD_LEAVES);
    return status;
}

dibit_status plan_next_pass(bucket_join *b, bool *more)
{
    join_plan *plan = &b->progress.plan;
    const bool in_crowds = plan->kind == CROWD_PASS, by_lists = b->goal.top;
    dibit_status status = by_lists ? survey_lists(&b->truth, &b->rows, in_crowds, &b->survey)
                                   : count_found(&b->truth, &b->found, b->survey.found);
    if (status != DIBIT_OK) return status;
    const recall_measure own = recall_among(b, in_crowds),
                         all = truth_recall(&b->truth, FOR_BOTH, b->survey.found);
    *more = in_crowds ? own.recall < all.recall + 1e-9 && falls_short(b, &all) && widen(b, own.recall)
                      : plan_coded_pass(b, &own);
    if (!*more && !in_crowds && by_lists && sharpens(&b->rows.space)) status = plan_crowds(b, &own, more);
    if (!*more) return status;
    plan->pass++;
    plan->recall = own.recall;
    memset(b->progress.done, 0, b->rows.shape.buckets);
    return status;
}

/* Rounding's error is known. That of a projection shows in where the sample's true pairs stand in the lists.
 */
finish_rules plan_finish(const bucket_join *b)
{
    const dibit_options *o = &b->job->options;
    const join_shape *shape = &b->rows.shape;
    finish_rules rules = {shape->depth, shape->depth, b->goal.limit};
    if (o->depth) rules.least = rules.most = clamp_size(o->depth, shape->top, shape->depth);
    if (o->depth || !shape->top || !sharpens(shape->space)) return rules;
    const recall_measure m = recall_among(b, false);
    const double target = options_recall(o);
    if (!shape->space->panels) rules.least = 0;
    for (double spare = (meeting_target(shape, target) - target) * m.sums.wanted;
         rules.least > shape->top + 2 && m.sums.answered >= FEWEST_ANSWERED; rules.least--)
        if ((spare -= (double)b->survey.places[rules.least - 1] + 0.5) < 0) break;
    return rules;
}
