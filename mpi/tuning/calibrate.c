#include "tuning/calibrate.h"

#include "base/options.h"
#include "estimate/collisions.h"
#include "query/second_cells.h"
#include "tables/sizing.h"
#include "tuning/cost.h"

typedef struct {
    job *job;
    searcher *searcher;
    const sample_sources *sources;
    search_goal goal;
    uint64_t size; /* of each sample */
    search_plan outline;
    recall_sample checking; /* where it was drawn together with the one that tunes */
} calibration;

/* Enough queries for a standard error near 0.005; more where they are a small part of the work. */
uint64_t recall_sample_size(const search_goal *goal, uint64_t query_count, double target)
{
    enum { LEAST_SAMPLE = 384, MOST_SAMPLE = 768 };
    const double plain =
        (double)clamp_size(query_count == UINT64_MAX ? 0 : query_count / 20000, LEAST_SAMPLE, MOST_SAMPLE);
    const double sparse_pairs = goal->top ? fmin(fmax(pow(10.0 / goal->top, 0.7), 0.67), 5) : 3;
    return (uint64_t)(plain * sparse_pairs * (target < 0.93 ? 1.3 : 1));
}

/* Part 0 tunes and part 1 checks. Queries too few to spare for tuning are stood in for by the searched rows.
 */
static dibit_status draw(const calibration *c, search_goal goal, unsigned part, unsigned parts,
                         recall_sample *sample)
{
    const sample_sources *from = c->sources;
    if (!from->rows)
        return sample_stored_truth(c->searcher, &goal, from->truth, from->coded_queries, part, parts, sample);
    column *vectors = from->queries;
    if (!vectors || (vectors != from->rows && vectors->count < parts * c->size)) {
        if (vectors && part + 1 == parts)
            return sample_queries(c->searcher, &goal, vectors, from->query_labels,
                                  min_size(c->size, vectors->count), 0, 1, sample);
        vectors = from->rows;
        goal.rule = PAIR_OTHERS;
    }
    return sample_queries(c->searcher, &goal, vectors,
                          vectors == from->rows ? from->row_labels : from->query_labels,
                          min_size(c->size, vectors->count / parts), part, parts, sample);
}

static dibit_status draw_for_tuning(calibration *c, recall_sample *sample)
{
    column *vectors = c->sources->queries;
    if (!c->sources->rows || !vectors || vectors->count < 2 * c->size) return draw(c, c->goal, 0, 2, sample);
    recall_sample whole = {0}, halves[2] = {0};
    dibit_status status =
        sample_queries(c->searcher, &c->goal, vectors, c->sources->query_labels, 2 * c->size, 0, 1, &whole);
    if (status == DIBIT_OK) status = sample_split(c->job->team, &whole, halves);
    sample_free(&whole);
    *sample = halves[0];
    c->checking = halves[1];
    return status;
}

/* A threshold with too few pairs in the sample lies nearer than most rows' nearest neighbours, which are
 * harder to find. */
static dibit_status tune_on_nearest(calibration *c, double target, bool may_be_exact, search_plan *plan,
                                    bool *reached)
{
    const search_goal goal = {c->goal.top ? c->goal.top : STAND_IN_TOP, INFINITY,
                              c->goal.rule == PAIR_ANY ? PAIR_ANY : PAIR_OTHERS, false, c->goal.match};
    recall_sample sample = {0};
    calibration smaller = *c;
    smaller.size = min_size(c->size, recall_sample_size(&(search_goal){.top = 10}, 0, target));
    dibit_status status = draw(&smaller, goal, 0, 2, &sample);
    if (status == DIBIT_OK && sample.pairs)
        status = tune_plan(c->job, c->searcher, &sample, target, may_be_exact, plan, reached);
    if (!plan->probes) plan->probes = most_plan_probes(c->searcher->shard->model, plan);
    if (!plan->depth) set_depth(goal.top, 4 * goal.top, plan);
    if (!c->goal.top && has_probe_radius(c->searcher->shard->model) && !c->job->options.probes)
        plan->probe_radius = SAFE_PROBE_RADIUS;
    if (plan->refine) plan->error_margin = SAFE_ERROR_MARGIN;
    sample_free(&sample);
    return status;
}

/* Once the plan for a batch grows so costly that a second cell for every row would pay, tuning starts over
 * with those. */
