#include "api/stages/joiner.h"

#include <stdlib.h>

#include "api/stages/bucket_join.h"
#include "base/options.h"
#include "data/compatible.h"
#include "index/generation.h"
#include "query/engine.h"
#include "tuning/calibrate.h"
#include "tuning/cost.h"

enum { SLOW_WITHOUT_BUCKETS = 20000 }; /* rows */
enum { ROW_OVERHEAD = 200 };           /* reading and coding a row, in comparisons with others */

struct joiner {
    job *job;
    join_kind kind;
    dibit_data *queries;
    dibit_data declaring; /* the searched rows, with the metric that the queries declare; it owns nothing */
    query_source source;
    engine engine;
    search_goal goal;
    search_plan plan;
    bool by_buckets;
    bucket_join buckets;
    dibit_data *coded;           /* a checkpoint's index of the searched rows */
    size_t round, largest_round; /* queries for each rank */
    bool searching;
    uint64_t calibration_pairs;
    row_block rows, labels;
    encode_tally tally; /* of queries that no coding has judged */
};

/* Buckets serve dense rows and learned cells. A small search is exact, and costs less without them. */
static bool buckets_apply(const joiner *s)
{
    const dibit_options *o = &s->job->options;
    const model *m = s->engine.model;
    const search_plan *plan = &s->plan;
    const bool keeps_vectors = s->engine.data->vectors.count > 0;
    if (s->kind == JOIN_QUERY || plan->exact || s->goal.match || !m->orthogonal ||
        m->shape.dimension > WIDEST_JOINED || s->goal.top > MOST_JOINED_TOP ||
        max_size(s->queries->row_count, s->engine.data->row_count) >= NO_ENTRY_ID)
        return false;
    if (!plan->refine)
        return o->code_queries != DIBIT_NO && o->estimator != DIBIT_ESTIMATOR_SCAN &&
               (keeps_vectors || s->kind >= JOIN_SELF);
    const uint64_t queries = s->queries->row_count;
    return !plan->code_queries && (!names_estimator(o) || o->hops == DIBIT_YES) &&
           (o->probes || o->depth || o->hops == DIBIT_YES ||
            min_size(queries, s->engine.data->row_count) >
                3 * recall_sample_size(&s->goal, queries, options_recall(o)));
}

static bool has_few_bits(const dibit_options *o, const dibit_data *rows)
{
    return has_sliced_bits(rows) && !rows->is_index && pays_to_compare_all_bits(rows->row_count) &&
           !asks_for_codes(o) && !o->depth && o->hops != DIBIT_YES;
}

static dibit_status settle(joiner *s, dibit_data *rows, uint64_t reserved)
{
    job *j = s->job;
    const bool self = s->kind >= JOIN_SELF;
    int same;
    MPI_Comm_compare(rows->team.comm, s->queries->team.comm, &same);
    if (same != MPI_IDENT && same != MPI_CONGRUENT)
        return fail_usage("the two data sets were opened on different communicators");
    if (!self && s->source.form == QUERY_RECORDS)
        return fail("%s keeps no vectors, so it can only be searched or joined with itself: give its data "
                    "file instead",
                    s->queries->name);
    /* Rows searched for in a file that declares a metric are meant to be compared by it. */
    if (!rows->metric && s->queries->metric) {
        s->declaring = *rows;
        s->declaring.metric = s->queries->metric;
        rows = &s->declaring;
    }
    job_fit_threads(j, ((double)rows->row_count + ROW_OVERHEAD) *
                           ((double)s->queries->row_count + ROW_OVERHEAD) *
                           (double)(column_row_bytes(s->source.rows) + 32) / sizeof(float));
    dibit_status status = engine_open(&s->engine, j, rows, reserved + output_memory(j), false);
    if (status == DIBIT_OK && has_few_bits(&j->options, rows)) status = engine_compare_all(&s->engine);
    const model *m = s->engine.model;
    if (status == DIBIT_OK && !self) status = check_compatible(j, m, rows->name, s->queries);
    if (status == DIBIT_OK)
        status = read_goal(&j->options, m->metric, self ? PAIR_OTHERS : PAIR_ANY, &s->goal);
    if (status == DIBIT_OK && s->kind == JOIN_LINKS) {
        s->goal.rule = PAIR_EARLIER;
        s->goal.links = s->goal.match != DIBIT_MATCH_OTHER;
    }
    if (s->kind == JOIN_MATCHES) s->goal.top = 1;
    if (status == DIBIT_OK && j->options.include_self &&
        (s->kind != JOIN_SELF || !s->goal.top || m->metric == DIBIT_INNER_PRODUCT))
        return fail_usage("--include-self is for a self-join with --top, under cosine or l2");
    if (status == DIBIT_OK && (j->options.match ? !s->source.labels : j->options.labels != NULL))
        return j->options.match ? fail_usage("--match needs --labels for the rows of %s", s->queries->name)
                                : fail_usage("--labels needs --match same or --match other");
    if (status == DIBIT_OK) status = engine_plan(&s->engine, &s->goal, &s->plan);
    if (status != DIBIT_OK) return status;
    s->by_buckets = buckets_apply(s);
    if (j->options.hops == DIBIT_YES &&
        !(s->by_buckets && s->kind == JOIN_SELF && s->goal.top && s->plan.refine &&
          m->metric != DIBIT_INNER_PRODUCT && !j->options.probes && !j->options.depth))
        return fail_usage("--hops is for a self-join of dense vectors under cosine or l2, with cells and the "
                          "exact pass, a --top of at most %d, and none of --exact, --probes and --depth",
                          MOST_JOINED_TOP);
    if (j->options.hops == DIBIT_YES && names_estimator(&j->options))
        job_say(j, DIBIT_EVENT_WARNING, "--hops makes no codes, so --estimator does not run");
    s->buckets = (bucket_join){.job = j,
                               .data = {rows, s->queries},
                               .goal = s->goal,
                               .metric = m->metric,
                               .self = self,
                               .marks_copies = s->kind == JOIN_CLAIMS,
                               .coded = !s->plan.refine,
                               .reserved = s->engine.reserved};
    return s->by_buckets ? bucket_join_check(&s->buckets, m) : engine_check_memory(&s->engine);
}

