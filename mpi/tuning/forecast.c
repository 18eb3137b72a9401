#include "tuning/forecast.h"

#include "base/options.h"
#include "coding/record.h"
#include "index/train.h"
#include "join/learn_space.h"
#include "output/output.h"
#include "query/engine.h"
#include "store/blocks.h"
#include "tuning/calibrate.h"
#include "tuning/join_plan.h"

static dibit_status forecast_files(const forecast_question *q, uint32_t top, forecast *f)
{
    model m;
    uint64_t fixed = 0;
    dibit_status status = outline_model(&q->options, q->shape, q->rows, DIBIT_METRIC_AUTO, &m);
    if (status != DIBIT_OK) return status;
    /* Most rows' principal subspace is smaller than the outline's. */
    if (!q->options.projections && m.projections > 96)
        m.projections = (uint32_t)round_up(m.projections * 3 / 4, 32);
    model_check(&m, &fixed);
    f->codes_index_bytes = fixed + sealed_file_bytes((seal){.payload_bytes = q->rows * record_bytes(&m)});
    f->index_bytes =
        f->codes_index_bytes + sealed_file_bytes((seal){.payload_bytes = q->rows * shape_width(q->shape)});
    f->output_bytes = q->rows * top * (q->rows > INT32_MAX ? 12 : 8);
    return DIBIT_OK;
}

/* A wave's buckets lie near each other, but their rows' other buckets and neighbours mostly do not. So of W
 * waves or nodes, a row that is wanted so many `times` is a ghost in about this many. */
static double ghosts_of_a_row(double times, double parts)
{
    return 1 + (parts - 1) * -expm1(-0.5 * fmax(times - 1, 0) / parts);
}

/* What passes over the buckets and rounds of NN-descent move. */
typedef struct {
    double waves, ghosts; /* for each node; for each row */
    uint64_t store;       /* a node's bytes */
} movement;

static movement move_rows(const forecast_question *q, const forecast *f, const join_budget *b, double times)
{
    const double bytes = (double)all_held_bytes(&f->shape, usual_holding(&f->shape)) / q->nodes,
                 room = (double)b->stage * q->ranks / q->nodes;
    movement m = {1, 0, 0};
    if (b->is_whole) return m;
    for (int i = 0; i < 8; i++) {
        m.ghosts = ghosts_of_a_row(times, m.waves * q->nodes);
        m.waves = ceil(m.ghosts * bytes / room);
    }
    m.store = (uint64_t)fmin(m.ghosts * bytes, room);
    return m;
}

/* Fills in the waves, memory, scratch and traffic. Returns a rank's seconds in scratch and in reading again.
 */
static double forecast_movement(const forecast_question *q, const forecast_trial *t, const join_budget *b,
                                forecast *f)
{
    const join_shape *shape = &f->shape;
    const double circle = (double)(shape->circle.forward + shape->circle.reverse), hops = f->work.hops,
                 own = (double)q->rows / q->ranks, list = (double)held_bytes(shape, HOLDS_LISTS, MEMBERS),
                 code = (double)code_bytes(shape->space),
                 row = (double)whole_row_bytes(shape->space, MEMBERS),
                 node_ranks = (double)q->ranks / q->nodes;
    const movement pass = move_rows(q, f, b, f->work.copies[MEMBERS]), hop = move_rows(q, f, b, circle / 2);
    const double sweeps = pass.waves + hops * hop.waves, scored_ghosts = fmin(f->work.scored, q->nodes),
                 window = fmin(own * row * scored_ghosts / USUAL_WINDOWS, (double)b->stage),
                 stage = fmax((double)max_size(pass.store, hops > 0 ? hop.store : 0) / node_ranks, window),
                 rosters = own * sizeof(uint64_t) *
                           fmax(f->work.copies[MEMBERS], hops > 0 && !b->is_whole ? 2 * circle : 0),
                 spooled = fmax(rosters - (double)b->part, 0),
                 spilled = b->is_spilled ? own * (code + 1.5 * list) : 0,
                 windows = ceil(own * row * scored_ghosts / fmax(window, 1));
    f->waves = (uint64_t)sweeps;
    f->scratch = (uint64_t)(spilled + spooled);
    f->memory =
        q->memory_in_use + join_fixed_bytes(shape) + b->held + (uint64_t)(rosters - spooled) +
        3 * min_size(b->block, (uint64_t)rosters) +
        (uint64_t)(b->is_whole ? fmax(window - own * (code + circle * sizeof(tile_entry)), 0) : stage);
    f->reread_bytes = (uint64_t)((sweeps + 2) * spilled + (1 + hops) * spooled);
    const double shared =
        (double)(shape->buckets * (shape->space->stride + 1) * sizeof(double) * (BUCKET_ITERATIONS + 1) +
                 shape->sample * (shape->top + MOST_TIES) * sizeof(neighbor));
    const double ghosts = pass.ghosts + hops * hop.ghosts, others = 1 - 1.0 / q->nodes,
                 listed =
                     2 * sizeof(uint64_t) * (f->work.copies[MEMBERS] + hops * (b->is_whole ? 1 : circle));
    f->traffic = (uint64_t)(shared * (q->ranks - 1) +
                            ((double)q->rows * (listed + HASH_BYTES_FOR_A_ROW) + (double)f->output_bytes) *
                                (1 - 1.0 / q->ranks) +
                            (double)q->rows * others * (ghosts * (code + 2 * list) + scored_ghosts * row));
    return ((double)f->reread_bytes + fmax(windows - USUAL_WINDOWS, 0) * own * row) * t->read +
           (spilled + (b->is_spilled ? sweeps * own * list : 0) + (1 + hops) * spooled) * t->write;
}

