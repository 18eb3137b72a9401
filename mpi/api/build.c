/* Making an index, extending one, and taking rows out. */
#include "data/compatible.h"
#include "index/generation.h"
#include "store/staging.h"

/* Past these, a rebuild is advised: how much worse the cells fit the new rows than the training rows, in mean
 * squared distance; and how many times the index has outgrown its build. */
static const double DRIFT_LIMIT = 1.5;
enum { GROWTH_LIMIT = 8 };
/* The mean of fewer rows varies too much to show drift. */
enum { DRIFT_ROWS = 50 };

static dibit_status check_source(const dibit_data *data, const char *index_path)
{
    if (!index_path) return fail_usage("the index needs a name");
    if (!data->row_count) return fail("%s: there are no rows", data->name);
    if (data->vectors.count != data->row_count)
        return fail("%s: this index keeps no vectors, so its rows cannot be coded again: give the data files",
                    data->name);
    return DIBIT_OK;
}

static dibit_status write_with_checkpoint(job *j, dibit_data *data, const generation_plan *plan,
                                          encode_tally *tally)
{
    checkpoint c;
    dibit_status status = checkpoint_open(j, plan->base ? "add" : "build", identity_of(data),
                                          identity_of(plan->base), plan->path, &c);
    settle_metric(&j->options, plan->base ? plan->base : data, data);
    if (status == DIBIT_OK) status = generation_write(&c, data, plan, tally);
    j->report.rows = data->row_count + (plan->base ? plan->base->row_count : 0);
    j->report.dimension = data->shape.dimension;
    return checkpoint_close(&c, status);
}

static dibit_status build(job *j, dibit_data *data, const char *index_path)
{
    bool keeps_vectors = j->options.keep_vectors != DIBIT_NO;
    const generation_plan plan = {.path = index_path,
                                  .force = j->options.force,
                                  .keeps_vectors = keeps_vectors,
                                  .keeps_names = data->names.count > 0,
                                  .keeps_labels = data->labels.column.count > 0,
                                  .keeps_truth_sample = !keeps_vectors};
    encode_tally tally = {0};
    dibit_status status = check_source(data, index_path);
    if (status == DIBIT_OK && j->team->rank == 0) status = check_index_target(index_path, plan.force);
    status = agree(j->team, status);
    return status == DIBIT_OK ? write_with_checkpoint(j, data, &plan, &tally) : status;
}

dibit_status dibit_build(dibit_data *data, const char *index_path, const dibit_options *options,
                         dibit_report *report)
{
    job j;
    dibit_status status = job_start(&j, &data->team, options);
    if (status == DIBIT_OK) status = build(&j, data, index_path);
    return job_finish(&j, status, report);
}

static dibit_status check_addition(const job *j, const dibit_data *index, const dibit_data *data)
{
    dibit_type kept = index->shape.type;
    model stored = index->model;
    stored.shape.dimension = kept == DIBIT_SPARSE ? stored.shape.dimension : index->shape.dimension;
    const bool bits = index->metric == DIBIT_HAMMING;
    if (j->options.metric == DIBIT_HAMMING &&
        check_metric(DIBIT_HAMMING, index->metric, index->name) != DIBIT_OK)
        return DIBIT_FAILED;
    dibit_status status = bits && data->metric == DIBIT_HAMMING
                              ? check_shape(index->shape, index->name, data->shape, data->name)
                              : check_compatible(j, &stored, index->name, data);
    if (status != DIBIT_OK) return status;
    if (index->stored.has_vectors && data->shape.type != kept && kept != DIBIT_FLOAT32 &&
        kept != DIBIT_FLOAT64 && kept != DIBIT_SPARSE)
        return fail(
            "%s has %s values, and %s keeps its vectors as %s: convert them, or build one index of both",
            data->name, type_name(data->shape.type), index->name, type_name(kept));
    if (index->stored.has_names && !data->names.count)
        return fail("the rows of %s have names, and those of %s have none: give them with --ids", index->name,
                    data->name);
    if (index->stored.has_labels != (data->labels.column.count > 0) &&
        (index->stored.has_labels || j->options.labels))
        return fail("the rows of %s have %slabels, so those of %s need %s", index->name,
                    index->stored.has_labels ? "" : "no ", data->name,
                    index->stored.has_labels ? "--labels" : "none");
    if (data->row_count > MAX_ROWS - index->row_count)
        return fail("%s: an index holds at most 2^48 rows", index->name);
    if (data->names.count && !index->stored.has_names)
        job_say(j, DIBIT_EVENT_WARNING, "the rows of %s have no names, so those of %s are not kept",
                index->name, data->name);
    return DIBIT_OK;
}

