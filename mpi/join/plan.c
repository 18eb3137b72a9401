#include "join/plan.h"

#include "coding/gaussian.h"

#define MOST_SHARE 6.0

void effort_shares(const join_shape *shape, float shares[SIDES])
{
    const double ratio =
        shape->counts[QUERIES] ? (double)shape->counts[MEMBERS] / (double)shape->counts[QUERIES] : 1;
    /* In 16ths, so that every maths library agrees. */
    shares[QUERIES] =
        (float)exp2(round(16 * log2(fmin(fmax(pow(ratio, 0.3), 1 / MOST_SHARE), MOST_SHARE))) / 16);
    shares[MEMBERS] = 1 / shares[QUERIES];
}

void effort_fanouts(const join_shape *shape, float effort, float fanouts[SIDES])
{
    effort_shares(shape, fanouts);
    for (join_side side = 0; side < SIDES; side++)
        fanouts[side] = fminf(fmaxf(effort * fanouts[side], 1), MOST_FANOUT);
}

void plan_probes(const join_shape *shape, uint32_t probes, join_plan *plan)
{
    plan->bucket_effort = fminf(sqrtf((float)probes), (float)min_size(shape->buckets, MOST_FANOUT));
    plan->leaf_effort = fminf((float)probes / plan->bucket_effort, MOST_FANOUT);
}

uint32_t probes_of(const join_plan *plan)
{
    return (uint32_t)ceilf(fmaxf(plan->bucket_effort, 1) * fmaxf(plan->leaf_effort, 1) - 0.01F);
}

bucket_rules planned_rules(join_rows *rows, bucket_rules rules, const join_plan *plan)
{
    rules.space = &rows->space;
    rules.store = &rows->leaves;
    rules.usual_distance = rows->usual_distance;
    rules.descending = plan->descending;
    rules.depth = rules.top ? plan->depth : 0;
    rules.points = ranking_points(&rows->space, plan->tail_weight);
    rules.most_leaves = most_leaves(&rows->shape);
    rules.seed = random_bits(rows->job->options.seed, STREAM_JOIN_PASS, plan->pass);
    effort_fanouts(&rows->shape, plan->leaf_effort, rules.fanouts);
    return rules;
}
