#include "join/descent.h"

#include <string.h>

#include "base/files.h"
#include "tuning/calibrate.h"

enum { USUAL_WIDTH = 24, MOST_SEEDINGS = 4 };

/* A cautious limit: the graph adds to a join's memory or scratch, and is slow once it spills. */
#define MOST_UNASKED_ROWS 5000000

/* Two hops leave about one in so many of the seed's misses. */
#define SEED_MISSES 5
/* A hop that finds less than this share of what is missing shows that neighbours' neighbours are no guide. */
#define LEAST_FIRST_GAIN 0.15
/* All later hops together gain up to about this much of what the last one did. */
#define LATER_GAIN 0.8

bool descent_applies(dibit_choice hops, const model *m, uint64_t row_count, const search_goal *goal,
                     const search_plan *plan)
{
    return hops != DIBIT_NO && row_count <= (hops == DIBIT_YES ? MOST_NODES : MOST_UNASKED_ROWS) &&
           m->cell_count && m->orthogonal && m->metric != DIBIT_INNER_PRODUCT && goal->top &&
           goal->top <= MOST_DESCENT_TOP && plan->refine && !plan->code_queries && !plan->exact &&
           !plan->probes && !plan->depth;
}

static double miss_of(double target)
{
    return fmin(fmax(1 - target, 0.001), 0.5);
}

/* Lists are longer than T, for the points' rounding and since near misses lead to neighbours. */
graph_shape descent_shape(const model *m, uint32_t top, double target)
{
    const double tens = fmax(top, 10) / 10, spare = (3.5 - 3.3 * log(miss_of(target))) * sqrt(tens);
    const size_t width = round_up((size_t)ceil(10 * tens + spare), LINK_BLOCK);
    const double growth = pow((double)width / USUAL_WIDTH, 0.6);
    return (graph_shape){model_stride(m), width, (size_t)(20 * growth + 0.5),
                         round_up((size_t)(16 * growth), LINK_BLOCK)};
}

search_plan descent_seed(const model *m, const graph_shape *shape, double target)
{
    const double probes =
        5 * pow(m->cell_count, 0.15) * sqrt(0.05 / miss_of(target) * (double)shape->width / USUAL_WIDTH);
    return (search_plan){.probes = (uint32_t)clamp_size((uint64_t)probes, 1, m->cell_count),
                         .reach = INFINITY,
                         .depth = (uint32_t)min_size(shape->width, circle_size(shape) - 1)};
}

double descent_cost(const shard *rows, uint32_t top, double target)
{
    const graph_shape shape = descent_shape(rows->model, top, target);
    search_plan seed = descent_seed(rows->model, &shape, target);
    seed.refine = true;
    return scan_cost(rows, &seed, seed.probes, seed.depth) +
           (5000 + 70 * (double)shape.stride) * pow((double)shape.width / USUAL_WIDTH, 1.35) *
               fmin(pow(0.05 / miss_of(target), 0.4), 1);
}

/* The counters are: the stage, with the number of saves above it; the probes, seedings and hops; the recall;
 * and the file's checksum. */
static descent_stage saved_stage(const descent *d)
{
    return (descent_stage)(d->saved[0] & UINT8_MAX);
}

static dibit_status saved_path(const descent *d, uint64_t first_counter, char path[PATH_BYTES])
{
    return make_path(path, "%s/graph-%d", d->folder, (int)(first_counter >> 8 & 1));
}

void descent_resume(descent *d, const char *folder, const uint64_t counters[DESCENT_COUNTERS])
{
    d->folder = folder;
    memcpy(d->saved, counters, sizeof d->saved);
    d->stage = saved_stage(d);
    d->probes = (uint32_t)counters[1];
    d->seedings = (uint16_t)(counters[1] >> 32);
    d->hops = (uint32_t)(counters[1] >> 48);
    memcpy(&d->recall, &counters[2], sizeof d->recall);
}

dibit_status descent_save(descent *d, uint64_t counters[DESCENT_COUNTERS])
{
    memcpy(counters, d->saved, sizeof d->saved);
    if (d->stage == DESCENT_IDLE || saved_stage(d) >= DESCENT_DONE) return DIBIT_OK;
    counters[0] = ((d->saved[0] >> 8) + 1) << 8 | d->stage;
    counters[1] = (uint64_t)d->hops << 48 | (uint64_t)d->seedings << 32 | d->probes;
    memcpy(&counters[2], &d->recall, sizeof d->recall);
    char path[PATH_BYTES];
    dibit_status status = saved_path(d, counters[0], path);
    if (status == DIBIT_OK && d->stage != DESCENT_GIVEN_UP)
        status = graph_save(&d->graph, path, d->stage != DESCENT_DONE, &counters[3]);
    if (status == DIBIT_OK) memcpy(d->saved, counters, sizeof d->saved);
    return status;
}

static dibit_status start_seeding(descent *d, uint32_t probes)
{
    d->stage = DESCENT_SEEDING;
    d->probes = probes;
    d->seedings++;
    return graph_clear_circles(&d->graph);
}

