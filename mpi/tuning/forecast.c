#include "tuning/forecast.h"

#include "base/options.h"
#include "coding/record.h"
#include "index/train.h"
#include "join/space.h"
#include "join/waves.h"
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

/* The trial's buckets repeat, scaled to hold all the copies. */
static void size_buckets(const forecast_trial *t, const forecast *f, uint64_t (*counts)[SIDES])
{
    double total = 0;
    for (size_t i = 0; i < f->shape.buckets; i++) total += (double)t->bucket_copies[i % t->shape.buckets];
    const double scale = f->work.copies[MEMBERS] * (double)f->shape.counts[MEMBERS] / fmax(total, 1);
    for (size_t i = 0; i < f->shape.buckets; i++)
        counts[i][MEMBERS] = (uint64_t)rint(scale * (double)t->bucket_copies[i % t->shape.buckets]);
}

/* Returns the most bytes that a rank gets in the first wave. */
static uint64_t deal_all_waves(wave_dealer *d, uint8_t *done, uint64_t capacity, forecast *f)
{
    double slowest = 0, all = 0;
    uint64_t first = 0;
    for (; deal_wave(d, done, capacity); f->waves++) {
        double most = 0;
        for (size_t i = 0; i < d->count; i++) done[i] |= d->owners[i] != NOT_IN_WAVE;
        for (size_t rank = 0; rank < d->ranks; rank++) {
            all += d->work[rank];
            most = fmax(most, d->work[rank]);
            if (!f->waves) first = max_size(first, d->bytes[rank]);
        }
        slowest += most;
    }
    f->imbalance = all > 0 ? slowest * (double)d->ranks / all : 1;
    return first;
}

/* What a rank keeps in scratch and moves through it. In the first wave each copy finds a whole list. */
static double forecast_scratch(const forecast_trial *t, const join_budget *b, const wave_budget *w,
                               const size_t fanouts[SIDES], uint64_t first_wave, forecast *f)
{
    const join_shape *shape = &f->shape;
    const uint64_t own = divide_up(shape->counts[MEMBERS], shape->ranks),
                   rows = b->rows_spilled ? own * shape->widths[MEMBERS] : 0,
                   lists = b->lists_spilled ? own * shape->top * sizeof(candidate) : 0,
                   routes = routes_spill(shape, b, fanouts) ? route_bytes(shape, fanouts) : 0,
                   found = first_wave / copy_width(shape, MEMBERS) * shape->top * sizeof(found_pair),
                   stops = b->lists_spilled ? 2 : 1, spooled = stops * (found - min_size(found, b->part));
    const uint64_t leaves = leaf_bytes(shape, &f->work) / shape->ranks;
    f->scratch =
        leaves - min_size(leaves, b->part) + rows + lists + routes + (w->spilled ? w->capacity : 0) + spooled;
    const double copies =
                     w->spilled ? f->work.copies[MEMBERS] * (double)(own * copy_width(shape, MEMBERS)) : 0,
                 pairs = spooled ? f->work.found * (double)(stops * own * sizeof(found_pair)) : 0;
    /* Rows are read to find equal ones, for the exact sample, for their routes and for the trial of the
     * leaves. A bucket is read for its mean, for its leaves and for its pairs. */
    f->reread_bytes = (f->waves + 4) * rows + (2 * f->waves + 2) * lists + (f->waves + 2) * routes +
                      (uint64_t)(3 * copies + pairs);
    return (double)f->reread_bytes * t->read +
           ((double)(rows + routes + f->waves * lists) + copies + pairs) * t->write;
}

static void forecast_seconds(const forecast_question *q, const forecast_trial *t, uint64_t sample_rows,
                             double scratch, forecast *f)
{
    const join_cost c = join_cycles(&f->shape, &f->plan, &f->work, sample_rows);
    const double rank = t->cycle * (q->ranks > 1 ? SHARING_SLOWDOWN : 1) / q->ranks,
                 core = rank * (SERIAL_SHARE + (1 - SERIAL_SHARE) / q->options.threads);
    f->seconds = (join_cost){.train = c.train * rank,
                             .load = c.load * rank,
                             .calibrate = c.calibrate * core,
                             .route = c.route * core,
                             .search = c.search * core * f->imbalance + scratch,
                             .write = c.write * rank + (double)f->output_bytes / q->ranks * t->write};
}

