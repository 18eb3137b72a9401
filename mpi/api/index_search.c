/* A loaded index that answers many small searches. */
#include <stdlib.h>
#include <string.h>

#include "base/options.h"
#include "data/arrays.h"
#include "data/name_finder.h"
#include "data/views.h"
#include "index/encode.h"
#include "query/engine.h"
#include "tuning/live.h"

enum { KEPT_PLANS = 16 };

/* What a plan depends on. It has no padding, so it is compared as bytes. */
typedef struct {
    double recall;
    float limit;
    uint32_t top, probes, depth, estimator, code_queries, refine, exact;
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
    data_views views;
    engine engine;
    kept_plan plans[KEPT_PLANS];
    size_t plans_made;
    row_block given, queries, names[2];
    buffer name_pointers[2];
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
    status = job_start(j, &data->team, options);
    if (status == DIBIT_OK) {
        j->options.scratch = made->scratch = strdup(j->options.scratch);
        status = agree(j->team, made->scratch ? DIBIT_OK : out_of_memory());
    }
    if (status == DIBIT_OK) status = views_open(j, data, data, VIEW_TO_SEARCH, &made->views);
    if (status == DIBIT_OK) data = made->views.rows;
    if (status == DIBIT_OK)
        status = agree(j->team, engine_open(&made->engine, j, data, name_finder_bytes(&data->names)));
    const query_source visitors = queries_from(data);
    if (status == DIBIT_OK) status = engine_check_memory(&made->engine);
    if (status == DIBIT_OK) status = engine_load(&made->engine, NULL, &visitors, true);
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
    *own = asked;
    return check_settings(&(dibit_options){.metric = asked.metric}, index->engine.model,
                          index->engine.data->name);
}

static dibit_status find_plan(dibit_index *index, const search_goal *goal, kept_plan **found)
{
    job *j = &index->job;
    const dibit_options *o = &j->options;
    const plan_key key = {o->recall,    goal->limit,     goal->top, o->probes, o->depth,
                          o->estimator, o->code_queries, o->refine, o->exact};
    for (size_t i = 0; i < min_size(index->plans_made, KEPT_PLANS); i++) {
        *found = &index->plans[i];
        // NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): equal bytes are all that a cache needs
        if (memcmp(&key, &index->plans[i].key, sizeof key) == 0) return DIBIT_OK;
    }
    engine *e = &index->engine;
    const sample_sources sources = {NULL, e->data->vectors.count ? &e->data->vectors : NULL,
                                    &e->data->witness, UINT64_MAX, NULL};
    kept_plan made = {.key = key};
    dibit_report *r = &j->report;
    r->recall = r->recall_low = r->recall_high = r->provable_recall = r->row_recall = NAN;
    r->sample_queries = r->sample_pairs = 0;
    dibit_status status = outline_plan(o, e->model, sources.rows != NULL, goal, &made.plan);
    made.live.outline = made.plan;
    if (status == DIBIT_OK) status = calibrate(j, &e->searcher, goal, &sources, &made.plan);
    job_phase(j, NULL);
    if (status != DIBIT_OK) return status;
    made.report = *r;
    made.live.plan = made.plan;
    made.live.target = made.plan.refine && !o->probes && !o->depth ? r->target_recall : NAN;
    kept_plan *slot = &index->plans[index->plans_made++ % KEPT_PLANS];
    sample_free(&slot->live.sample);
    *slot = made;
    *found = slot;
    return DIBIT_OK;
}

static dibit_status keep_round(void *context, const searcher *s, size_t done)
{
    dibit_index *index = context;
    for (size_t slot = 0; slot < s->batch.count && index->origin && !index->job.options.skip_invalid;
         slot++) {
        row_state state = query_facts_at(&s->batch, slot)->state;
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

static dibit_status search(dibit_index *index, const query_rows *queries, const dibit_results **results,
                           dibit_report *report)
{
    engine *e = &index->engine;
    search_goal goal;
    kept_plan *planned = NULL;
    dibit_status status = read_goal(&index->job.options, e->model->metric, PAIR_ANY, &goal);
    if (status == DIBIT_OK) status = find_plan(index, &goal, &planned);
    if (status != DIBIT_OK) return status;
    if (!index->origin) goal.rule = PAIR_OTHERS;
    if (index->origin && e->data->vectors.count)
        status = check_live(&index->job, &e->searcher, &goal, queries, &planned->live);
    if (status != DIBIT_OK) return status;
    results_start(e, 0);
    status = search_all(&e->searcher, &goal, index->origin ? &planned->live.plan : &planned->plan, queries,
                        keep_round, index);

    dibit_results *r = &e->results;
    if (status == DIBIT_OK && e->data->names.count)
        status = name_rows(index, 0, r->ids, r->starts[r->query_count], &r->neighbor_names);
    if (status == DIBIT_OK && e->data->names.count && !index->origin)
        status = name_rows(index, 1, queries->ids, queries->count, &r->query_names);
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
    const dibit_data *data = index->engine.data;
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
    rows_reset(&index->queries, exact_query_shape(members, (row_shape){DIBIT_FLOAT32, members.dimension}));
    index->origin = "the query";
    dibit_status status = take_options(index, options);
    status = agree(index->job.team, status == DIBIT_OK ? read_queries(index, queries) : status);
    if (status != DIBIT_OK) return status;
    return search(index, &(query_rows){.rows = &index->queries, .count = index->queries.count}, results,
                  report);
}

dibit_status dibit_index_search_rows(dibit_index *index, const uint64_t *ids, size_t count,
                                     const dibit_options *options, const dibit_results **results,
                                     dibit_report *report)
{
    dibit_data *data = index->engine.data;
    const query_source source = queries_from(data);
    index->origin = NULL;
    dibit_status status = take_options(index, options);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++)
        if (ids[i] >= data->row_count)
            status = fail("there is no row %llu: %s has %llu rows", (unsigned long long)ids[i], data->name,
                          (unsigned long long)data->row_count);
    status = agree(index->job.team, status);
    if (status == DIBIT_OK) status = column_gather(source.rows, ids, count, &index->queries);
    if (status != DIBIT_OK) return status;
    return search(index,
                  &(query_rows){.rows = &index->queries, .count = count, .form = source.form, .ids = ids},
                  results, report);
}

dibit_status dibit_index_find(dibit_index *index, const char *name, uint64_t *id)
{
    dibit_data *data = index->engine.data;
    if (!data->names.count) return fail("%s has no names for its rows", data->name);
    dibit_status status = find_name(&index->finder, &data->names, name, id);
    if (status != DIBIT_OK) return status;
    return *id == UINT64_MAX ? fail("%s has no row named '%s'", data->name, name) : DIBIT_OK;
}

void dibit_index_free(dibit_index *index)
{
    if (!index) return;
    engine_close(&index->engine);
    views_close(&index->views);
    for (size_t i = 0; i < KEPT_PLANS; i++) sample_free(&index->plans[i].live.sample);
    rows_free(&index->queries);
    rows_free(&index->given);
    for (size_t side = 0; side < 2; side++) {
        rows_free(&index->names[side]);
        buffer_free(&index->name_pointers[side]);
    }
    name_finder_free(&index->finder);
    free(index->scratch);
    free(index);
}