/* Rows whose seed misses more than hops can make up for get up to twice the probes. */
static dibit_status start(descent *d, const recall_sample *sample, double target, search_plan seed)
{
    searcher *s = d->graph.searcher;
    recall_measure found;
    seed.refine = true;
    dibit_status status = measure_recall(s, sample, &seed, &found);
    if (status != DIBIT_OK) return status;
    const double more = fmin(fmax((1 - found.recall) / (SEED_MISSES * miss_of(target)), 1), 2);
    return start_seeding(d, (uint32_t)fmin(seed.probes * more, s->shard->model->cell_count));
}

static dibit_status load(descent *d)
{
    char path[PATH_BYTES];
    dibit_status status = saved_path(d, d->saved[0], path);
    job_say(d->graph.job, DIBIT_EVENT_NOTE, "resuming from the checkpoint: the graph goes on from %s",
            d->stage == DESCENT_DONE ? "its end"
            : d->hops                ? "its hops"
                                     : "its seeding");
    return status == DIBIT_OK ? graph_load(&d->graph, path, d->stage != DESCENT_DONE, d->saved[3]) : status;
}

/* Chooses what follows a meeting, from the recall that it left. */
static dibit_status start_next_stage(descent *d, const recall_measure *now, double target)
{
    const double gain = now->recall - d->recall, lacking = recall_shortfall(now, target),
                 missed = 1 - d->recall;
    const uint32_t cells = d->graph.searcher->shard->model->cell_count;
    const bool seeded = d->stage == DESCENT_MEETING_SEEDS,
               useless = !seeded && d->hops == 1 && gain < LEAST_FIRST_GAIN * missed;
    d->recall = now->recall;
    if (lacking <= 0) {
        d->stage = DESCENT_DONE;
    } else if (!useless && (seeded || lacking < (d->hops == 1 ? 2 : 1) * LATER_GAIN * gain)) {
        d->stage = DESCENT_HOPPING;
        d->hops++;
        return graph_draw_circles(&d->graph);
    } else if (!useless && d->seedings < MOST_SEEDINGS && d->probes < cells) {
        return start_seeding(d, 2 * d->probes);
    } else {
        d->stage = DESCENT_GIVEN_UP;
    }
    return DIBIT_OK;
}

static dibit_status run_stage(descent *d, const recall_sample *sample, double target, uint32_t seed_depth,
                              const search_plan *reading)
{
    graph *g = &d->graph;
    job_phase(g->job, d->stage == DESCENT_HOPPING ? "hop" : "seed");
    if (d->stage == DESCENT_SEEDING) {
        dibit_status status = graph_seed(g, d->seedings > 1 ? d->probes / 2 : 0, d->probes, seed_depth);
        if (status != DIBIT_OK) return status;
        d->stage = DESCENT_MEETING_SEEDS;
    }
    recall_measure now;
    dibit_status status = graph_meet(g);
    if (status == DIBIT_OK) status = measure_recall(g->searcher, sample, reading, &now);
    searcher_release(g->searcher);
    spread_release(&g->nodes);
    return status == DIBIT_OK ? start_next_stage(d, &now, target) : status;
}

/* The exact pass leaves out a row's last links where they add next to nothing, or the recall has plenty to
 * spare: a link costs little, and the sample may flatter. */
static dibit_status shorten(const descent *d, const recall_sample *sample, double target, search_plan *plan)
{
    for (uint32_t least = sample->goal.top; least < plan->depth;) {
        search_plan tried = *plan;
        recall_measure measure;
        tried.depth = (least + plan->depth) / 2;
        dibit_status status = measure_recall(d->graph.searcher, sample, &tried, &measure);
        if (status != DIBIT_OK) return status;
        const double spare = -recall_shortfall(&measure, target);
        if (spare >= (d->recall - measure.recall < miss_of(target) / 50 ? 0 : miss_of(target) / 4))
            plan->depth = tried.depth;
        else
            least = tried.depth + 1;
    }
    return DIBIT_OK;
}

dibit_status descend(descent *d, job *j, searcher *s, const recall_sample *sample, uint64_t id_count,
                     double target, search_plan *plan)
{
    if (d->stage == DESCENT_GIVEN_UP) return DIBIT_OK;
    const model *m = s->shard->model;
    const graph_shape shape = descent_shape(m, sample->goal.top, target);
    const search_plan seed = descent_seed(m, &shape, target),
                      reading = {
                          .probes = 1, .depth = (uint32_t)shape.width, .refine = true, .graph = &d->graph};
    job_phase(j, "seed");
    dibit_status status = graph_open(&d->graph, j, s, id_count, &shape);
    if (status == DIBIT_OK) status = d->stage == DESCENT_IDLE ? start(d, sample, target, seed) : load(d);
    while (status == DIBIT_OK && d->stage < DESCENT_DONE)
        status = run_stage(d, sample, target, seed.depth, &reading);
    if (status != DIBIT_OK) return status;
    job_phase(j, "calibrate");
    if (d->stage == DESCENT_GIVEN_UP) {
        graph_close(&d->graph);
        return DIBIT_OK;
    }
    graph_settle(&d->graph);
    *plan = reading;
    plan->probes = (uint32_t)min_size(d->probes, m->cell_count);
    j->report.hops = d->hops;
    return shorten(d, sample, target, plan);
}
