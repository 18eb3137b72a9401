#include "tuning/forecast.h"

#include "base/machine.h"
#include "base/options.h"
#include "coding/record.h"
#include "index/train.h"
#include "join/descent.h"
#include "output/output.h"
#include "query/engine.h"
#include "store/blocks.h"
#include "tables/router.h"

/* How hard the rows are to search cannot be known from their count. These are the figures of 468,064 SIFT
 * descriptors; the exponents come from the same rows at other recalls, depths and counts. */
#define SIFT_CELLS 2578.0
#define SIFT_PROBES 60.0
#define SIFT_DEPTH 48.0
#define SIFT_MEETINGS 3
#define SIFT_GUESTS 0.5 /* the nodes fetched for a row in one meeting, for each doubling of the ranks */

static void assume_plan(const dibit_options *o, forecast *f)
{
    const double misses = 0.05 / fmax(1 - options_recall(o), 1e-4), tens = f->top / 10.0;
    const double probes =
        SIFT_PROBES * pow(f->model.cell_count / SIFT_CELLS, 0.31) * pow(misses, 0.65) * pow(tens, 0.27);
    f->plan = (search_plan){.refine = true, .reach = INFINITY};
    f->plan.probes =
        (uint32_t)clamp_size(o->probes ? o->probes : (uint64_t)ceil(probes), 1, f->model.cell_count);
    set_depth(f->top, o->depth ? o->depth : (uint32_t)(SIFT_DEPTH * pow(misses, 0.35) * pow(tens, 0.85)),
              &f->plan);
}

static void forecast_index(const forecast_question *q, forecast *f)
{
    uint64_t fixed = 0;
    model_check(&f->model, &fixed);
    const uint64_t records = q->rows * record_bytes(&f->model), vectors = q->rows * shape_width(q->shape);
    f->codes_index_bytes = fixed + sealed_file_bytes((seal){.payload_bytes = records});
    f->index_bytes = f->codes_index_bytes + sealed_file_bytes((seal){.payload_bytes = vectors});
    f->output_bytes = q->rows * f->top * (q->rows > INT32_MAX ? 12 : 8);
}

/* Descent takes the scan's place where the engine would choose it. `base` is the memory in use without
 * either. */
static void forecast_descent(const forecast_question *q, const searcher *s, const search_goal *goal,
                             uint64_t base, forecast *f)
{
    const dibit_options *o = &q->options;
    const model *m = &f->model;
    const double target = options_recall(o),
                 share = descent_cost(s->shard, f->top, target) /
                         scan_cost(s->shard, &f->plan, f->plan.probes, f->plan.depth);
    const search_plan outline = {.refine = true, .probes = o->probes, .depth = o->depth};
    f->hops = descent_applies(o->hops, m, q->rows, goal, &outline) && (o->hops == DIBIT_YES || share < 1);
    f->search_share = f->hops ? share : 1;
    if (!f->hops) return;
    const graph_shape shape = descent_shape(m, f->top, target);
    const search_plan seed = descent_seed(m, &shape, target);
    const graph_budget b =
        graph_divide_budget(&shape, divide_up(q->rows, q->ranks), q->ranks, o->threads, s->budget);
    const double away = 1 - 1.0 / q->ranks,
                 guests = (double)(q->rows * node_bytes(&shape)) * SIFT_GUESTS * log2(q->ranks);
    const uint64_t passing =
        b.nodes_spilled || s->shard->spilled
            ? b.rounds
            : min_size(b.rounds, max_size(min_size(b.guests, (uint64_t)(guests / q->ranks)), 16 * MIB) +
                                     SPREAD_STEP_COPIES * b.step);
    f->memory = base + b.held + passing;
    f->scratch += b.scratch;
    f->traffic = (uint64_t)((double)f->traffic + SIFT_MEETINGS * guests -
                            (double)q->rows * away *
                                ((double)round_use_of(s, goal, &f->plan, 0).traffic -
                                 (double)round_use_of(s, goal, &seed, 0).traffic));
}