static void forecast_traffic(forecast *f)
{
    const join_shape *shape = &f->shape;
    const double copies = f->work.copies[MEMBERS] * (1 + trial_share(shape, &f->work)),
                 row = copies * (double)copy_width(shape, MEMBERS) + f->work.found * sizeof(found_pair) +
                       HASH_BYTES_FOR_A_ROW;
    f->traffic = (uint64_t)(((double)shape->counts[MEMBERS] * row + (double)f->output_bytes) *
                            (1 - 1.0 / shape->ranks));
}

dibit_status make_forecast(const forecast_question *q, const forecast_trial *t, forecast *f)
{
    const dibit_options *o = &q->options;
    *f = (forecast){.shape = t->shape, .plan = t->plan};
    f->shape.counts[MEMBERS] = q->rows;
    f->shape.ranks = q->ranks;
    /* The trial narrows what buckets cannot take. */
    f->shape.widths[MEMBERS] += shape_width(exact_shape(q->shape)) - shape_width(t->outline.shapes[MEMBERS]);
    f->shape.threads = o->threads;
    f->shape.buckets = bucket_count(f->shape.counts, f->shape.top, o->cells, o->probes);
    f->work = scale_work(&t->shape, &t->work, &f->shape, !o->probes, &f->plan);

    team ranks = {.size = (int)q->ranks};
    const job j = {.team = &ranks, .options = *o, .memory_in_use = q->memory_in_use};
    const uint64_t sample_rows = join_sample_rows(o, f->shape.top, q->rows);
    const join_space outline = outline_space(o, t->outline.metric, q->shape, q->shape, NULL);
    join_shape unlearned = f->shape;
    unlearned.stride = outline.stride;
    unlearned.widths[MEMBERS] = join_row_bytes(&outline, MEMBERS);
    const uint64_t least =
        max_size(least_join_budget(&unlearned, sample_rows), space_learning_bytes(&outline)) +
        output_memory(&(job){0});
    const uint64_t budget =
        max_size(job_budget(&j) - min_size(output_memory(&j), job_budget(&j)), least - MIB);
    f->least_memory = job_least_memory(&j, least);
    f->fits = job_budget(&j) >= least;
    const join_budget b = divide_join_budget(&f->shape, sample_rows, budget),
                      ample = divide_join_budget(&f->shape, sample_rows, UINT64_MAX / 2);
    f->spilled = b.rows_spilled || b.lists_spilled;
    f->memory_to_hold = job_least_memory(&j, least + 3 * ample.held);

    pool memory = {0};
    wave_dealer dealer = {0};
    uint64_t(*counts)[SIDES] = pool_take(&memory, f->shape.buckets, sizeof *counts);
    uint8_t *done = pool_take(&memory, f->shape.buckets, 1);
    dibit_status status =
        memory.failed ? out_of_memory() : forecast_files(q, o->top ? o->top : DEFAULT_TOP, f);
    if (status == DIBIT_OK) size_buckets(t, f, counts);
    /* Ranks beyond the buckets' number stand idle. */
    join_shape dealt = f->shape;
    dealt.ranks = (uint32_t)min_size(dealt.ranks, dealt.buckets);
    if (status == DIBIT_OK) status = dealer_open(&dealer, &dealt, counts, counts, done);
    if (status == DIBIT_OK) {
        bucket_rules rules = {.space = &t->outline,
                              .self = true,
                              .top = f->shape.top,
                              .depth = f->plan.depth,
                              .most_leaves = most_leaves(&f->shape)};
        effort_fanouts(&f->shape, f->plan.leaf_effort, rules.fanouts);
        const size_t fanouts[SIDES] = {min_size(most_choices(f->plan.bucket_effort), f->shape.buckets)};
        const wave_budget w = divide_wave_budget(&f->shape, &b, &rules, counts, fanouts);
        const uint64_t first_wave = deal_all_waves(&dealer, done, w.capacity, f);
        const uint64_t found =
            first_wave / copy_width(&f->shape, MEMBERS) * f->shape.top * sizeof(found_pair);
        f->imbalance *= (double)q->ranks / dealt.ranks;
        f->memory = q->memory_in_use + join_fixed_bytes(&f->shape, sample_rows) + b.held + w.memory +
                    min_size(found, b.part) * (b.lists_spilled ? 3 : 1) +
                    min_size(leaf_bytes(&f->shape, &f->work) / q->ranks, b.part);
        forecast_seconds(q, t, sample_rows, forecast_scratch(t, &b, &w, fanouts, first_wave, f), f);
        forecast_traffic(f);
    }
    dealer_close(&dealer);
    pool_free(&memory);
    return status;
}
