#include "api/stages/bucket_join.h"

#include "base/options.h"
#include "index/train.h"
#include "join/copies.h"
#include "join/keepers.h"
#include "join/space.h"
#include "query/engine.h"
#include "tuning/calibrate.h"
#include "tuning/cost.h"

enum { MOST_ITERATIONS = 4, MOST_WIDENINGS = 2, MOST_UNSKIPPED_COPIES = 2000 };

/* Of the misses that the target allows, the part that the buckets may cause. Under a threshold, copies cost
 * less and the dense rows that hold most pairs make leaves cost more. */
#define BUCKET_MISSES 0.42
#define THRESHOLD_BUCKET_MISSES 0.28
#define LONG_LIST_BUCKET_MISSES 0.7 /* there each copy fills a list of its own */
/* NN-descent is left so many times those misses to mend. */
#define MENDED_MISSES 2.0
#define WIDENING 1.3F

static bool is_tuned(const bucket_join *b)
{
    return !b->job->options.probes;
}

/* Whether the first of equal rows stands for the rest. */
static bool merges_copies(const bucket_join *b)
{
    return b->goal.links || b->marks_copies;
}

static truth_request truth_request_of(const bucket_join *b, uint32_t top, float limit)
{
    const dibit_options *o = &b->job->options;
    return (truth_request){top, limit, join_sample_rows(o, top, b->data[QUERIES]->row_count),
                           sample_parts(o, top), .skips_surplus = merges_copies(b)};
}

static join_shape shape_of(const bucket_join *b, const join_space *space)
{
    const job *j = b->job;
    join_shape shape = {
        .counts = {b->data[MEMBERS]->row_count, b->self ? 0 : b->data[QUERIES]->row_count},
        .widths = {join_row_bytes(space, MEMBERS), b->self ? 0 : join_row_bytes(space, QUERIES)},
        .stride = space->stride,
        .top = b->goal.top,
        .ranks = (uint32_t)j->team->size,
        .threads = j->report.threads};
    shape.buckets = bucket_count(shape.counts, shape.top, j->options.cells, j->options.probes);
    return shape;
}

static join_space outline_of(const bucket_join *b, const model *coded)
{
    return outline_space(&b->job->options, b->metric, b->data[MEMBERS]->shape, b->data[QUERIES]->shape,
                         coded);
}

/* What is not the join's to divide. A stored model is resident already, and so outside the budget. */
static uint64_t set_aside(const bucket_join *b, const model *m)
{
    return b->reserved + (b->coded && !b->data[MEMBERS]->is_index ? model_bytes(m) : 0);
}

dibit_status bucket_join_check(const bucket_join *b, const model *outline)
{
    const dibit_data *members = b->data[MEMBERS];
    const join_space space = outline_of(b, b->coded ? outline : NULL), exact = outline_of(b, NULL);
    const join_shape shape = shape_of(b, &space);
    const uint64_t sample = truth_request_of(b, b->goal.top, b->goal.limit).size;
    uint64_t least = max_size(least_join_budget(&shape, sample), space_learning_bytes(&space));
    if (b->coded && members->vectors.count)
        least += space_learning_bytes(&exact) + 3 * sample * join_row_bytes(&exact, QUERIES);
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
    for (join_side side = 0; side < SIDES; side++) {
        dibit_data *data = b->data[side];
        const bool stored = coded && data->is_index && side == MEMBERS;
        b->supplies[side] =
            (row_supply){stored ? &data->records : &data->vectors, coded && !stored, data->is_index};
    }
    b->rows.job = j;
    b->rows.space = outline_of(b, coded);
    status = learn_space(j, &b->supplies[MEMBERS], &b->rows.space);
    b->rows.shape = shape_of(b, &b->rows.space);
    b->rows.budget = divide_join_budget(&b->rows.shape, truth_request_of(b, b->goal.top, b->goal.limit).size,
                                        job_budget(j) - min_size(set_aside(b, coded), job_budget(j)));
    return status;
}

/* A list needs only the first T of equal rows, and a link only the first. Under the inner product a row is
 * not its own copies' best neighbour, so a self-join keeps them all, and leaves very many to the scan. */
