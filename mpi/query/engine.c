#include "query/engine.h"

#include "base/options.h"
#include "data/compatible.h"
#include "index/train.h"
#include "query/refit.h"
#include "search/exhaustive.h"

enum { EXACT_PROJECTIONS = 32, TERMS_FOR_AN_ENTRY = 50 };

uint64_t fixed_search_bytes(const model *m, uint32_t threads)
{
    return model_bytes(m) + shard_directory_bytes(m) + searcher_fixed_bytes(m, threads);
}

static uint64_t least_search_budget(const model *m, size_t row_bytes, uint32_t top, uint32_t threads)
{
    /* Room for pages of many rows, for rounds of some queries, and for the true neighbours of a sample. */
    const uint64_t row = page_row_bytes(
        m, (page_contents){.exact_bytes = max_size(row_bytes, shape_width(exact_shape(m->shape))),
                           .postings = m->shape.type == DIBIT_SPARSE,
                           .tables = m->table_count > 0});
    return fixed_search_bytes(m, threads) + 6 * MIB + 256 * row + 16 * KIB * (uint64_t)top +
           (m->table_count ? 4 * MIB : 0);
}

uint64_t least_engine_budget(const model *m, size_t row_bytes, uint32_t top, uint32_t threads,
                             uint64_t reserved)
{
    return max_size(least_search_budget(m, row_bytes, top, threads) + reserved,
                    training_bytes(m, row_bytes, threads));
}

/* Rows that fill much of their dimension have no rare terms, and under l2 a row can be near with none shared.
 */
static bool has_rare_terms(const engine *e)
{
    const dibit_data *data = e->data;
    return data->shape.type == DIBIT_SPARSE && data->vectors.count && metric_for(e->job, data) != DIBIT_L2 &&
           column_row_bytes(&data->vectors) / sizeof(dibit_entry) * TERMS_FOR_AN_ENTRY <
               data->shape.dimension;
}

bool asks_for_codes(const dibit_options *o)
{
    return o->preset || o->tables || o->projections || o->cells || o->hashes || o->table_count ||
           o->bin_width != 0 || o->probes || o->estimator_named || o->code_queries || o->refine == DIBIT_NO ||
           o->keep_vectors == DIBIT_NO;
}

static bool goes_by_terms(const engine *e)
{
    const dibit_options *o = &e->job->options;
    return has_rare_terms(e) && !o->exact && !asks_for_codes(o) && !e->data->model.table_count &&
           !e->data->model.preset;
}

bool has_sliced_bits(const dibit_data *data)
{
    return data->holds_bits && data->vectors.count && bits_are_sliced(data->shape.dimension);
}

bool engine_needs_no_codes(const engine *e)
{
    return e->compares_all || (!e->is_served && goes_by_terms(e));
}

dibit_status engine_plan(const engine *e, const search_goal *goal, search_plan *plan)
{
    const dibit_data *data = e->data;
    if (goal->match && !data->labels.column.count)
        return fail_usage(
            "--match needs labels for the rows of %s: give --labels COLUMN, or build an index with --labels",
            data->name);
    if (goal->match && !data->vectors.count)
        return fail("--match needs vectors, but %s was built with --vectors none", data->name);
    const dibit_status status = outline_plan(&e->job->options, e->model, data->vectors.count > 0, goal, plan);
    plan->exact |= e->compares_all && !e->is_served;
    plan->by_terms = goes_by_terms(e) && (!e->shard.model || e->shard.term_rows) && !e->model->table_count;
    return status;
}

/* Plain data that needs no codes gets the smallest model. */
static dibit_options training_options(const engine *e)
{
    dibit_options trivial = e->job->options;
    if (!engine_needs_no_codes(e)) return trivial;
    trivial.preset = DIBIT_PRESET_PAPER;
    trivial.tables = DIBIT_TABLES_CELLS;
    trivial.cells = 1;
    trivial.projections = EXACT_PROJECTIONS;
    trivial.hashes = trivial.table_count = 0;
    trivial.bin_width = 0;
    return trivial;
}

static dibit_status outline_own_model(engine *e)
{
    const dibit_data *data = e->data;
    const dibit_options training = training_options(e);
    const dibit_status status =
        outline_model(&training, data->shape, data->row_count, data->metric, &e->own_model);
    e->own_model.preset = e->job->options.preset;
    return status;
}

