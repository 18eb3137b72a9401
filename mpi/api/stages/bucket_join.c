#include "api/stages/bucket_join.h"

#include "api/stages/bucket_plan.h"
#include "api/stages/bucket_report.h"
#include "base/options.h"
#include "index/train.h"
#include "join/circles.h"
#include "join/copies.h"
#include "join/keepers.h"
#include "join/narrow.h"
#include "tuning/calibrate.h"

enum { MOST_UNSKIPPED_COPIES = 2000 };

static row_supply supply_of(const bucket_join *b, join_side side)
{
    dibit_data *data = b->data[side];
    const bool stored = b->coded && data->is_index && side == MEMBERS;
    return (row_supply){stored ? &data->records : &data->vectors, b->coded && !stored, data->is_index};
}

static join_shape shape_of(const bucket_join *b, const join_space *space)
{
    const job *j = b->job;
    const dibit_options *o = &j->options;
    join_shape shape = {.space = space,
                        .counts = {b->data[MEMBERS]->row_count, b->self ? 0 : b->data[QUERIES]->row_count},
                        .top = b->goal.top,
                        .depth = list_depth(space, b->goal.top, options_recall(o), o->depth),
                        .sample = truth_request_of(b, b->goal.top, b->goal.limit).size,
                        .ranks = (uint32_t)j->team->size,
                        .threads = j->report.threads};
    shape.buckets = bucket_count(shape.counts, shape.top, o->cells, o->probes);
    if ((is_by_descent(b) && !is_narrow(space)) || o->hops == DIBIT_YES) plan_circles(&shape);
    for (join_side side = 0; side < SIDES; side++) {
        const row_supply supply = supply_of(b, side);
        if (needs_keeping(&supply)) shape.kept_bytes += shape.counts[side] * whole_row_bytes(space, side);
    }
    return shape;
}

/* What is not the join's to divide. A stored model is resident already, and so outside the budget. */
static uint64_t set_aside(const bucket_join *b, const model *m)
{
    return b->reserved + (b->coded && !b->data[MEMBERS]->is_index ? model_bytes(m) : 0);
}

dibit_status bucket_join_check(const bucket_join *b, const model *outline)
{
    const dibit_data *members = b->data[MEMBERS];
    join_space space = outline_of(b, b->coded ? outline : NULL), exact = outline_of(b, NULL);
    space.tail_error = may_narrow(&space);
    const join_shape shape = shape_of(b, &space);
    uint64_t least = max_size(least_join_budget(&shape), space_learning_bytes(&space));
    if (b->coded && members->vectors.count)
        least += space_learning_bytes(&exact) +
                 3 * (shape.sample + PANEL_ROWS * shape.threads) *
                     max_size(whole_row_bytes(&exact, QUERIES), exact.width * sizeof(float));
    least += set_aside(b, outline);
    if (b->coded && !members->is_index)
        least = max_size(least, training_bytes(outline, column_row_bytes(&members->vectors), shape.threads));
    return job_require_memory(b->job, least);
}

static dibit_status train(bucket_join *b)
{
    job *j = b->job;
    dibit_data *members = b->data[MEMBERS];
    const model *coded = !b->coded ? NULL : members->is_index ? &members->model : &b->own_model;
    job_phase(j, "train");
    dibit_status status =
        coded == &b->own_model ? train_model(j, &j->options, members, &b->own_model) : DIBIT_OK;
    if (status != DIBIT_OK) return status;
    for (join_side side = 0; side < SIDES; side++) b->supplies[side] = supply_of(b, side);
    b->rows.job = j;
    b->rows.space = outline_of(b, coded);
    b->rows.space.bounds = !b->goal.top;
    status = learn_space(j, &b->supplies[MEMBERS], &b->rows.space);
    b->rows.shape = shape_of(b, &b->rows.space);
    return status;
}

/* A list needs only the first T of equal rows, and a link only the first. Under the inner product a row is
 * not its own copies' best neighbour, so a self-join keeps them all, and leaves very many to the scan. */
static dibit_status set_aside_copies(bucket_join *b)
{
    const uint32_t top = b->goal.top;
    const bool product = b->metric == DIBIT_INNER_PRODUCT, keeps_all = b->self && product;
    const copy_rules rules = {.kept = keeps_all          ? 0
                                      : merges_copies(b) ? 1
                                                         : top + b->self,
                              .answers = keeps_all || !b->self ? 0
                                         : merges_copies(b)    ? 1
                                                               : top,
                              .key = b->marks_copies             ? -INFINITY
                                     : b->metric == DIBIT_COSINE ? cosine_key(0)
                                                                 : 0,
                              .for_first = b->marks_copies,
                              .found = &b->found,
                              .memory = b->rows.budget.stage};
    uint64_t largest = 0;
    dibit_status status = set_copies_aside(&b->rows, &rules, &largest);
    if (keeps_all && largest > MOST_UNSKIPPED_COPIES && !b->insists) b->verdict = SCAN_CELLS;
    return status;
}