static dibit_status set_aside_copies(bucket_join *b)
{
    const uint32_t top = b->goal.top;
    const bool product = b->metric == DIBIT_INNER_PRODUCT, keeps_all = b->self && product;
    if (!top && !merges_copies(b)) return DIBIT_OK;
    const copy_rules rules = {.kept = keeps_all          ? 0
                                      : merges_copies(b) ? 1
                                                         : top + b->self,
                              .answers = keeps_all || !b->self ? 0
                                         : merges_copies(b)    ? 1
                                                               : top,
                              .key = b->marks_copies ? -INFINITY : key_from_tile(b->metric, 0),
                              .for_first = b->marks_copies,
                              .found = &b->found,
                              .memory = b->rows.budget.remaining};
    uint64_t largest = 0;
    dibit_status status = set_copies_aside(&b->rows.homes[MEMBERS], &rules, &largest);
    if (keeps_all && largest > MOST_UNSKIPPED_COPIES && !b->insists) b->verdict = SCAN_CELLS;
    return status;
}

static dibit_status load(bucket_join *b)
{
    join_rows *rows = &b->rows;
    dibit_status status = DIBIT_OK;
    job_phase(b->job, "load");
    for (join_side side = 0; side < side_count(rows) && status == DIBIT_OK; side++)
        status = home_open(&rows->homes[side], b->job, &rows->space, side, &rows->shape, &rows->budget);
    if (status == DIBIT_OK) status = found_open(&b->found, query_home(rows), b->goal.top, &rows->budget);
    for (join_side side = 0; side < side_count(rows) && status == DIBIT_OK; side++)
        status = home_load(&rows->homes[side], &b->supplies[side]);
    return status == DIBIT_OK ? set_aside_copies(b) : status;
}

static dibit_status find_crowds(bucket_join *b)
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

static dibit_status sample_truth(bucket_join *b, uint32_t top, float limit, join_truth *truth)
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

static uint64_t answered_rows(const join_truth *truth, sample_use use)
{
    uint64_t count = 0;
    for (size_t i = 0; i < truth->count; i++) count += truth->rows[i].use & use && truth->rows[i].pairs;
    return count;
}

static bucket_rules rules_of(bucket_join *b)
{
    const bucket_rules goal = {
        .self = b->self, .links = b->goal.links, .top = b->goal.top, .limit = b->goal.limit};
    return planned_rules(&b->rows, goal, &b->progress.plan);
}