dibit_status joiner_open(job *j, join_kind kind, dibit_data *rows, dibit_data *queries, uint64_t reserved,
                         joiner **out, output_shape *shape)
{
    joiner *s = *out = calloc(1, sizeof *s);
    if (s) *s = (joiner){.job = j, .kind = kind, .queries = queries, .source = queries_from(queries)};
    dibit_status status = agree(j->team, s ? settle(s, rows, reserved) : out_of_memory());
    if (status != DIBIT_OK) return status;
    j->report.queries = queries->row_count;
    *shape = (output_shape){.results = {.kind = s->goal.top ? OUTPUT_LISTS : OUTPUT_PAIRS,
                                        .metric = s->engine.model->metric,
                                        .query_count = queries->row_count,
                                        .row_count = rows->row_count,
                                        .top = s->goal.top + j->options.include_self,
                                        .estimates = !s->plan.refine},
                            .query_names = &queries->names,
                            .row_names = &rows->names};
    return DIBIT_OK;
}

static uint64_t pairs_scored(const joiner *s)
{
    return s->engine.searcher.scanner.pairs + s->engine.searcher.exact_pairs;
}

/* Keeps the model and records of a data file in the checkpoint's work folder. */
static dibit_status keep_coded(joiner *s, checkpoint *c)
{
    job *j = s->job;
    dibit_data *rows = s->engine.data;
    if (!c->enabled || rows->records.count || !rows->row_count || engine_needs_no_codes(&s->engine))
        return DIBIT_OK;
    char path[PATH_BYTES];
    const generation_plan plan = {.path = path};
    encode_tally tally = {0};
    dibit_status status = make_path(path, "%s/coded", c->work);
    if (status != DIBIT_OK) return status;
    if (team_max(j->team, j->team->rank == 0 && is_index_folder(path)))
        job_say(j, DIBIT_EVENT_NOTE, "resuming from the checkpoint: skipping training and coding");
    else
        status = generation_write(c, rows, &plan, &tally);
    if (status != DIBIT_OK) return status;
    c->has_progress = true;
    j->report.index_bytes = 0;
    if (dibit_data_open(j->team->comm, &plan.path, 1, NULL, &s->coded) != DIBIT_OK)
        return fail("cannot resume: %s; remove %s to start over", dibit_error_message(),
                    j->options.checkpoint);
    return DIBIT_OK;
}

static dibit_status prepare_queries(joiner *s, checkpoint *c)
{
    job *j = s->job;
    engine *e = &s->engine;
    dibit_data *rows = e->data;
    const bool records = s->source.form == QUERY_RECORDS;
    const sample_sources sources = {records ? NULL : s->source.rows,
                                    rows->vectors.count ? &rows->vectors : NULL,
                                    &rows->truth,
                                    s->queries->row_count,
                                    records ? s->source.rows : NULL,
                                    s->source.labels,
                                    &rows->labels.column};
    const bool began_exact = s->plan.exact,
               deals_buckets =
                   !engine_needs_no_codes(e) &&
                   pays_to_deal_buckets(e->model, rows->row_count, s->queries->row_count, j->team->size);
    dibit_status status = keep_coded(s, c);
    if (status == DIBIT_OK) status = engine_load(e, s->coded, &s->source, deals_buckets);
    /* The plan was outlined before the cells and tables were counted. */
    if (status == DIBIT_OK) status = engine_plan(e, &s->goal, &s->plan);
    if (status == DIBIT_OK) status = calibrate(j, &e->searcher, &s->goal, &sources, &s->plan);
    if (status != DIBIT_OK) return status;
    s->round = s->largest_round =
        round_size(&e->searcher, &s->goal, &s->plan,
                   max_size(column_row_bytes(s->source.rows), shape_width(exact_shape(e->model->shape))));
    if (s->plan.exact && !began_exact) status = announce_exact(j, &e->searcher, &s->goal, &s->source);
    if (status != DIBIT_OK) return status;
    s->calibration_pairs = pairs_scored(s);
    s->searching = true;
    job_phase(j, "search");
    job_progress(j, 0, s->queries->row_count);
    return DIBIT_OK;
}

