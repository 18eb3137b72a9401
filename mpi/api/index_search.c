/* A loaded index that answers many small searches. */
#include <stdlib.h>
#include <string.h>

#include "base/options.h"
#include "data/arrays.h"
#include "data/compatible.h"
#include "data/name_finder.h"
#include "data/views.h"
#include "index/encode.h"
#include "output/forms.h"
#include "query/engine.h"
#include "tuning/calibrate.h"
#include "tuning/live.h"

enum { KEPT_PLANS = 16 };

/* What a plan depends on. It has no padding, so it is compared as bytes. */
typedef struct {
    double recall;
    float limit;
    uint32_t top, probes, depth, estimator, code_queries, refine, exact, match, estimator_named;
} plan_key;

typedef struct {
    plan_key key;
    search_plan plan; /* for the index's own rows */
    live_check live;  /* for other queries */
    dibit_report report;
} kept_plan;

struct dibit_index {
    job job;
    char *scratch;
    dibit_data *given_data;
    data_views views;
    engine engine;
    kept_plan plans[KEPT_PLANS];
    size_t plans_made;
    row_block given, queries, labels, names[2];
    buffer name_pointers[2], places;
    name_finder finder;
    const char *origin; /* of the queries under way, for messages; NULL for the index's own rows */
};

dibit_status dibit_index_load(dibit_data *data, const dibit_options *options, dibit_index **index,
                              dibit_report *report)
{
    dibit_index *made = *index = calloc(1, sizeof *made);
    dibit_status status = agree(&data->team, made ? DIBIT_OK : out_of_memory());
    if (status != DIBIT_OK) {
        free(made);
        *index = NULL;
        return status;
    }
    job *j = &made->job;
    made->given_data = data;
    status = job_start(j, &data->team, options);
    settle_metric(&j->options, data, data);
    if (status == DIBIT_OK) {
        j->options.scratch = made->scratch = strdup(j->options.scratch);
        status = agree(j->team, made->scratch ? DIBIT_OK : out_of_memory());
    }
    if (status == DIBIT_OK) status = views_open(j, data, data, VIEW_TO_SEARCH, &made->views);
    if (status == DIBIT_OK) data = made->views.rows;
    if (status == DIBIT_OK)
        status = agree(j->team, engine_open(&made->engine, j, data, name_finder_bytes(&data->names), true));
    const query_source queries = queries_from(data);
    if (status == DIBIT_OK) status = engine_check_memory(&made->engine);
    if (status == DIBIT_OK) status = engine_load(&made->engine, NULL, &queries, false);
    if (job_finish(j, status, report) == DIBIT_OK) return DIBIT_OK;
    dibit_index_free(made);
    *index = NULL;
    return status;
}

/* Takes the search's options and callbacks; the resources stay those of the loading. */
static dibit_status take_options(dibit_index *index, const dibit_options *given)
{
    dibit_options *own = &index->job.options, asked;
    dibit_status status = options_read(given, &asked);
    if (status != DIBIT_OK) return status;
    asked.threads = own->threads;
    asked.memory = own->memory;
    asked.scratch = own->scratch;
    asked.keep_vectors = own->keep_vectors;
    const dibit_metric metric = index->views.bits ? DIBIT_HAMMING : index->engine.model->metric;
    status = check_metric(asked.metric, metric, index->engine.data->name);
    if (status != DIBIT_OK) return status;
    asked.metric = metric;
    *own = asked;
    return DIBIT_OK;
}

static dibit_status find_plan(dibit_index *index, const search_goal *goal, kept_plan **found)
{
    job *j = &index->job;
    const dibit_options *o = &j->options;
    const plan_key key = {o->recall,       goal->limit, goal->top, o->probes, o->depth,          o->estimator,
                          o->code_queries, o->refine,   o->exact,  o->match,  o->estimator_named};
    for (size_t i = 0; i < min_size(index->plans_made, KEPT_PLANS); i++) {
        *found = &index->plans[i];
        // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): equal bytes are all that a cache needs
        if (memcmp(&key, &index->plans[i].key, sizeof key) == 0) return DIBIT_OK;
    }
    engine *e = &index->engine;
    const sample_sources sources = {NULL,
                                    e->data->vectors.count ? &e->data->vectors : NULL,
                                    &e->data->truth,
                                    UINT64_MAX,
                                    NULL,
                                    NULL,
                                    &e->data->labels.column};
    kept_plan made = {.key = key};
    dibit_report *r = &j->report;
    r->recall = r->recall_low = r->recall_high = r->provable_recall = r->row_recall = NAN;
    r->sample_queries = r->sample_pairs = 0;
    dibit_status status = engine_plan(e, goal, &made.plan);
    made.live.outline = made.plan;
    if (status == DIBIT_OK) status = calibrate(j, &e->searcher, goal, &sources, &made.plan);
    job_phase(j, NULL);
    if (status != DIBIT_OK) return status;
    made.report = *r;
    made.live.plan = made.plan;
    made.live.target = made.plan.refine && !o->probes && !o->depth ? r->target_recall : NAN;
    kept_plan *slot = &index->plans[index->plans_made++ % KEPT_PLANS];
    live_check_free(&slot->live);
    *slot = made;
    *found = slot;
    return DIBIT_OK;
}