static dibit_status load(bucket_join *b)
{
    const bool finds_copies = b->goal.top || merges_copies(b);
    const uint64_t budget = job_budget(b->job);
    job_phase(b->job, "load");
    dibit_status status = load_rows(
        &b->rows, b->supplies, budget - min_size(set_aside(b, b->rows.space.coded), budget), finds_copies);
    if (status == DIBIT_OK) status = found_open(&b->found, &b->rows);
    return status == DIBIT_OK && finds_copies ? set_aside_copies(b) : status;
}

static dibit_status find_clusters(bucket_join *b)
{
    const uint64_t least = 2 * truth_request_of(b, 0, b->goal.limit).size;
    bool dropped = false;
    if (b->goal.top || !b->data[MEMBERS]->vectors.count) return DIBIT_OK;
    job_phase(b->job, "calibrate");
    dibit_status status = sample_degrees(&b->rows, b->goal.limit, least, &b->degrees);
    if (status == DIBIT_OK && b->marks_copies && !b->coded)
        status = drop_for_keepers(&b->rows, &b->degrees, b->goal.limit, &b->found, &dropped);
    return status == DIBIT_OK && dropped ? sample_degrees(&b->rows, b->goal.limit, least, &b->degrees)
                                         : status;
}

static dibit_status route(bucket_join *b)
{
    const join_plan *plan = &b->progress.plan;
    const bool descends = plan->kind == DESCENT_PASS;
    float fanouts[SIDES];
    effort_fanouts(&b->rows.shape, descends ? 0 : plan->bucket_effort, fanouts);
    job_phase(b->job, descends ? "hop" : "route");
    const dibit_status status = descends && b->has_cells
                                    ? DIBIT_OK
                                    : route_rows(&b->rows, fanouts, plan->kind == CROWD_PASS, &b->roster);
    b->has_cells = true;
    return status == DIBIT_OK && descends ? list_circles(&b->rows, &b->roster) : status;
}

static dibit_status make_plan(bucket_join *b)
{
    bucket_planner planner = {0};
    dibit_status status = plan_routes(b, &planner);
    if (planner.needs_trial) {
        status = route(b);
        job_phase(b->job, "calibrate");
        if (status == DIBIT_OK) status = plan_by_trial(b, &planner);
    }
    bucket_planner_free(&planner);
    return status;
}

static dibit_status resume(bucket_join *b)
{
    b->progress.done = pool_take(&b->memory, b->rows.shape.buckets, 1);
    const dibit_status status = agree(b->job->team, pool_status(&b->memory));
    return status == DIBIT_OK && b->folder ? progress_load(b->folder, &b->found, &b->progress) : status;
}

static bool is_pass_done(const bucket_join *b)
{
    return !memchr(b->progress.done, 0, b->rows.shape.buckets);
}

/* NN-descent follows the lists as they were when its pass began, so it cannot be saved before its end. */
static dibit_status after_wave(void *context)
{
    bucket_join *b = context;
    if (b->progress.plan.kind == DESCENT_PASS && !is_pass_done(b)) return job_check_stop(b->job);
    b->unsaved = true;
    return b->pause(b->context);
}

static void tell_of_resuming(bucket_join *b)
{
    const uint64_t queries = query_home(&b->rows)->count;
    const double share = is_pass_done(b) ? 1 : share_done(&b->roster, b->progress.done);
    if (!b->progress.is_resumed) {
        job_say(b->job, DIBIT_EVENT_NOTE,
                "resuming from the checkpoint of another release: its pairs are kept, but the buckets are "
                "joined again");
        return;
    }
    b->job->report.resumed_rows = (uint64_t)ceil(share * (double)queries);
    job_say(b->job, DIBIT_EVENT_NOTE,
            "resuming from the checkpoint: skipping %llu of %llu rows' worth of buckets",
            (unsigned long long)b->job->report.resumed_rows, (unsigned long long)queries);
}