dibit_status joiner_prepare(joiner *s, checkpoint *c, dibit_status (*pause)(void *context), void *context)
{
    bucket_join *b = &s->buckets;
    job *j = s->job;
    if (!s->by_buckets) return prepare_queries(s, c);
    b->folder = c->enabled ? c->work : NULL;
    b->pause = pause;
    b->context = context;
    dibit_status status = bucket_join_run(b);
    if (status == DIBIT_OK && b->verdict == BUCKETS_SERVE) job_phase(j, "write");
    if (status != DIBIT_OK || b->verdict == BUCKETS_SERVE) return status;

    s->by_buckets = false;
    bucket_join_close(b);
    if (s->queries->row_count >= SLOW_WITHOUT_BUCKETS)
        job_say(j, DIBIT_EVENT_NOTE, "buckets do not suit these rows, so %s",
                b->verdict == COMPARE_ALL ? "every pair is compared" : "each row is searched for as a query");
    /* The rows are read again, and those left out have been told of. */
    j->report.skipped_rows = 0;
    j->has_warned_of_rows = true;
    if (b->verdict == COMPARE_ALL) status = engine_compare_all(&s->engine);
    if (status == DIBIT_OK) status = engine_check_memory(&s->engine);
    return status == DIBIT_OK ? prepare_queries(s, c) : status;
}

bool joiner_has_all(const joiner *s)
{
    return s->by_buckets;
}

dibit_status joiner_save(joiner *s)
{
    return s->by_buckets ? bucket_join_save(&s->buckets) : DIBIT_OK;
}

static dibit_status tally_queries(joiner *s, uint64_t first)
{
    const query_batch *batch = &s->engine.searcher.last.batch;
    const bool judged = s->kind >= JOIN_SELF || s->queries->is_index;
    dibit_status status = DIBIT_OK;
    for (size_t slot = 0; slot < batch->count && !judged && status == DIBIT_OK; slot++)
        status =
            tally_row(s->job, s->source.rows, first + slot, query_facts_at(batch, slot)->state, &s->tally);
    return status;
}

dibit_status joiner_round(joiner *s, uint64_t *next, const dibit_results **results)
{
    team *t = s->job->team;
    searcher *searching = &s->engine.searcher;
    if (s->by_buckets) return bucket_join_next(&s->buckets, next, results);
    turn own;
    do {
        /* Rounds of even size spare a last one that is too small to be efficient. */
        const uint64_t left = divide_up(s->queries->row_count - *next, (uint64_t)t->size);
        own = team_turn(t, *next, s->queries->row_count, divide_up(left, divide_up(left, s->round)));
        dibit_status status = agree(t, column_read(s->source.rows, own.first, own.end - own.first, &s->rows));
        if (status == DIBIT_OK && s->goal.match)
            status = agree(t, column_read(s->source.labels, own.first, own.end - own.first, &s->labels));
        const query_rows queries = {.rows = &s->rows,
                                    .count = s->rows.count,
                                    .form = s->source.form,
                                    .first_id = own.first,
                                    .labels = (const uint64_t *)s->labels.data.data};
        if (status == DIBIT_OK) status = search_round(searching, &s->goal, &s->plan, &queries);
        if (status != DIBIT_OK) return status;
        if (searching->last.crowded) s->round = max_size(min_size(s->round, left) * 2 / 3, 1);
        if (searching->last.roomy) s->round = min_size(2 * s->round, s->largest_round);
    } while (searching->last.crowded);

    results_start(&s->engine, own.first);
    dibit_status status = tally_queries(s, own.first);
    status = agree(t, status == DIBIT_OK ? results_append(&s->engine) : status);
    *results = &s->engine.results;
    *next = own.next;
    return status;
}

void joiner_see_groups(joiner *s, const dibit_results *groups)
{
    if (s->by_buckets && groups) watch_groups(&s->buckets.watch, groups);
    if (s->by_buckets && !groups) bucket_join_judge_groups(&s->buckets);
}

float joiner_limit(const joiner *s)
{
    return s->goal.limit;
}

void joiner_close(joiner *s)
{
    if (!s) return;
    if (s->searching) {
        job *j = s->job;
        const uint64_t pairs = pairs_scored(s) - s->calibration_pairs;
        j->report.pairs_scored = team_sum(j->team, pairs);
        j->report.most_pairs_scored = team_max(j->team, pairs);
        encode_finish(j, "query row", &s->tally);
    }
    bucket_join_close(&s->buckets);
    engine_close(&s->engine);
    rows_free(&s->rows);
    rows_free(&s->labels);
    dibit_data_close(s->coded);
    free(s);
}