static dibit_status keep_round(void *context, const round_result *found, size_t done)
{
    dibit_index *index = context;
    for (size_t slot = 0; slot < found->batch.count && index->origin && !index->job.options.skip_invalid;
         slot++) {
        row_state state = query_facts_at(&found->batch, slot)->state;
        if (state == ROW_NOT_FINITE)
            return fail("%s: row %zu holds NaN or infinity", index->origin, done + slot);
        if (state == ROW_OUT_OF_RANGE)
            return fail("%s: row %zu has a length outside %g to %g", index->origin, done + slot, SHORTEST_ROW,
                        LONGEST_ROW);
    }
    return results_append(&index->engine);
}

static dibit_status name_rows(dibit_index *index, size_t side, const uint64_t *ids, size_t count,
                              const char *const **out)
{
    row_block *names = &index->names[side];
    dibit_status status = column_gather(&index->engine.data->names, ids, count, names);
    if (status != DIBIT_OK) return status;
    const char **pointers = buffer_resize(&index->name_pointers[side], count * sizeof *pointers);
    for (size_t i = 0; i < count && pointers; i++) pointers[i] = rows_at(names, i, NULL);
    *out = pointers;
    return agree(index->job.team, buffer_status(&index->name_pointers[side]));
}

/* Rows of the index keep their own labels, unless the options give one. */
static dibit_status label_queries(dibit_index *index, const uint64_t *own_ids, query_rows *queries)
{
    const dibit_options *o = &index->job.options;
    dibit_status status = DIBIT_OK;
    rows_reset(&index->labels, (row_shape){DIBIT_UINT64, 1});
    if (!o->match) return fail_usage("a label needs --match same or --match other");
    if (!index->origin)
        status = column_gather(&index->views.of_rows->whole->labels.column, own_ids,
                               o->label ? 0 : queries->count, &index->labels);
    for (size_t i = 0; o->label && i < queries->count; i++)
        rows_append(&index->labels, &(uint64_t){label_hash(o->label)}, sizeof(uint64_t));
    if (status == DIBIT_OK) status = rows_status(&index->labels);
    if (status == DIBIT_OK && index->labels.count < queries->count)
        status = fail_usage("--match needs a label for the query");
    queries->labels = (const uint64_t *)index->labels.data.data;
    return agree(index->job.team, status);
}

static void restore_results(dibit_index *index)
{
    engine *e = &index->engine;
    for (size_t i = 0; i < e->ids.size / sizeof(uint64_t); i++)
        restore_entry(&index->views, (uint64_t *)e->ids.data + i, (float *)e->scores.data + i,
                      e->errors.size ? (float *)e->errors.data + i : NULL);
}

static dibit_status search(dibit_index *index, query_rows *queries, const uint64_t *own_ids,
                           const dibit_results **results, dibit_report *report)
{
    engine *e = &index->engine;
    search_goal goal;
    kept_plan *planned = NULL;
    dibit_status status = read_goal(&index->job.options, e->model->metric, PAIR_ANY, &goal);
    if (status == DIBIT_OK) status = find_plan(index, &goal, &planned);
    if (status == DIBIT_OK && (goal.match || index->job.options.label))
        status = label_queries(index, own_ids, queries);
    if (status != DIBIT_OK) return status;
    if (!index->origin) goal.rule = PAIR_OTHERS;
    if (index->origin && e->data->vectors.count)
        status = check_live(&index->job, &e->searcher, &goal, queries, &planned->live);
    if (status != DIBIT_OK) return status;
    results_start(e, 0);
    status = search_all(&e->searcher, &goal, index->origin ? &planned->live.plan : &planned->plan, queries,
                        keep_round, index);

    dibit_results *r = &e->results;
    restore_results(index);
    if (status == DIBIT_OK && e->data->names.count)
        status = name_rows(index, 0, r->ids, r->starts[r->query_count], &r->neighbor_names);
    if (status == DIBIT_OK && e->data->names.count && !index->origin)
        status = name_rows(index, 1, own_ids, queries->count, &r->query_names);
    if (status != DIBIT_OK) return status;
    if (results) *results = r;
    if (report) {
        const live_check *live = &planned->live;
        index->job.report = planned->report;
        index->job.report.live_queries = live->checks;
        index->job.report.live_recall = live->plan.exact                ? 1
                                        : live->measure.sums.wanted > 0 ? live->measure.recall
                                                                        : NAN;
        job_copy_report(&index->job, report);
    }
    return DIBIT_OK;
}