static dibit_status tune_on_sample(calibration *c, const recall_sample *sample, double target,
                                   bool may_be_exact, search_plan *plan, bool *reached)
{
    shard *rows = c->searcher->shard;
    const uint64_t queries = c->sources->query_count;
    const bool may_recode =
        c->goal.top && plan->refine && !plan->probes && queries != UINT64_MAX && can_have_second_cells(rows);
    const double ceiling = may_recode ? cost_worth_second_cells(rows, c->goal.top, queries) : INFINITY;
    dibit_status status = DIBIT_OK;
    const bool may_pay = ceiling < exact_cost(rows);
    if (may_pay) {
        status = tune_plan_within(c->job, c->searcher, sample, target, ceiling, plan, reached);
        if (status != DIBIT_OK || *reached) return status;
    }
    if (may_pay && !rows->has_room_to_refit) {
        job_say(c->job, DIBIT_EVENT_NOTE,
                "the memory cap leaves no room for second cells; a slightly larger one would search faster");
    } else if (may_pay) {
        job_phase(c->job, "recode");
        searcher_release(c->searcher);
        status = add_second_cells(c->job, rows);
        job_phase(c->job, "calibrate");
        plan->second_cells = c->outline.second_cells = true;
    }
    return status == DIBIT_OK ? tune_plan(c->job, c->searcher, sample, target, may_be_exact, plan, reached)
                              : status;
}

static dibit_status tune(calibration *c, double target, bool may_be_exact, search_plan *plan, bool *reached)
{
    recall_sample sample = {0};
    dibit_status status = draw_for_tuning(c, &sample);
    const bool telling = sample.answered >= FEWEST_ANSWERED;
    if (status == DIBIT_OK && telling)
        status = tune_on_sample(c, &sample, target, may_be_exact, plan, reached);
    /* A ground-truth sample knows only so many neighbours; a longer list gets as much more depth. */
    if (status == DIBIT_OK && telling && sample.goal.top < c->goal.top && !c->job->options.depth)
        set_depth(c->goal.top, (uint32_t)((uint64_t)plan->depth * c->goal.top / sample.goal.top), plan);
    sample_free(&sample);
    return status == DIBIT_OK && !telling ? tune_on_nearest(c, target, may_be_exact, plan, reached) : status;
}

/* Whether there are queries for two more samples. Parts 4 to 7 of 8 lie apart from the first two. */
static bool can_check_again(const calibration *c, const search_plan *plan)
{
    return plan->refine && c->sources->queries && c->sources->queries->count >= 8 * c->size;
}

static dibit_status check_again(const calibration *c, const search_plan *plan, recall_measure *measure)
{
    dibit_report *r = &c->job->report;
    dibit_status status = DIBIT_OK;
    for (unsigned part = 4; part < 8 && status == DIBIT_OK; part += 2) {
        recall_sample sample = {0};
        recall_measure more;
        status = draw(c, c->goal, part, 8, &sample);
        if (status == DIBIT_OK) status = measure_recall(c->searcher, &sample, plan, &more);
        if (status == DIBIT_OK) measure_add(measure, &more);
        r->sample_queries += sample.size;
        r->sample_pairs += sample.pairs;
        sample_free(&sample);
    }
    return status;
}

/* The first sample may have flattered the plan, so it is raised to what the second one needs. */
static dibit_status raise_plan(const calibration *c, const recall_sample *sample, search_plan *plan)
{
    search_plan needed = c->outline;
    bool reached;
    dibit_status status = tune_plan_within(c->job, c->searcher, sample, c->job->report.target_recall,
                                           exact_cost(c->searcher->shard), &needed, &reached);
    if (status != DIBIT_OK || !reached) return status;
    plan->probes = (uint32_t)max_size(plan->probes, needed.probes);
    set_depth(c->goal.top, (uint32_t)max_size(plan->depth, needed.depth), plan);
    return DIBIT_OK;
}

static dibit_status check(calibration *c, bool tuned, search_plan *plan)
{
    dibit_report *r = &c->job->report;
    recall_sample sample = c->checking;
    c->checking = (recall_sample){0};
    recall_measure measure = {.recall = NAN, .error = NAN, .low = NAN, .high = NAN};
    dibit_status status = sample.size ? DIBIT_OK : draw(c, c->goal, tuned, 1 + tuned, &sample);
    const bool whole = sample.size == c->sources->query_count && c->sources->rows && sample.pairs;
    if (status == DIBIT_OK && (whole || sample.answered >= FEWEST_ANSWERED))
        status = measure_recall(c->searcher, &sample, plan, &measure);
    r->sample_queries = sample.size;
    r->sample_pairs = sample.pairs;
    const bool deeper_than_sample = sample.goal.top < c->goal.top;
    /* Two more samples settle a shortfall or a wide interval. One that has raised the plan no longer measures
     * it. */
    const bool short_of = measure.recall + measure.error < r->target_recall,
               again = status == DIBIT_OK && tuned && (short_of || measure.error > 0.01) &&
                       can_check_again(c, plan);
    if (again && short_of && c->goal.top) {
        status = raise_plan(c, &sample, plan);
        measure.sums = (recall_tallies){0};
        r->sample_queries = r->sample_pairs = 0;
    }
    sample_free(&sample);
    if (status == DIBIT_OK && again) status = check_again(c, plan, &measure);
    r->recall = measure.recall;
    r->row_recall = recall_by_rows(&measure);
    r->recall_low = whole ? measure.recall : measure.low;
    r->recall_high = whole ? measure.recall : measure.high;
    if (status == DIBIT_OK) explain_sample(c->job, tuned, c->sources->rows != NULL, deeper_than_sample);
    return status;
}

