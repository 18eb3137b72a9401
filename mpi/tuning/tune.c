/* A greedy climb: each step raises whichever setting buys the most recall for its cost, and the last step is
 * then halved a few times. Costs are modelled, never timed, so that the plan is the same on every machine and
 * rank count. */

#include "tuning/calibrate.h"
#include "tuning/cost.h"

typedef enum { AXIS_PROBES, AXIS_RADIUS, AXIS_DEPTH, AXES } axis;

enum { HALVINGS = 3, MOST_STEPS = 40, MOST_DEPTH = 8192, HASHED_PATIENCE = 20, CHEAP_QUERY = 1000000 };

#define GROWTH 1.5
#define MOST_ERROR_MARGIN 8.0
#define MOST_PROBE_RADIUS 1000.0
#define LEAST_GAIN 0.001

typedef struct {
    double settings[AXES];
    search_plan plan;
    recall_measure measure;
    double cost;
} trial;

typedef struct {
    job *job;
    searcher *searcher;
    const recall_sample *sample;
    double target, most[AXES];
    bool free[AXES];
} tuning;

static dibit_status run(const tuning *t, trial *tried)
{
    search_plan *plan = &tried->plan;
    const uint32_t top = t->sample->goal.top;
    if (t->free[AXIS_PROBES]) plan->probes = (uint32_t)ceil(tried->settings[AXIS_PROBES]);
    if (t->free[AXIS_RADIUS]) plan->probe_radius = (float)tried->settings[AXIS_RADIUS];
    if (t->free[AXIS_DEPTH] && top) set_depth(top, (uint32_t)tried->settings[AXIS_DEPTH], plan);
    if (t->free[AXIS_DEPTH] && !top) plan->error_margin = (float)tried->settings[AXIS_DEPTH];
    dibit_status status = measure_recall(t->searcher, t->sample, plan, &tried->measure);
    if (status != DIBIT_OK) return status;
    tried->cost =
        scan_cost(t->searcher->shard, plan, tried->measure.probes,
                  plan->by_terms ? tried->measure.sums.candidates / (double)max_size(t->sample->size, 1)
                  : top          ? plan->depth
                                 : 4 * exp((double)plan->error_margin));
    return job_check_stop(t->job);
}

/* The sample is small, so it must clear the target by a standard error, and be unlikely to be over 0.01
 * short. */
double recall_shortfall(const recall_measure *m, double target)
{
    return target - (m->recall - fmax(0.8 * m->error, 2.6 * m->error - 0.01));
}

static bool suffices(const tuning *t, const trial *tried)
{
    return recall_shortfall(&tried->measure, t->target) <= 0;
}

static double raised(const tuning *t, axis a, double setting, double by)
{
    if (a == AXIS_DEPTH && !t->sample->goal.top) return fmin(setting + log(by) * 1.5, t->most[a]);
    return fmin(a == AXIS_RADIUS ? setting * sqrt(by)
                                 : ceil(setting * (a == AXIS_DEPTH ? pow(by, 0.75) : by)),
                t->most[a]);
}

/* Tries a step along each free axis, and leaves the best in `next`; `*chosen` is AXES where none gains. */
static dibit_status step(const tuning *t, const trial *from, double by, trial *next, axis *chosen)
{
    double best = 0;
    *chosen = AXES;
    for (axis a = 0; a < AXES; a++) {
        trial tried = *from;
        tried.settings[a] = raised(t, a, from->settings[a], by);
        if (!t->free[a] || tried.settings[a] == from->settings[a]) continue;
        dibit_status status = run(t, &tried);
        if (status != DIBIT_OK) return status;
        double gain = tried.measure.recall - from->measure.recall,
               worth = gain / fmax(tried.cost - from->cost, 1);
        if (worth <= best || (!from->plan.refine && gain < LEAST_GAIN && !suffices(t, &tried))) continue;
        best = worth;
        *next = tried;
        *chosen = a;
    }
    return DIBIT_OK;
}

/* Moves `enough` back towards `short_of` while it still suffices. */
static dibit_status halve(const tuning *t, trial short_of, trial *enough)
{
    for (int i = 0; i < HALVINGS && enough->cost > 1.03 * short_of.cost; i++) {
        trial middle = *enough;
        for (axis a = 0; a < AXES; a++) middle.settings[a] = (short_of.settings[a] + enough->settings[a]) / 2;
        dibit_status status = run(t, &middle);
        if (status != DIBIT_OK) return status;
        *(suffices(t, &middle) ? enough : &short_of) = middle;
    }
    return DIBIT_OK;
}