dibit_status engine_open(engine *e, job *j, dibit_data *data, uint64_t reserved, bool is_served)
{
    *e = (engine){.job = j,
                  .data = data,
                  .reserved = reserved,
                  .is_served = is_served,
                  .compares_all = j->options.exact,
                  .model = data->is_index ? &data->model : &e->own_model,
                  .records = &data->records};
    j->report.rows = data->row_count;
    return data->is_index ? check_settings(&j->options, e->model, data->name) : outline_own_model(e);
}

dibit_status engine_compare_all(engine *e)
{
    e->compares_all = true;
    return e->data->is_index ? DIBIT_OK : outline_own_model(e);
}

/* With `more` bytes for the search. */
static uint64_t least_budget(const engine *e, uint64_t more)
{
    const dibit_data *data = e->data;
    const size_t row_bytes = data->vectors.count ? column_row_bytes(&data->vectors) : 0;
    const uint32_t top = e->job->options.top, threads = e->job->report.threads;
    if (!data->is_index) return least_engine_budget(e->model, row_bytes, top, threads, e->reserved + more);
    /* An index's model is resident already, and so outside the budget. */
    return least_search_budget(e->model, row_bytes, top, threads) + e->reserved + more -
           model_bytes(e->model);
}

/* A server makes no second cells. */
static uint64_t budget_to_refit(const engine *e)
{
    return least_budget(e, e->is_served ? 0 : refit_bytes(e->model));
}

dibit_status engine_check_memory(const engine *e)
{
    return job_budget(e->job) >= least_budget(e, 0) ? DIBIT_OK
                                                    : job_require_memory(e->job, budget_to_refit(e));
}

/* Each rank codes an even share, which it will also be the one to deal out. */
static dibit_status encode_all(engine *e, const row_source *spooled)
{
    job *j = e->job;
    column *vectors = &e->data->vectors;
    const turn own = team_turn(j->team, 0, vectors->count, vectors->count);
    const uint64_t step = min_size(job_budget(j) / 16, MIB * (uint64_t)j->report.threads) /
                              (column_row_bytes(vectors) + record_shape(e->model).dimension) +
                          1;
    row_block rows = {0}, records = {0};
    encode_tally tally = {0};
    dibit_status status = DIBIT_OK;
    for (uint64_t done = 0; done < divide_up(vectors->count, (uint64_t)j->team->size) && status == DIBIT_OK;
         done += step) {
        const uint64_t first = min_size(own.first + done, own.end);
        job_progress(j, done * (uint64_t)j->team->size, vectors->count);
        rows_reset(&records, record_shape(e->model));
        status = column_read(vectors, first, min_size(step, own.end - first), &rows);
        if (status == DIBIT_OK) status = encode_rows(j, e->model, vectors, first, &rows, &records, &tally);
        status = agree(j->team, status == DIBIT_OK ? row_spool_append(spooled, &records) : status);
        if (status == DIBIT_OK) status = job_check_stop(j);
    }
    rows_free(&rows);
    rows_free(&records);
    if (status == DIBIT_OK) encode_finish(j, "row", &tally);
    return status;
}

static dibit_status code_data(engine *e, row_source *spooled)
{
    job *j = e->job;
    const dibit_options design = training_options(e);
    dibit_status status = train_model(j, &design, e->data, &e->own_model);
    e->own_model.preset = j->options.preset;
    if (status != DIBIT_OK) return status;
    job_phase(j, "encode");
    e->space = (spool_space){.folder = j->options.scratch, .memory_left = job_budget(j) / 8};
    e->own_records = (column){.team = j->team, .shape = record_shape(e->model)};
    e->records = &e->own_records;
    status = agree(j->team, row_spool_create(&e->space, spooled));
    if (status == DIBIT_OK) status = encode_all(e, spooled);
    j->report.spilled_bytes += team_sum(j->team, e->space.spilled);
    const turn own = team_turn(j->team, 0, e->data->row_count, e->data->row_count);
    return status == DIBIT_OK ? column_add_held(&e->own_records, spooled, 0, own.end - own.first) : status;
}

