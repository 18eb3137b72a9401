#include "api/stages/bucket_plan.h"

#include "base/options.h"
#include "query/engine.h"
#include "tuning/calibrate.h"
#include "tuning/cost.h"

enum { MOST_ITERATIONS = 4 /* of NN-descent */, MOST_WIDENINGS = 2, LONG_LIST = 32 };

/* Of the misses that the target allows, the part that the buckets may cause. Under a threshold, copies cost
 * less and the dense rows that hold most pairs make leaves cost more. */
#define BUCKET_MISSES 0.42
#define THRESHOLD_BUCKET_MISSES 0.28
#define LONG_LIST_BUCKET_MISSES 0.7 /* there each copy fills a list of its own */
/* NN-descent is left so many times those misses to mend. */
#define MENDED_MISSES 2.0
#define WIDENING 1.3F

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
    request.space = &exact;
    for (join_side side = 0; side < SIDES; side++) request.vectors[side] = &b->data[side]->vectors;
    dibit_status status = learn_space(b->job, &(row_supply){.rows = request.vectors[MEMBERS]}, &exact);
    if (status == DIBIT_OK) status = find_truth(&b->rows, &request, truth);
    join_space_free(&exact);
    return status;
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
    return !b->coded && exact_join_cycles(&b->rows.shape, b->data[MEMBERS]->shape,
                                          has_sliced_bits(b->data[MEMBERS])) <
                            join_cycles(&b->rows.shape, plan, &work, 0).search
               ? COMPARE_ALL
               : BUCKETS_SERVE;
}

static double first_pass_target(const dibit_options *o)
{
    const double asked = options_recall(o);
    return o->hops == DIBIT_YES ? fmax(1 - MENDED_MISSES * (1 - asked), asked / 2) : asked;
}

static void plan_bucket_effort(bucket_join *b, bucket_planner *p)
{
    join_plan *plan = &b->progress.plan;
    const double share = !b->goal.top              ? THRESHOLD_BUCKET_MISSES
                         : b->goal.top > LONG_LIST ? LONG_LIST_BUCKET_MISSES
                                                   : BUCKET_MISSES;
    plan->bucket_effort = plan_buckets(&p->tuner, first_pass_target(&b->job->options), share);
    plan->leaf_effort = fminf(plan->bucket_effort, 2);
    b->verdict = judge_plan(b, plan);
    p->needs_trial = b->verdict == BUCKETS_SERVE;
    if (p->needs_trial) plan->bucket_effort = fminf(plan->bucket_effort, MOST_FANOUT / 2.0F);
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
    plan->depth = o->depth ? (uint32_t)clamp_size(o->depth, b->goal.top, MOST_LIST_DEPTH) : 0;
    if (status == DIBIT_OK) plan_lists(&p->tuner, b->goal.top, options_recall(o), plan);
    if (stands_in || answered_rows(&b->truth, use) < FEWEST_ANSWERED) plan->tail_weight = 0;
    if (!is_tuned(b) || !p->tuner.count)
        plan_probes(&b->rows.shape, is_tuned(b) ? 1 : o->probes, plan);
    else if (status == DIBIT_OK)
        plan_bucket_effort(b, p);
    return status;
}

dibit_status plan_by_trial(bucket_join *b, bucket_planner *p)
{
    join_plan *plan = &b->progress.plan;
    const dibit_status status = plan_leaves(&p->tuner, &b->routes, rules_of(b),
                                            first_pass_target(&b->job->options), &plan->leaf_effort);
    b->verdict = judge_plan(b, plan);
    plan->leaf_effort = fminf(plan->leaf_effort, MOST_FANOUT / 2.0F);
    return status;
}

void bucket_planner_free(bucket_planner *p)
{
    tuner_close(&p->tuner);
    join_truth_free(&p->nearest);
}

bool plan_next_pass(bucket_join *b, const double *found)
{
    const dibit_options *o = &b->job->options;
    join_plan *plan = &b->progress.plan;
    if (!is_tuned(b) || b->coded || answered_rows(&b->truth, FOR_TUNING) < FEWEST_ANSWERED) return false;
    const double target = options_recall(o);
    const recall_measure tuning = truth_recall(&b->truth, FOR_TUNING, found),
                         all = truth_recall(&b->truth, FOR_BOTH, found);
    const double lacking = recall_shortfall(&tuning, target);
    const bool descends = o->hops == DIBIT_YES && plan->iterations == plan->pass &&
                          plan->iterations < MOST_ITERATIONS &&
                          (!plan->iterations || (lacking > 0 && lacking < tuning.recall - plan->recall));
    const bool falls_short = all.recall + (o->hops == DIBIT_YES ? 0 : all.error) < target;
    if (!descends && (!falls_short || plan->pass - plan->iterations >= MOST_WIDENINGS)) return false;
    plan->pass++;
    plan->iterations += plan->descending = descends;
    plan->recall = tuning.recall;
    if (!descends) {
        /* New leaves alone find about half of the missing pairs. */
        const float widening =
            plan->pass - plan->iterations == 1 && 1 - all.recall < 1.6 * (1 - target) ? 1 : WIDENING;
        plan->bucket_effort = fminf(fmaxf(plan->bucket_effort, 1) * widening, MOST_FANOUT);
        plan->leaf_effort = fminf(fmaxf(plan->leaf_effort, 1) * widening, MOST_FANOUT);
        plan->tail_weight /= 2;
        if (!o->depth) plan->depth = (uint32_t)min_size(2 * plan->depth, MOST_LIST_DEPTH);
    }
    memset(b->progress.done, 0, b->rows.shape.buckets);
    return true;
}