static trial starting_point(tuning *t, const search_plan *plan)
{
    const model *m = t->searcher->shard->model;
    const uint32_t top = t->sample->goal.top;
    t->free[AXIS_PROBES] = !plan->probes;
    t->free[AXIS_DEPTH] = top ? !plan->depth : plan->error_margin == 0;
    t->free[AXIS_RADIUS] = !plan->probes && !top && has_probe_radius(m) && !plan->by_terms;
    t->most[AXIS_PROBES] = most_plan_probes(m, plan);
    t->most[AXIS_RADIUS] = MOST_PROBE_RADIUS;
    t->most[AXIS_DEPTH] = top ? fmin(MOST_DEPTH + 8.0 * top, (double)max_size(t->searcher->shard->rows, top))
                              : MOST_ERROR_MARGIN;
    /* Small steps from far below would only cost time. */
    const double effort = fmin(fmax(0.12 / (1.001 - t->target), 0.5), 4);
    return (trial){.plan = *plan,
                   .settings = {plan->by_terms  ? ceil(effort)
                                : m->cell_count ? fmin(ceil((top ? 2 : 5) * effort), m->cell_count)
                                                : m->table_count,
                                0.25 * sqrt(effort),
                                top ? fmin(top + ceil((2 + top / 4.0) * effort), t->most[AXIS_DEPTH]) : 1}};
}

/* Goes on from a trial that has been run, until it suffices, stops gaining or costs `ceiling`. */
static dibit_status climb(const tuning *t, double ceiling, trial *now)
{
    trial before = *now;
    dibit_status status = DIBIT_OK;
    bool climbed = false;
    for (int steps = 0; status == DIBIT_OK && !suffices(t, now) && now->cost < ceiling && steps < MOST_STEPS;
         steps++) {
        trial next = *now;
        axis chosen = AXES;
        /* Steps are long far from the target; and a plateau may end further on. */
        const double by =
            fmin(fmax(pow((1 - now->measure.recall) / (1.001 - t->target), 0.6), GROWTH), 2 * GROWTH);
        for (int stride = 1; stride <= (now->plan.refine ? 16 : 2) && chosen == AXES && status == DIBIT_OK;
             stride *= 2)
            status = step(t, now, pow(by, stride), &next, &chosen);
        if (chosen == AXES) break;
        before = *now;
        *now = next;
        climbed = true;
    }
    return status == DIBIT_OK && climbed && suffices(t, now) ? halve(t, before, now) : status;
}

dibit_status tune_plan_within(job *j, searcher *s, const recall_sample *sample, double target, double ceiling,
                              search_plan *plan, bool *reached)
{
    tuning t = {.job = j, .searcher = s, .sample = sample, .target = target};
    trial now = starting_point(&t, plan);
    dibit_status status = run(&t, &now);
    if (status == DIBIT_OK) status = climb(&t, ceiling, &now);
    *reached = status == DIBIT_OK && suffices(&t, &now) && now.cost < ceiling;
    if (*reached) *plan = now.plan;
    return status;
}

dibit_status tune_plan(job *j, searcher *s, const recall_sample *sample, double target, bool may_be_exact,
                       search_plan *plan, bool *reached)
{
    tuning t = {.job = j, .searcher = s, .sample = sample, .target = target};
    trial now = starting_point(&t, plan);
    dibit_status status = run(&t, &now);
    /* Whoever asks for hash tables gets them, unless they do far worse than comparing everything. */
    const bool hashed = s->shard->model->table_count;
    const double exact = exact_cost(s->shard) * (double)sample->compared /
                         fmax((double)sample->size * (double)s->shard->rows, 1);
    const double ceiling = !may_be_exact ? INFINITY
                           : hashed      ? fmax(HASHED_PATIENCE * exact, CHEAP_QUERY) + 2 * now.cost
                                         : exact;
    if (status == DIBIT_OK) status = climb(&t, ceiling, &now);
    if (status != DIBIT_OK) return status;
    *plan = now.plan;
    *reached = suffices(&t, &now);
    if (may_be_exact && ((!*reached && !hashed) || now.cost >= ceiling)) *reached = plan->exact = true;
    return DIBIT_OK;
}