static void forecast_seconds(const forecast_question *q, const forecast_trial *t, double scratch, forecast *f)
{
    const join_cost c = join_cycles(&f->shape, &f->plan, &f->work);
    const double rank = t->cycle * (q->ranks > 1 ? SHARING_SLOWDOWN : 1) / q->ranks,
                 core = rank * (SERIAL_SHARE + (1 - SERIAL_SHARE) / q->options.threads),
                 tasks = (double)f->shape.buckets / q->ranks / q->options.threads;
    /* A node's threads take the buckets in turn, so a wave ends with about half a bucket's wait. */
    f->imbalance = q->ranks * q->options.threads > 1 ? fmax(1 + 0.5 / tasks, t->largest_bucket / tasks) : 1;
    f->seconds = (join_cost){.train = c.train * core,
                             .load = c.load * core,
                             .calibrate = c.calibrate * core,
                             .route = c.route * core,
                             .search = c.search * core * f->imbalance + scratch,
                             .write = c.write * rank + (double)f->output_bytes / q->ranks * t->write};
}

dibit_status make_forecast(const forecast_question *q, const forecast_trial *t, forecast *f)
{
    const dibit_options *o = &q->options;
    *f = (forecast){.space = t->outline, .shape = t->shape, .plan = t->plan};
    /* The trial narrows what buckets cannot take. */
    f->space.shapes[MEMBERS] = f->space.shapes[QUERIES] = exact_shape(q->shape);
    f->shape.space = &f->space;
    f->shape.counts[MEMBERS] = q->rows;
    f->shape.ranks = q->ranks;
    f->shape.threads = o->threads;
    f->shape.sample = join_sample_rows(o, f->shape.top, t->by_descent, q->rows);
    f->shape.buckets = bucket_count(f->shape.counts, f->shape.top, o->cells, o->probes);
    f->work = scale_work(&t->shape, &t->work, &f->shape, !o->probes, &f->plan);

    team ranks = {.size = (int)q->ranks};
    const job j = {.team = &ranks, .options = *o, .memory_in_use = q->memory_in_use};
    join_space outline = outline_space(o, t->outline.metric, q->shape, q->shape, NULL);
    join_shape unlearned = f->shape;
    outline.tail_error = may_narrow(&outline);
    unlearned.space = &outline;
    unlearned.depth =
        max_size(unlearned.depth, list_depth(&outline, unlearned.top, options_recall(o), o->depth));
    const uint64_t least =
        max_size(least_join_budget(&unlearned), space_learning_bytes(&outline)) + output_memory(&(job){0});
    const uint64_t budget =
        max_size(job_budget(&j) - min_size(output_memory(&j), job_budget(&j)), least - MIB);
    f->least_memory = job_least_memory(&j, least);
    f->fits = job_budget(&j) >= least;
    const join_budget b = divide_join_budget(&f->shape, q->nodes == 1, budget),
                      ample = divide_join_budget(&f->shape, q->nodes == 1, UINT64_MAX / 2);
    f->spilled = b.is_spilled;
    f->memory_to_hold = job_least_memory(&j, least + (ample.is_whole ? 5 : 15) * ample.held / 4);
    const dibit_status status = forecast_files(q, o->top ? o->top : DEFAULT_TOP, f);
    if (status == DIBIT_OK) forecast_seconds(q, t, forecast_movement(q, t, &b, f), f);
    return status;
}