static dibit_status run_planned_pass(bucket_join *b, bool resuming)
{
    const bool descends = b->progress.plan.kind == DESCENT_PASS;
    dibit_status status = b->roster.counts || is_pass_done(b) ? DIBIT_OK : route(b);
    if (status == DIBIT_OK && resuming) tell_of_resuming(b);
    if (status != DIBIT_OK || is_pass_done(b)) return status;
    const join_pass pass = {.rules = rules_of(b),
                            .descends = descends,
                            .found = &b->found,
                            .done = b->progress.done,
                            .pause = after_wave,
                            .context = b,
                            .pauses_often = b->folder && !descends};
    for (size_t i = 0; b->roster.counts && !descends && i < b->rows.shape.buckets; i++)
        b->job->report.copies += b->roster.counts[i][MEMBERS] + b->roster.counts[i][QUERIES];
    job_phase(b->job, descends ? "hop" : "search");
    status = run_pass(&b->roster, &b->store, &pass, &b->tally);
    roster_close(&b->roster);
    return status;
}

static dibit_status run_passes(bucket_join *b)
{
    b->survey = (list_survey){pool_take(&b->memory, b->truth.count, sizeof(double)),
                              pool_take(&b->memory, b->truth.count, sizeof(uint64_t)),
                              pool_take(&b->memory, b->rows.shape.depth, sizeof(uint64_t))};
    dibit_status status = agree(b->job->team, pool_status(&b->memory));
    for (bool more = true, resuming = b->progress.generation; status == DIBIT_OK && more; resuming = false) {
        status = run_planned_pass(b, resuming);
        if (b->goal.links || status != DIBIT_OK) break;
        job_phase(b->job, "calibrate");
        status = plan_next_pass(b, &more);
    }
    return status;
}

static dibit_status finish(bucket_join *b)
{
    dibit_status status = DIBIT_OK;
    const finish_rules rules = plan_finish(b);
    b->rows.most_scratch += rows_scratch_bytes(&b->rows);
    if (b->goal.top) {
        job_phase(b->job, "score");
        status = finish_lists(&b->found, &b->store, &rules, &b->scored);
        if (status == DIBIT_OK) status = count_found(&b->truth, &b->found, b->survey.found);
    }
    store_close(&b->store);
    release_codes(&b->rows);
    if (status != DIBIT_OK) return status;
    report_join(b);
    if (b->goal.links) return watch_open(b->job->team, &b->truth, &b->watch);
    report_join_recall(b, b->survey.found);
    return DIBIT_OK;
}

void bucket_join_judge_groups(bucket_join *b)
{
    count_grouped(b->job->team, &b->truth, &b->watch, b->survey.found);
    report_join_recall(b, b->survey.found);
}

dibit_status bucket_join_run(bucket_join *b)
{
    dibit_status status = train(b);
    if (status == DIBIT_OK) status = load(b);
    if (status == DIBIT_OK && b->verdict == BUCKETS_SERVE) status = find_clusters(b);
    if (status != DIBIT_OK || b->verdict != BUCKETS_SERVE) return status;
    job_phase(b->job, "train");
    status = learn_buckets(&b->rows);
    if (status == DIBIT_OK) status = resume(b);
    job_phase(b->job, "calibrate");
    if (status == DIBIT_OK) status = sample_truth(b, b->goal.top, b->goal.limit, &b->truth);
    b->truth.by_list = b->coded || !b->goal.top;
    if (!b->goal.top && is_tuned(b) && answered_rows(&b->truth, FOR_TUNING) >= FEWEST_ANSWERED)
        b->rows.usual_distance = b->rows.buckets.distance;
    if (status == DIBIT_OK && !b->progress.is_resumed) status = make_plan(b);
    if (status != DIBIT_OK || b->verdict != BUCKETS_SERVE) return status;
    status = run_passes(b);
    return status == DIBIT_OK ? finish(b) : status;
}

dibit_status bucket_join_save(bucket_join *b)
{
    dibit_status status = b->unsaved ? progress_save(b->folder, &b->found, &b->progress) : DIBIT_OK;
    b->unsaved = status != DIBIT_OK;
    return status;
}

dibit_status bucket_join_next(bucket_join *b, uint64_t *next, const dibit_results **results)
{
    *results = &b->reader.results;
    return found_next(&b->found, b->rows.budget.stage, next, &b->reader);
}

void bucket_join_close(bucket_join *b)
{
    found_reader_free(&b->reader);
    roster_close(&b->roster);
    store_close(&b->store);
    join_truth_free(&b->truth);
    found_close(&b->found);
    close_rows(&b->rows);
    model_free(&b->own_model);
    pool_free(&b->degrees.memory);
    pool_free(&b->watch.memory);
    pool_free(&b->memory);
}
