/* The drivers of query and join: rounds of results into the output, with checkpoints between them. */
#include "api/stages/joiner.h"
#include "base/options.h"
#include "data/compatible.h"
#include "data/views.h"
#include "output/forms.h"

/* What a checkpoint's counters hold. */
enum { MATCHED_ROWS };

typedef struct {
    job *job;
    join_kind kind;
    dibit_metric metric;
    result_form form;
    uint64_t matched; /* by this rank, or before a checkpoint by all */
    data_views views;
    checkpoint checkpoint;
    joiner *joiner;
    output *output;
    uint64_t next, query_count;
} search_run;

static dibit_status open_output(search_run *r, const output_shape *shape)
{
    job *j = r->job;
    const output_mark *mark = r->checkpoint.resumed ? &r->checkpoint.state.mark : NULL;
    bool lost = mark && !output_can_resume(j, mark);
    dibit_status status = output_open(j, shape, lost ? NULL : mark, &r->output);
    if (status != DIBIT_OK) return status;
    r->query_count = shape->results.query_count;
    r->metric = shape->results.metric;
    r->matched = mark && !lost && j->team->rank == 0 ? r->checkpoint.state.counters[MATCHED_ROWS] : 0;
    r->next = mark && !lost ? viewed_place(r->views.of_queries, mark->queries) : 0;
    if (lost)
        job_say(j, DIBIT_EVENT_WARNING,
                "the checkpoint's unfinished output is gone, so all rows are searched");
    if (r->next)
        job_say(j, DIBIT_EVENT_NOTE,
                "resuming from the checkpoint: skipping %llu of %llu rows already searched",
                (unsigned long long)r->next, (unsigned long long)r->query_count);
    return DIBIT_OK;
}

static dibit_status save_if_due(void *context)
{
    search_run *r = context;
    dibit_status stop;
    if (!checkpoint_due(&r->checkpoint, &stop)) return stop;
    checkpoint_state state = {.counters = {[MATCHED_ROWS] = team_sum(r->job->team, r->matched)}};
    dibit_status status = joiner_save(r->joiner);
    if (status == DIBIT_OK) status = output_sync(r->output, &state.mark);
    if (status == DIBIT_OK) status = checkpoint_save(&r->checkpoint, &state);
    return status == DIBIT_OK ? stop : status;
}

static dibit_status write_round(search_run *r, const dibit_results *results)
{
    if (r->kind != JOIN_MATCHES && !r->job->options.include_self) return output_write(r->output, results);
    const dibit_status status = agree(
        r->job->team, r->kind == JOIN_MATCHES ? form_as_matches(&r->form, results, &r->matched)
                                              : form_with_self(&r->form, results, r->metric == DIBIT_COSINE));
    return status == DIBIT_OK ? output_write(r->output, &r->form.results) : status;
}

static dibit_status answer_all(search_run *r)
{
    dibit_status status = DIBIT_OK;
    r->job->report.resumed_rows = max_size(r->job->report.resumed_rows, r->next);
    while (status == DIBIT_OK && r->next < r->query_count) {
        const dibit_results *results;
        status = joiner_round(r->joiner, &r->next, &results);
        if (status == DIBIT_OK) status = write_round(r, results);
        if (status == DIBIT_OK) job_progress(r->job, r->next, r->query_count);
        if (status == DIBIT_OK && r->next < r->query_count) status = save_if_due(r);
    }
    if (r->kind == JOIN_MATCHES) r->job->report.groups = r->query_count - team_sum(r->job->team, r->matched);
    return status;
}

static dibit_status search(job *j, join_kind kind, dibit_data *rows, dibit_data *queries)
{
    search_run r = {.job = j, .kind = kind};
    output_shape shape = {0};
    dibit_status status = views_open(j, rows, queries, VIEW_TO_SEARCH, &r.views);
    if (status != DIBIT_OK) {
        views_close(&r.views);
        return status;
    }
    status =
        checkpoint_open(j,
                        kind == JOIN_QUERY     ? "query"
                        : kind == JOIN_MATCHES ? "dedup --with"
                                               : "join",
                        identity_of(r.views.rows), identity_of(kind == JOIN_SELF ? NULL : r.views.queries),
                        j->options.output, &r.checkpoint);
    if (status == DIBIT_OK)
        status = joiner_open(j, kind, r.views.rows, r.views.queries, 0, &r.joiner, &shape);
    shape.views = &r.views;
    if (kind == JOIN_MATCHES) shape.results = group_shape(shape.results, true);
    if (status == DIBIT_OK) status = open_output(&r, &shape);
    if (status == DIBIT_OK) status = joiner_prepare(r.joiner, &r.checkpoint, save_if_due, &r);
    if (status == DIBIT_OK) status = answer_all(&r);
    status = output_close(r.output, status);
    joiner_close(r.joiner);
    views_close(&r.views);
    form_free(&r.form);
    return checkpoint_close(&r.checkpoint, status);
}

static dibit_status check_matching(const dibit_options *o, const dibit_data *data)
{
    if (data->priorities.column.count || o->groups == DIBIT_GROUPS_CONNECTED)
        return fail_usage("--with drops each row that has a match there, so it goes with neither --priority "
                          "nor --groups connected");
    return check_dedup_threshold(o);
}

static dibit_status run_search(join_kind kind, dibit_data *rows, dibit_data *queries,
                               const dibit_options *options, dibit_report *report)
{
    job j;
    dibit_status status = job_start(&j, &rows->team, options);
    settle_metric(&j.options, rows, queries);
    if (status == DIBIT_OK && kind == JOIN_MATCHES) status = check_matching(&j.options, queries);
    if (status == DIBIT_OK) status = search(&j, kind, rows, queries);
    return job_finish(&j, status, report);
}

dibit_status dibit_query(dibit_data *rows, dibit_data *queries, const dibit_options *options,
                         dibit_report *report)
{
    return run_search(JOIN_QUERY, rows, queries, options, report);
}

dibit_status dibit_join(dibit_data *data, dibit_data *with, const dibit_options *options,
                        dibit_report *report)
{
    return with ? run_search(JOIN_CROSS, with, data, options, report)
                : run_search(JOIN_SELF, data, data, options, report);
}

dibit_status dibit_dedup_with(dibit_data *data, dibit_data *with, const dibit_options *options,
                              dibit_report *report)
{
    if (!data || !with) return fail_usage("dibit_dedup_with was given no data");
    return run_search(JOIN_MATCHES, with, data, options, report);
}