static dibit_status read_queries(dibit_index *index, const dibit_array *array)
{
    const dibit_data *data = index->given_data;
    dibit_status status = array_check(array);
    if (status != DIBIT_OK || !array->count) return status;
    rows_reset(&index->given, (row_shape){array->type, array->dimension});
    status = check_shape(data->shape, data->name, index->given.shape, index->origin);
    if (status == DIBIT_OK) status = array_read(array, 0, array->count, &index->given);
    return status == DIBIT_OK ? views_append(&index->views, &index->given, &index->queries) : status;
}

dibit_status dibit_index_search(dibit_index *index, const dibit_array *queries, const dibit_options *options,
                                const dibit_results **results, dibit_report *report)
{
    /* Every rank scores queries in one form, whatever type each was given in. */
    const row_shape members = exact_shape(index->engine.model->shape);
    rows_reset(&index->queries,
               index->views.bits ? members
                                 : exact_query_shape(members, (row_shape){DIBIT_FLOAT32, members.dimension}));
    index->origin = "the query";
    dibit_status status = take_options(index, options);
    status = agree(index->job.team, status == DIBIT_OK ? read_queries(index, queries) : status);
    if (status != DIBIT_OK) return status;
    return search(index, &(query_rows){.rows = &index->queries, .count = index->queries.count}, NULL, results,
                  report);
}

dibit_status dibit_index_search_rows(dibit_index *index, const uint64_t *ids, size_t count,
                                     const dibit_options *options, const dibit_results **results,
                                     dibit_report *report)
{
    const data_view *view = index->views.of_rows;
    dibit_data *data = view->whole;
    const query_source source = queries_from(data);
    index->origin = NULL;
    dibit_status status = take_options(index, options);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++)
        if (ids[i] >= data->row_count)
            status = fail("there is no row %llu: %s has %llu rows", (unsigned long long)ids[i], data->name,
                          (unsigned long long)data->row_count);
    /* A row that --allow leaves out can still be searched for. */
    uint64_t *places = buffer_resize(&index->places, count * sizeof *places);
    for (size_t i = 0; i < count && places && status == DIBIT_OK; i++) {
        places[i] = !view->ids.count || id_set_has(&view->ids, ids[i]) ? viewed_place(view, ids[i]) : NO_ROW;
        if (id_set_has(&data->removed, ids[i]))
            status = fail("row %llu was removed from %s", (unsigned long long)ids[i], data->name);
    }
    status = agree(index->job.team, status == DIBIT_OK ? buffer_status(&index->places) : status);
    if (status == DIBIT_OK) status = column_gather(source.rows, ids, count, &index->queries);
    if (status != DIBIT_OK) return status;
    return search(index,
                  &(query_rows){.rows = &index->queries, .count = count, .form = source.form, .ids = places},
                  ids, results, report);
}

dibit_status dibit_index_find(dibit_index *index, const char *name, uint64_t *id)
{
    dibit_data *data = index->engine.data;
    if (!data->names.count) return fail("%s has no names for its rows", data->name);
    dibit_status status = find_name(&index->finder, &data->names, &index->given_data->removed, name, id);
    if (status != DIBIT_OK) return status;
    return *id == UINT64_MAX ? fail("%s has no row named '%s'", data->name, name) : DIBIT_OK;
}

void dibit_index_free(dibit_index *index)
{
    if (!index) return;
    engine_close(&index->engine);
    views_close(&index->views);
    for (size_t i = 0; i < KEPT_PLANS; i++) live_check_free(&index->plans[i].live);
    rows_free(&index->queries);
    rows_free(&index->given);
    rows_free(&index->labels);
    buffer_free(&index->places);
    for (size_t side = 0; side < 2; side++) {
        rows_free(&index->names[side]);
        buffer_free(&index->name_pointers[side]);
    }
    name_finder_free(&index->finder);
    free(index->scratch);
    free(index);
}