static dibit_status route(bucket_join *b)
{
    float fanouts[SIDES];
    effort_fanouts(&b->rows.shape, b->progress.plan.bucket_effort, fanouts);
    job_phase(b->job, "route");
    return b->progress.plan.descending ? route_to_neighbors(&b->rows, &b->found, &b->routes)
                                       : route_to_buckets(&b->rows, fanouts, &b->routes);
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

static dibit_status plan_efforts(bucket_join *b, join_tuner *tuner)
{
    join_plan *plan = &b->progress.plan;
    const double asked = options_recall(&b->job->options),
                 target = b->job->options.hops == DIBIT_YES ? fmax(1 - MENDED_MISSES * (1 - asked), asked / 2)
                                                            : asked;
    plan->bucket_effort = plan_buckets(tuner, target,
                                       !b->goal.top       ? THRESHOLD_BUCKET_MISSES
                                       : b->goal.top > 32 ? LONG_LIST_BUCKET_MISSES
                                                          : BUCKET_MISSES);
    plan->leaf_effort = fminf(plan->bucket_effort, 2);
    if ((b->verdict = judge_plan(b, plan)) != BUCKETS_SERVE) return DIBIT_OK;
    plan->bucket_effort = fminf(plan->bucket_effort, MOST_FANOUT / 2.0F);
    dibit_status status = route(b);
    job_phase(b->job, "calibrate");
    if (status == DIBIT_OK) status = plan_leaves(tuner, &b->routes, rules_of(b), target, &plan->leaf_effort);
    b->verdict = judge_plan(b, plan);
    plan->leaf_effort = fminf(plan->leaf_effort, MOST_FANOUT / 2.0F);
    return status;
}

/* A threshold with too few pairs in the sample lies nearer than most rows' nearest neighbours, which are
 * harder to find, so the join is tuned on those. */
static dibit_status make_plan(bucket_join *b)
{
    const dibit_options *o = &b->job->options;
    join_plan *plan = &b->progress.plan;
    join_truth nearest = {0};
    join_tuner tuner = {0};
    const sample_use use = is_tuned(b) ? FOR_TUNING : FOR_BOTH;
    const bool stands_in = is_tuned(b) && answered_rows(&b->truth, use) < FEWEST_ANSWERED;
    dibit_status status =
        stands_in ? sample_truth(b, b->goal.top ? b->goal.top : STAND_IN_TOP, INFINITY, &nearest) : DIBIT_OK;
    if (status == DIBIT_OK)
        status = tuner_open(&tuner, &b->rows, stands_in ? &nearest : &b->truth, use,
                            b->goal.links && !stands_in ? FINDS_LINKS
                            : merges_copies(b)          ? FINDS_MATCHES
                                                        : FINDS_PAIRS);
    plan->depth = o->depth ? (uint32_t)clamp_size(o->depth, b->goal.top, MOST_LIST_DEPTH) : 0;
    if (status == DIBIT_OK) plan_lists(&tuner, b->goal.top, options_recall(o), plan);
    if (stands_in || answered_rows(&b->truth, use) < FEWEST_ANSWERED) plan->tail_weight = 0;
    if (!is_tuned(b) || !tuner.count)
        plan_probes(&b->rows.shape, is_tuned(b) ? 1 : o->probes, plan);
    else if (status == DIBIT_OK)
        status = plan_efforts(b, &tuner);
    tuner_close(&tuner);
    join_truth_free(&nearest);
    return status;
}

static dibit_status resume(bucket_join *b)
{
    b->progress.done = pool_take(&b->memory, b->rows.shape.buckets, 1);
    dibit_status status = agree(b->job->team, pool_status(&b->memory));
    return status == DIBIT_OK && b->folder ? progress_load(b->folder, &b->rows, &b->found, &b->progress)
                                           : status;
}

static bool is_pass_done(const bucket_join *b)
{
    return !memchr(b->progress.done, 0, b->rows.shape.buckets);
}

/* NN-descent follows the lists as they were when its pass began, so it cannot be saved before its end. */
static dibit_status after_wave(void *context)
{
    bucket_join *b = context;
    if (b->progress.plan.descending && !is_pass_done(b)) return job_check_stop(b->job);
    b->unsaved = true;
    return b->pause(b->context);
}

static void tell_of_resuming(bucket_join *b)
{
    const uint64_t queries = query_home(&b->rows)->count;
    const double share = is_pass_done(b) ? 1 : share_done(&b->rows, &b->routes, b->progress.done);
    b->job->report.resumed_rows = (uint64_t)ceil(share * (double)queries);
    job_say(b->job, DIBIT_EVENT_NOTE,
            "resuming from the checkpoint: skipping %llu of %llu rows' worth of buckets",
            (unsigned long long)b->job->report.resumed_rows, (unsigned long long)queries);
}

static dibit_status run_planned_pass(bucket_join *b, bool resuming)
{
    const join_plan *plan = &b->progress.plan;
    dibit_status status = b->routes.counts || is_pass_done(b) ? DIBIT_OK : route(b);
    if (status == DIBIT_OK && resuming) tell_of_resuming(b);
    if (status != DIBIT_OK || is_pass_done(b)) return status;
    join_pass pass = {.rules = rules_of(b),
                      .found = &b->found,
                      .done = b->progress.done,
                      .pause = after_wave,
                      .context = b};
    for (size_t i = 0; b->routes.counts && i < b->rows.shape.buckets; i++)
        b->job->report.copies += b->routes.counts[i][MEMBERS] + b->routes.counts[i][QUERIES];
    job_phase(b->job, plan->descending ? "hop" : "search");
    status = run_pass(&b->rows, &b->routes, &pass, &b->tally);
    routing_free(&b->routes);
    b->tally.scratch += b->rows.leaves.space.spilled;
    leaf_store_close(&b->rows.leaves);
    return status;
}

/* Sets the plan of one more pass, if the whole sample shows that one is needed and may help. */
static bool plan_next_pass(bucket_join *b, const double *found)
{
    const dibit_options *o = &b->job->options;
    join_plan *plan = &b->progress.plan;
    if (!is_tuned(b) || b->coded || answered_rows(&b->truth, FOR_TUNING) < FEWEST_ANSWERED) return false;
    const double target = options_recall(o);
    const recall_measure tuning = truth_recall(&b->truth, FOR_TUNING, found),
                         all = truth_recall(&b->truth, FOR_BOTH, found);
    const double lacking = recall_shortfall(&tuning, target);
    const bool descends = o->hops == DIBIT_YES && plan->hops == plan->pass && plan->hops < MOST_ITERATIONS &&
                          (!plan->hops || (lacking > 0 && lacking < tuning.recall - plan->recall));
    const bool falls_short = all.recall + (o->hops == DIBIT_YES ? 0 : all.error) < target;
    if (!descends && (!falls_short || plan->pass - plan->hops >= MOST_WIDENINGS)) return false;
    plan->pass++;
    plan->hops += plan->descending = descends;
    plan->recall = tuning.recall;
    if (!descends) {
        /* New leaves alone find about half of the missing pairs. */
        const float widening =
            plan->pass - plan->hops == 1 && 1 - all.recall < 1.6 * (1 - target) ? 1 : WIDENING;
        plan->bucket_effort = fminf(fmaxf(plan->bucket_effort, 1) * widening, MOST_FANOUT);
        plan->leaf_effort = fminf(fmaxf(plan->leaf_effort, 1) * widening, MOST_FANOUT);
        plan->tail_weight /= 2;
        if (!o->depth) plan->depth = (uint32_t)min_size(2 * plan->depth, MOST_LIST_DEPTH);
    }
    memset(b->progress.done, 0, b->rows.shape.buckets);
    return true;
}

static void report_recall(bucket_join *b, const double *found)
{
    job *j = b->job;
    dibit_report *r = &j->report;
    const dibit_options *o = &j->options;
    const bool has_vectors = b->data[MEMBERS]->vectors.count > 0;
    const recall_measure measure = truth_recall(&b->truth, FOR_CHECKING, found);
    r->sample_queries = r->sample_pairs = 0;
    for (const true_row *row = b->truth.rows; row < b->truth.rows + b->truth.count; row++) {
        r->sample_queries += row->use == FOR_CHECKING;
        r->sample_pairs += row->use == FOR_CHECKING ? row->pairs : 0;
    }
    bool whole = has_vectors && r->sample_queries == b->data[QUERIES]->row_count;
    for (size_t i = 0; i < b->truth.count; i++) whole &= b->truth.rows[i].listed == b->truth.rows[i].pairs;
    if (whole || measure.sums.answered >= FEWEST_ANSWERED) {
        r->recall = measure.recall;
        r->row_recall = recall_by_rows(&measure);
        r->recall_low = whole ? measure.recall : measure.low;
        r->recall_high = whole ? measure.recall : measure.high;
    }
    explain_sample(j, is_tuned(b), has_vectors, b->truth.top < b->goal.top);
    if (o->recall == 0 && (o->probes || o->depth)) return;
    r->target_recall = options_recall(o);
    if ((b->coded ? r->recall : r->recall_high) < r->target_recall - (is_tuned(b) ? 0.01 : 0))
        explain_shortfall(j, !b->coded, has_vectors, false);
}

static void report_join(bucket_join *b)
{
    team *t = b->job->team;
    dibit_report *r = &b->job->report;
    const join_rows *rows = &b->rows;
    const join_plan *plan = &b->progress.plan;
    uint64_t held = 0, spilled = b->tally.scratch + b->found.most_scratch;
    for (join_side side = 0; side < side_count(rows); side++) {
        held += rows->homes[side].own * rows->homes[side].width;
        spilled += spill_scratch_bytes(&rows->homes[side].rows);
    }
    r->dimension = b->data[MEMBERS]->shape.dimension;
    r->metric = b->metric;
    r->tables = DIBIT_TABLES_CELLS;
    r->cells = (uint32_t)rows->shape.buckets;
    r->projections = b->coded ? rows->space.coded->projections : (uint32_t)rows->space.stride;
    r->probes = probes_of(plan);
    r->depth = b->goal.top ? plan->depth : 0;
    r->hops = plan->hops;
    r->refined = !b->coded;
    r->estimator = b->coded ? estimator_name(b->job->options.estimator) : NULL;
    r->waves = b->tally.waves;
    r->chunked_buckets = team_sum(t, b->tally.chunked_buckets);
    r->pairs_scored = team_sum(t, b->tally.pairs);
    r->most_pairs_scored = team_max(t, b->tally.pairs);
    r->shard_bytes = team_max(t, held);
    r->spilled_bytes += team_sum(t, spilled);
}

static dibit_status run_passes(bucket_join *b)
{
    double *found = b->sample_found = pool_take(&b->memory, b->truth.count, sizeof *found);
    dibit_status status = agree(b->job->team, pool_status(&b->memory));
    for (bool more = true, resuming = b->progress.generation; status == DIBIT_OK && more; resuming = false) {
        status = run_planned_pass(b, resuming);
        if (b->goal.links) break;
        if (status == DIBIT_OK) status = count_found(&b->truth, &b->rows, &b->found, found);
        more = status == DIBIT_OK && plan_next_pass(b, found);
    }
    if (status != DIBIT_OK) return status;
    report_join(b);
    if (b->goal.links) return watch_open(b->job->team, &b->truth, &b->watch);
    report_recall(b, found);
    return DIBIT_OK;
}

void bucket_join_judge_groups(bucket_join *b)
{
    count_grouped(b->job->team, &b->truth, &b->watch, b->sample_found);
    report_recall(b, b->sample_found);
}

dibit_status bucket_join_run(bucket_join *b)
{
    dibit_status status = train(b);
    if (status == DIBIT_OK) status = load(b);
    if (status == DIBIT_OK && b->verdict == BUCKETS_SERVE) status = find_crowds(b);
    if (status != DIBIT_OK || b->verdict != BUCKETS_SERVE) return status;
    job_phase(b->job, "train");
    status = learn_buckets(&b->rows);
    if (status == DIBIT_OK) status = resume(b);
    job_phase(b->job, "calibrate");
    if (status == DIBIT_OK) status = sample_truth(b, b->goal.top, b->goal.limit, &b->truth);
    b->truth.by_list = b->coded || !b->goal.top;
    if (!b->goal.top && is_tuned(b) && answered_rows(&b->truth, FOR_TUNING) >= FEWEST_ANSWERED)
        b->rows.usual_distance = b->rows.buckets.distance;
    if (status == DIBIT_OK && !b->progress.generation) status = make_plan(b);
    if (status != DIBIT_OK || b->verdict != BUCKETS_SERVE) return status;
    status = run_passes(b);
    for (join_side side = 0; side < SIDES; side++) spill_close(&b->rows.homes[side].rows);
    return status;
}

dibit_status bucket_join_save(bucket_join *b)
{
    dibit_status status = b->unsaved ? progress_save(b->folder, &b->rows, &b->found, &b->progress) : DIBIT_OK;
    b->unsaved = status != DIBIT_OK;
    return status;
}

dibit_status bucket_join_next(bucket_join *b, uint64_t *next, const dibit_results **results)
{
    *results = &b->reader.results;
    return found_next(&b->found, b->rows.budget.remaining, next, &b->reader);
}

void bucket_join_close(bucket_join *b)
{
    found_reader_free(&b->reader);
    routing_free(&b->routes);
    join_truth_free(&b->truth);
    found_close(&b->found);
    for (join_side side = 0; side < SIDES; side++) home_close(&b->rows.homes[side]);
    buffer_free(&b->rows.buckets.centres);
    leaf_store_close(&b->rows.leaves);
    join_space_free(&b->rows.space);
    model_free(&b->own_model);
    pool_free(&b->degrees.memory);
    pool_free(&b->watch.memory);
    pool_free(&b->memory);
}