void explain_sample(const job *j, bool tuned, bool has_vectors, bool deeper_than_sample)
{
    const dibit_report *r = &j->report;
    if (isnan(r->recall))
        job_say(j, DIBIT_EVENT_NOTE,
                "the sample of %llu rows holds %llu true pairs, too few to tell the recall%s",
                (unsigned long long)r->sample_queries, (unsigned long long)r->sample_pairs,
                tuned ? "; the search was tuned to find each row's nearest neighbours instead" : "");
    else if (!has_vectors)
        job_say(j, DIBIT_EVENT_NOTE,
                "the index keeps no vectors, so recall is measured on %llu of its own rows%s",
                (unsigned long long)r->sample_queries, deeper_than_sample ? " and their nearest 100" : "");
}

void explain_shortfall(const job *j, bool refined, bool has_vectors, bool hashed)
{
    const char *remedy = "--exact, or a higher --recall, would reach it";
    if (!refined && (!has_vectors || j->options.keep_vectors == DIBIT_NO))
        remedy = "the exact pass of --vectors keep would reach it, and more --projections would come closer";
    else if (!refined)
        remedy = "the exact pass (--refine) would reach it, and more --projections would come closer";
    else if (j->options.probes || j->options.depth)
        remedy = "leaving out --probes and --depth would reach it";
    else if (hashed)
        remedy = "more --num-tables, fewer --hashes or --tables cells would reach it";
    job_say(j, DIBIT_EVENT_WARNING, "a recall of %g is out of reach%s: the search gives %.3f; %s",
            j->report.target_recall, refined ? "" : " from codes alone", j->report.recall, remedy);
}

static void report_plan(job *j, const model *m, const search_goal *goal, const search_plan *plan)
{
    dibit_report *r = &j->report;
    r->exact = plan->exact;
    r->refined = plan->refine;
    r->probes = plan->exact || plan->by_terms ? 0 : plan->probes;
    r->postings = plan->by_terms && !plan->exact ? (uint64_t)plan->probes * POSTINGS_FOR_A_PROBE : 0;
    r->estimator =
        plan->exact || plan->by_terms
            ? NULL
            : estimator_name(plan->rerank || m->table_count ? plan->estimator : DIBIT_ESTIMATOR_SCAN);
    r->depth = plan->exact || !goal->top ? 0 : plan->depth;
    if (plan->exact) r->recall = r->recall_low = r->recall_high = r->row_recall = 1;
    if (!plan->exact && m->table_count && isfinite(goal->limit))
        r->provable_recall =
            retrieval_probability(model_collision(m, plain_key(m->metric, goal->limit)), m->hashes,
                                  (uint32_t)min_size(plan->probes, m->table_count));
}

dibit_status calibrate(job *j, searcher *s, const search_goal *goal, const sample_sources *sources,
                       search_plan *plan)
{
    const dibit_options *o = &j->options;
    const model *m = s->shard->model;
    const double target = options_recall(o);
    calibration c = {.job = j,
                     .searcher = s,
                     .sources = sources,
                     .goal = *goal,
                     .outline = *plan,
                     .size = recall_sample_size(goal, sources->query_count, target)};
    const bool tuned = !plan->probes || (goal->top ? !plan->depth : plan->error_margin == 0);
    const bool aimed = o->recall != 0 || !(o->probes || o->depth || as_printed(o, m));
    const bool may_be_exact = plan->refine && !o->probes && !o->depth && !o->estimator_named &&
                              (m->table_count || !plan->code_queries);
    /* The two samples would be most of the work. */
    if (may_be_exact && m->cell_count && sources->query_count <= 3 * c.size) plan->exact = true;
    if (!s->shard->rows && plan->refine) plan->exact = true;
    j->report.target_recall = aimed ? target : NAN;

    bool reached = true;
    dibit_status status = DIBIT_OK;
    if (!plan->exact) job_phase(j, "calibrate");
    if (!plan->exact && tuned) status = tune(&c, target, may_be_exact, plan, &reached);
    if (status == DIBIT_OK && !plan->exact) status = check(&c, tuned, plan);
    sample_free(&c.checking);
    if (status != DIBIT_OK) return status;
    report_plan(j, m, goal, plan);
    if (aimed &&
        (reached ? j->report.recall_high : j->report.recall) < target - (reached && tuned ? 0.01 : 0))
        explain_shortfall(j, plan->refine, sources->rows != NULL, m->table_count > 0);
    searcher_release(s);
    return DIBIT_OK;
}
