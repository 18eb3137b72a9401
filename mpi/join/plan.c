#include "join/plan.h"

#include "coding/gaussian.h"

#define MOST_SHARE 6.0

/* A key that is off by a share e lets (1 + e)^(D / 2) times as many rows past, in D dimensions. Real rows
 * have about 20 near each other. */
size_t list_depth(const join_space *s, uint32_t top, double target, uint32_t asked)
{
    const double error = (!sharpens(s) || s->bits < 8 ? 0.02 : 0.005) + s->tail_error,
                 depth = 2 + top * pow(1 + error * (0.4 - 0.45 * log(1.001 - target)), 10);
    const size_t wanted = asked ? max_size(asked, top) : (size_t)fmin(depth, 3 * top + 10);
    return top ? min_size(round_up(wanted, LIST_BLOCK), MOST_LIST_DEPTH) : 0;
}

void plan_circles(join_shape *shape)
{
    shape->depth = max_size(shape->depth, 2 * LIST_BLOCK);
    shape->circle =
        (circle_shape){min_size(shape->depth, clamp_size(shape->top + 6, 12, 32)), 3 * LIST_BLOCK};
}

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

join_rules planned_rules(const join_rows *rows, join_rules rules, const join_plan *plan)
{
    rules.space = &rows->space;
    rules.usual_distance = rows->usual_distance;
    rules.exact = plan->kind == CROWD_PASS;
    rules.cutoff = tile_cutoff(rows->space.metric, rules.limit);
    rules.seed = random_bits(rows->job->options.seed, STREAM_JOIN_PASS, plan->pass);
    effort_fanouts(&rows->shape, plan->leaf_effort, rules.fanouts);
    return rules;
}