dibit_status engine_load(engine *e, dibit_data *coded, const query_source *queries, bool deals_buckets)
{
    job *j = e->job;
    dibit_data *data = e->data;
    row_source spooled = {0};
    dibit_status status = DIBIT_OK;
    if (coded && !data->is_index) {
        e->model = &coded->model;
        e->records = &coded->records;
    } else if (!data->is_index) {
        status = code_data(e, &spooled);
    }
    if (status == DIBIT_OK) {
        const uint64_t taken = fixed_search_bytes(e->model, j->report.threads) -
                               (data->is_index ? model_bytes(e->model) : 0) + e->reserved;
        const uint64_t budget = job_budget(j) - min_size(taken, job_budget(j));
        report_model(j, e->model);
        const bool has_labels = data->labels.column.count && (j->options.match || e->is_served);
        const shard_columns from = {e->records,
                                    data->vectors.count ? &data->vectors : NULL,
                                    has_labels ? &data->labels.column : NULL,
                                    goes_by_terms(e),
                                    has_sliced_bits(e->data),
                                    deals_buckets};
        status = shard_load(j, e->model, &from, engine_needs_no_codes(e) ? NULL : queries, budget, &e->shard);
        e->shard.has_room_to_refit = job_budget(j) >= budget_to_refit(e);
    }
    column_close(&e->own_records);
    if (spooled.close) spooled.close(spooled.state);
    return status == DIBIT_OK ? searcher_open(j, &e->shard, e->is_served, &e->searcher) : status;
}

void engine_close(engine *e)
{
    searcher_close(&e->searcher);
    shard_free(&e->shard);
    model_free(&e->own_model);
    buffer_free(&e->starts);
    buffer_free(&e->ids);
    buffer_free(&e->scores);
    buffer_free(&e->errors);
}

dibit_status read_goal(const dibit_options *o, dibit_metric metric, pair_rule rule, search_goal *goal)
{
    if (metric == DIBIT_L2 && !isnan(o->min_similarity))
        return fail_usage("the metric is %s, whose threshold is --max-distance, not --min-similarity",
                          o->metric == DIBIT_HAMMING ? "hamming" : "l2");
    if (metric != DIBIT_L2 && !isnan(o->max_distance))
        return fail_usage(
            "the metric is %s, whose threshold is --min-similarity; --max-distance is for --metric l2",
            metric_name(metric));
    if (metric == DIBIT_COSINE && fabs(o->min_similarity) > 1)
        return fail_usage("--min-similarity is %g, but a cosine lies from -1 to 1", o->min_similarity);
    *goal = (search_goal){
        .top = o->top, .limit = widest_key(metric, options_limit(o)), .rule = rule, .match = o->match};
    if (!goal->top && isinf(goal->limit)) goal->top = DEFAULT_TOP;
    if (!goal->top && rule == PAIR_OTHERS) goal->rule = PAIR_LATER;
    return DIBIT_OK;
}

query_source queries_from(dibit_data *data)
{
    column *labels = data->labels.column.count ? &data->labels.column : NULL;
    return data->vectors.count ? (query_source){&data->vectors, QUERY_VECTORS, labels}
                               : (query_source){&data->records, QUERY_RECORDS, labels};
}

void results_start(engine *e, uint64_t first_query)
{
    static const uint64_t none = 0;
    e->starts.size = e->ids.size = e->scores.size = e->errors.size = 0;
    e->results = (dibit_results){.first_query = first_query, .starts = &none};
}

dibit_status results_append(engine *e)
{
    const round_result *last = &e->searcher.last;
    const uint64_t *found = (const uint64_t *)last->starts.data;
    const neighbor *neighbors = (const neighbor *)last->neighbors.data;
    const size_t queries = last->batch.count, count = found[queries], before = e->ids.size / sizeof(uint64_t);
    const bool estimates = last->estimates;
    uint64_t *starts = buffer_resize(&e->starts, (e->results.query_count + queries + 1) * sizeof *starts);
    uint64_t *ids = buffer_extend(&e->ids, count * sizeof *ids);
    float *scores = buffer_extend(&e->scores, count * sizeof *scores);
    float *errors = buffer_extend(&e->errors, estimates ? count * sizeof *errors : 0);
    if (!starts || !ids || !scores || !errors) return out_of_memory();

    for (size_t q = 0; q <= queries; q++) starts[e->results.query_count + q] = before + found[q];
    for (size_t i = 0; i < count; i++) {
        ids[i] = neighbors[i].id;
        scores[i] = key_score(e->model->metric, neighbors[i].key);
        if (estimates) errors[i] = neighbors[i].error;
    }
    e->results = (dibit_results){.first_query = e->results.first_query,
                                 .query_count = e->results.query_count + queries,
                                 .starts = starts,
                                 .ids = ids - before,
                                 .scores = scores - before,
                                 .errors = estimates ? errors - before : NULL};
    return DIBIT_OK;
}