dibit_status forecast_sizes(const forecast_question *q, forecast *f)
{
    const dibit_options *o = &q->options;
    *f = (forecast){.top = o->top ? o->top : DEFAULT_TOP};
    dibit_status status = outline_model(o, q->shape, q->rows, DIBIT_METRIC_AUTO, &f->model);
    if (status != DIBIT_OK) return status;
    const model *m = &f->model;
    team ranks = {.size = (int)q->ranks};
    const job j = {.team = &ranks, .options = *o, .memory_in_use = resident_bytes()};
    const size_t row_bytes = shape_width(q->shape),
                 exact_bytes = exact_row_bytes(exact_shape(q->shape), shape_width(exact_shape(q->shape)));
    const uint64_t least = least_engine_budget(m, row_bytes, f->top, o->threads, output_memory(&(job){0}));
    f->least_memory = job_least_memory(&j, least);
    f->fits = job_budget(&j) >= least;
    if (!o->projections && f->model.projections > 96)
        f->model.projections = (uint32_t)round_up(f->model.projections * 3 / 4, 32);
    f->rows_in_cell = (double)q->rows / m->cell_count;
    assume_plan(o, f);
    forecast_index(q, f);

    /* The rest follows the engine: what is fixed, then the pages, then the rounds take what is left. */
    const uint64_t fixed = fixed_search_bytes(m, o->threads), own_rows = divide_up(q->rows, q->ranks);
    const uint64_t budget = max_size(job_budget(&j), least) - fixed - output_memory(&j);
    page_set pages = pages_outline(m, exact_bytes, own_rows, budget);
    shard rows = {.model = m, .rows = q->rows, .exact_bytes = exact_bytes, .spilled = pages.spilled};
    const searcher s = {.team = &ranks,
                        .shard = &rows,
                        .most_threads = (int)o->threads,
                        .budget = budget - pages.memory_bytes};
    const search_goal goal = {f->top, INFINITY, PAIR_OTHERS, false};
    const size_t query_bytes = shape_width(exact_shape(q->shape));
    f->rounds = divide_up(own_rows, round_size(&s, &goal, &f->plan, query_bytes));
    const round_use use = round_use_of(&s, &goal, &f->plan, query_bytes);
    const uint64_t records = own_rows * record_bytes(m),
                   held_records = min_size(records, held_record_bytes(&j));
    const uint64_t loading =
        held_records +
        (pages.spilled ? pages.page_count * bins_piece_bytes(pages.page_count, budget / 8) : 0);
    f->spilled = pages.spilled;
    f->shard_bytes = own_rows * page_row_bytes(m, exact_bytes);
    f->memory = j.memory_in_use + fixed + pages.memory_bytes +
                max_size(loading, divide_up(own_rows, f->rounds) * use.memory);

    const uint64_t entry = sizeof(page_entry) + round_up(record_bytes(m), 8) + exact_bytes;
    f->scratch = records - held_records + (pages.spilled ? own_rows * entry + f->shard_bytes : 0);
    f->reread_bytes = pages.spilled ? f->rounds * (f->shard_bytes + own_rows * page_row_bytes(m, 0)) : 0;
    f->traffic = (uint64_t)((double)q->rows * (double)(entry + use.traffic) * (1 - 1.0 / q->ranks));
    forecast_descent(q, &s, &goal, j.memory_in_use + fixed + pages.memory_bytes, f);
    return DIBIT_OK;
}

void forecast_times(const forecast_question *q, const unit_times *t, forecast *f)
{
    const model *m = &f->model;
    const double threads = q->options.threads, cores = q->ranks * threads, rows = (double)q->rows;
    const double stride = (double)model_stride(m), in_group = (double)m->cell_count / m->group_count;
    const double sampled = fmin(rows, (double)m->cell_count * ROWS_FOR_A_CELL);
    const double placing = t->centre * (m->group_count + router_beam(m, 0) * in_group);
    const double routing = t->centre * (m->group_count + router_beam(m, f->plan.probes) * in_group);
    const double query = t->query + routing + f->plan.probes * t->probe;
    const double sample =
        2.0 * (double)recall_sample_size(&(search_goal){.top = f->top}, q->rows, options_recall(&q->options));
    const double sweep = f->rounds ? (double)f->reread_bytes / (double)f->rounds * t->read : 0;
    enum { ITERATIONS = 8, TRIALS = 20 };

    f->train =
        sampled * (2 * t->encode + t->multiply * stride * (m->group_count + ITERATIONS * in_group)) / cores +
        t->multiply * stride * ITERATIONS * 64 * m->group_count * m->group_count / threads;
    f->encode = rows * (t->encode + placing) / cores;
    f->load = rows * t->load / q->ranks + (double)f->scratch * (t->write + t->read / 2);
    f->calibrate = sample * (rows * t->exact + TRIALS * query) / cores + TRIALS * sweep;
    f->rereading = sweep * (double)f->rounds;
    f->search =
        f->search_share * rows * query / cores + f->rereading + (double)f->output_bytes / q->ranks * t->write;
}