static void advise_rebuild(const job *j, const dibit_data *index, uint64_t added, const encode_tally *tally)
{
    if (!index->model.cell_count) return;
    double typical = index->model.typical_residual,
           residual = tally->residual / (double)max_size(tally->coded, 1);
    uint64_t growth = (index->row_count + added) / max_size(index->stored.trained_rows, 1);
    if (tally->coded >= DRIFT_ROWS && residual > DRIFT_LIMIT * typical)
        job_say(
            j, DIBIT_EVENT_WARNING,
            "the new rows have drifted: their mean squared distance from their cells' centres is %.3g, "
            "against "
            "%.3g at the build; searches still measure their recall, but a rebuild would make them faster",
            residual, typical);
    else if (growth >= GROWTH_LIMIT)
        job_say(j, DIBIT_EVENT_WARNING,
                "%s has grown to %llu times the rows its cells were made for; a rebuild would make searches "
                "faster",
                index->name, (unsigned long long)growth);
}

static dibit_status extend(job *j, dibit_data *data, dibit_data *index)
{
    const generation_plan plan = {.path = index->name,
                                  .base = index,
                                  .keeps_vectors = index->stored.has_vectors,
                                  .keeps_names = index->stored.has_names,
                                  .keeps_labels = index->stored.has_labels,
                                  .keeps_truth_sample = !index->stored.has_vectors};
    encode_tally tally = {0};
    dibit_status status = check_addition(j, index, data);
    if (status == DIBIT_OK) status = write_with_checkpoint(j, data, &plan, &tally);
    if (status != DIBIT_OK) return status;
    job_say(j, DIBIT_EVENT_NOTE, "the new rows have ids %llu to %llu", (unsigned long long)index->row_count,
            (unsigned long long)(index->row_count + data->row_count - 1));
    advise_rebuild(j, index, data->row_count, &tally);
    return DIBIT_OK;
}

static dibit_status add(job *j, dibit_data *data, const char *index_path)
{
    dibit_data *index = NULL;
    dibit_status status = check_source(data, index_path);
    if (status == DIBIT_OK && j->team->rank == 0 && !is_index_folder(index_path))
        status = fail("%s is not an index: make one with dibit build", index_path);
    status = agree(j->team, status);
    if (status == DIBIT_OK) status = dibit_data_open(j->team->comm, &index_path, 1, NULL, &index);
    if (status == DIBIT_OK) status = extend(j, data, index);
    dibit_data_close(index);
    return status;
}

dibit_status dibit_add(dibit_data *data, const char *index_path, const dibit_options *options,
                       dibit_report *report)
{
    job j;
    dibit_status status = job_start(&j, &data->team, options);
    if (status == DIBIT_OK) status = add(&j, data, index_path);
    return job_finish(&j, status, report);
}

static dibit_status remove_rows(job *j, dibit_data *index, const uint64_t *ids, size_t count)
{
    if (!index->is_index) return fail("%s is not an index: make one with dibit build", index->name);
    id_set listed = {0};
    dibit_status status = read_row_list(j, index, j->options.ids, ids, count, &listed);
    const uint64_t asked = listed.count;
    id_set_subtract(&listed, &index->removed);
    status = agree(j->team, status == DIBIT_OK ? buffer_status(&listed.runs) : status);
    if (status == DIBIT_OK && listed.count) status = generation_remove(j, index, &listed);
    if (status == DIBIT_OK)
        job_say(j, DIBIT_EVENT_NOTE,
                "removed %llu rows, and %llu were gone already; their data stays on disk until the index is "
                "rebuilt",
                (unsigned long long)listed.count, (unsigned long long)(asked - listed.count));
    j->report.results = listed.count;
    j->report.rows = index->row_count - index->removed.count - listed.count;
    j->report.dimension = index->shape.dimension;
    id_set_free(&listed);
    return status;
}

dibit_status dibit_remove(dibit_data *index, const uint64_t *ids, size_t count, const dibit_options *options,
                          dibit_report *report)
{
    job j;
    dibit_status status = job_start(&j, &index->team, options);
    if (status == DIBIT_OK) status = remove_rows(&j, index, ids, count);
    return job_finish(&j, status, report);
}
