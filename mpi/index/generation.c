#include "index/generation.h"

#include "data/views.h"
#include "index/train.h"
#include "store/catalog.h"
#include "store/model_file.h"
#include "store/segment.h"
#include "store/staging.h"

typedef struct {
    job *job;
    team *team;
    checkpoint *checkpoint;
    dibit_data *data;
    const generation_plan *plan;

    dibit_data source; /* what the views are of; it owns nothing */
    data_views views;
    column *coded; /* the vectors as the model takes them */
    staging staging;
    model trained;
    const model *model; /* `trained` or the base's; NULL until there is one */
    manifest manifest;  /* the same on every rank; it lists the finished segments */
    flush_queue unflushed;
    encode_tally tally; /* this rank's, of the segments it finished in this run */
    row_block rows[COLUMN_KINDS], converted;
} builder;

static dibit_status open_staging(builder *w)
{
    const dibit_data *base = w->plan->base;
    char target[PATH_BYTES];
    dibit_status status =
        generation_folder(w->plan->path, base ? base->stored.newest_generation + 1 : 1, target);
    if (status == DIBIT_OK && w->team->rank == 0)
        status = staging_open(target, w->checkpoint ? w->checkpoint->token : 0, &w->staging);
    status = agree(w->team, status);
    if (status == DIBIT_OK) team_broadcast(w->team, &w->staging, sizeof w->staging, 0);
    return status;
}

static dibit_status read_progress(builder *w)
{
    const char *folder = w->staging.folder;
    dibit_status status = manifest_read(folder, &w->manifest);
    if (status == DIBIT_OK && !w->plan->base) status = model_file_read(folder, &w->manifest, &w->trained);
    size_t count = manifest_segment_count(&w->manifest);
    for (size_t i = (size_t)w->team->rank; i < count && status == DIBIT_OK; i += (size_t)w->team->size)
        status = segment_check(folder, &w->manifest, i, false);
    return status;
}

static dibit_status resume(builder *w)
{
    if (agree(w->team, read_progress(w)) != DIBIT_OK)
        return fail("cannot resume: %s; remove %s to start over", dibit_error_message(),
                    w->job->options.checkpoint);
    w->model = w->plan->base ? &w->plan->base->model : &w->trained;
    w->job->report.resumed_rows = manifest_rows_written(&w->manifest);
    job_say(w->job, DIBIT_EVENT_NOTE,
            "resuming from the checkpoint: skipping %s%llu of %llu rows already coded",
            w->plan->base ? "" : "training and ", (unsigned long long)w->job->report.resumed_rows,
            (unsigned long long)w->manifest.row_count);
    return DIBIT_OK;
}

/* A model that can store an offset as its mean learns from the rows as a search will see them. */
static dibit_status open_views(builder *w)
{
    dibit_data *base = w->plan->base, *data = w->data;
    model outline = {0};
    dibit_status status =
        base ? DIBIT_OK
             : outline_model(&w->job->options, data->shape, data->row_count, data->metric, &outline);
    if (status == DIBIT_OK && base && base->metric != DIBIT_HAMMING) w->coded = &data->vectors;
    if (status != DIBIT_OK || w->coded) return status;
    /* Rows that are coded anew may take another metric than their index had. */
    w->source = *(base ? base : data);
    w->source.is_index = base != NULL;
    if (base) w->source.removed = (id_set){0};
    status = views_open(w->job, &w->source, base ? data : &w->source,
                        outline.orthogonal ? VIEW_TO_TRAIN : VIEW_TO_CODE, &w->views);
    w->coded = w->views.bits ? &w->views.of_queries->whole->vectors : &data->vectors;
    return status;
}

static dibit_status train_on_view(builder *w)
{
    model *m = &w->trained;
    const dibit_status status = train_model(w->job, &w->job->options, w->views.rows, m);
    for (size_t d = 0; w->views.offset && status == DIBIT_OK && d < m->shape.dimension; d++)
        m->mean[d] = (float)w->views.offset[d];
    m->shape = w->coded->shape;
    return status;
}

static dibit_status start(builder *w)
{
    const generation_plan *plan = w->plan;
    manifest *m = &w->manifest;
    *m = (manifest){.row_count = w->data->row_count,
                    .has = {true, plan->keeps_vectors, plan->keeps_names, plan->keeps_labels}};
    if (w->views.bits) m->bits = w->source.shape;
    id_set_unite(&m->removed, &w->data->removed, plan->base ? plan->base->row_count : 0);
    if (agree(w->team, buffer_status(&m->removed.runs)) != DIBIT_OK) return DIBIT_FAILED;
    if (plan->base) {
        w->model = &plan->base->model;
        m->model = *w->model;
        m->model.shape.dimension = max_size(plan->base->shape.dimension, w->data->shape.dimension);
        if (m->model.shape.type != DIBIT_SPARSE) m->model.shape = w->model->shape;
        m->previous = plan->base->identity;
        return DIBIT_OK;
    }
    dibit_status status = train_on_view(w);
    if (status != DIBIT_OK) return status;
    if (w->team->rank == 0)
        status = model_file_write(w->staging.folder, &w->trained, &w->unflushed, &m->model_file);
    team_broadcast(w->team, &m->model_file, sizeof m->model_file, 0);
    m->model = w->trained;
    w->model = &w->trained;
    return agree(w->team, status);
}

/* Flushes the finished files and then the manifest that lists them. */
static dibit_status save_manifest(builder *w)
{
    manifest m = w->manifest;
    m.zero_rows += team_sum(w->team, w->tally.zero);
    m.invalid_rows += team_sum(w->team, w->tally.invalid);
    dibit_status status = agree(w->team, flush_queue_drain(&w->unflushed, DIBIT_OK));
    if (status != DIBIT_OK) return status;
    return agree(w->team, w->team->rank == 0 ? manifest_write(w->staging.folder, &m) : DIBIT_OK);
}

static dibit_status save_progress(builder *w)
{
    dibit_status status = save_manifest(w);
    if (status == DIBIT_OK) checkpoint_note_progress(w->checkpoint);
    return status;
}

/* The model, a slice of a few rows, and the tables that end a segment of sparse rows and one of names. */
static uint64_t least_budget(const builder *w)
{
    const uint64_t rows = w->manifest.row_count;
    const uint64_t tables = w->plan->keeps_names + (w->plan->keeps_vectors && !shape_width(w->model->shape));
    return model_bytes(w->model) + 4 * column_row_bytes(&w->data->vectors) +
           tables * divide_up(rows, segment_count_for(rows)) * sizeof(uint64_t);
}

/* Enough rows to keep the threads busy, and no more: they are read, coded and written while in the cache. */
static uint64_t slice_rows(const builder *w)
{
    uint64_t row_bytes = column_row_bytes(w->coded) + shape_width(record_shape(w->model));
    if (w->plan->keeps_names) row_bytes += column_row_bytes(&w->data->names);
    if (w->coded->shape.type != w->model->shape.type) row_bytes *= 1 + sizeof(dibit_entry);
    uint64_t budget = job_budget(w->job), spare = budget - min_size(budget, least_budget(w));
    uint64_t wanted = max_size(2 * MIB / row_bytes, 1024) * w->job->options.threads;
    return clamp_size(spare / 4 / row_bytes, 1, wanted);
}

/* Of a removed row, only empty places are stored. */
static dibit_status code_rows(builder *w, uint64_t first, size_t count, encode_tally *tally)
{
    row_block *records = &w->rows[COLUMN_RECORDS], *vectors = &w->rows[COLUMN_VECTORS];
    const id_set *removed = &w->data->removed;
    rows_reset(records, record_shape(w->model));
    dibit_status status = rows_erase(vectors, first, removed, false);
    if (status == DIBIT_OK && vectors->count)
        status = encode_rows(w->job, w->model, w->coded, first, vectors, records, tally);
    if (status == DIBIT_OK) status = rows_fill_gaps(records, first, count, removed);
    return status == DIBIT_OK ? rows_fill_gaps(vectors, first, count, removed) : status;
}

static dibit_status store_rows(builder *w, column_kind kind, uint64_t first, segment_writer *file)
{
    row_block *rows = &w->rows[kind];
    const row_shape shape = w->manifest.bits.dimension ? w->manifest.bits : w->manifest.model.shape;
    dibit_status status =
        kind == COLUMN_RECORDS ? DIBIT_OK : rows_erase(rows, first, &w->data->removed, true);
    const row_block *stored = kind == COLUMN_VECTORS ? rows_as(rows, shape, &w->converted) : rows;
    return status != DIBIT_OK ? status : stored ? segment_writer_append(file, stored) : out_of_memory();
}

/* Collective, but the status is this rank's. */
static dibit_status code_slice(builder *w, uint64_t first, size_t count, segment_writer files[COLUMN_KINDS],
                               encode_tally *tally)
{
    dibit_data *data = w->data;
    column *from[COLUMN_KINDS] = {NULL, w->coded == &data->vectors ? NULL : &data->vectors, &data->names,
                                  &data->labels.column};
    dibit_status status = agree(w->team, column_read(w->coded, first, count, &w->rows[COLUMN_VECTORS]));
    if (status == DIBIT_OK) status = code_rows(w, first, count, tally);
    for (column_kind kind = 0; kind < COLUMN_KINDS; kind++) {
        if (!w->manifest.has[kind]) continue;
        if (from[kind]) status = agree(w->team, status);
        if (status == DIBIT_OK && from[kind]) status = column_read(from[kind], first, count, &w->rows[kind]);
        if (status == DIBIT_OK && count) status = store_rows(w, kind, first, &files[kind]);
    }
    return status;
}

/* Lists the segments that the ranks have just finished. `mine` is zero on a rank that had none. */
static dibit_status list_segments(builder *w, const segment *mine, size_t count)
{
    segment *added = buffer_extend(&w->manifest.segments, count * sizeof *added);
    dibit_status status = agree(w->team, buffer_status(&w->manifest.segments));
    if (status != DIBIT_OK) return status;
    for (size_t i = 0; i < count; i++) added[i] = i == (size_t)w->team->rank ? *mine : (segment){0};
    team_sum_each(w->team, (uint64_t *)added, count * sizeof *added / sizeof(uint64_t));
    return DIBIT_OK;
}

/* Each rank writes one of the next segments. A stop drops them, so that it is obeyed within a slice. */
static dibit_status write_wave(builder *w, uint64_t segment_count)
{
    const uint64_t rows = w->manifest.row_count, done = manifest_segment_count(&w->manifest);
    const uint64_t taken = min_size(segment_count - done, (uint64_t)w->team->size);
    const uint64_t number = done + min_size((uint64_t)w->team->rank, taken);
    const uint64_t first = share_start(rows, number, segment_count),
                   before = share_start(rows, done, segment_count);
    const uint64_t longest = share_start(rows, done + 1, segment_count) - before;
    const uint64_t slices = divide_up(longest, slice_rows(w));
    segment mine = {.row_count =
                        number < done + taken ? share_start(rows, number + 1, segment_count) - first : 0};
    segment_writer files[COLUMN_KINDS] = {0};
    encode_tally tally = w->tally;

    dibit_status status = DIBIT_OK;
    for (column_kind kind = 0; kind < COLUMN_KINDS && status == DIBIT_OK; kind++)
        if (mine.row_count && w->manifest.has[kind])
            status = segment_writer_open(&files[kind], w->staging.folder, kind, number);
    status = agree(w->team, status);
    for (uint64_t slice = 0; slice < slices && status == DIBIT_OK; slice++) {
        uint64_t from = share_start(mine.row_count, slice, slices),
                 to = share_start(mine.row_count, slice + 1, slices);
        if (slice) status = job_check_stop(w->job);
        if (status == DIBIT_OK)
            status = agree(w->team, code_slice(w, first + from, to - from, files, &tally));
        job_progress(w->job, min_size(before + to * taken, rows), rows);
    }
    for (column_kind kind = 0; kind < COLUMN_KINDS; kind++)
        status = segment_writer_close(&files[kind], status, &w->unflushed, &mine.files[kind]);
    status = agree(w->team, status);
    if (status == DIBIT_OK) status = list_segments(w, &mine, taken);
    if (status == DIBIT_OK) w->tally = tally;
    return status;
}

static dibit_status write_segments(builder *w)
{
    const uint64_t count = segment_count_for(w->manifest.row_count);
    dibit_status status = DIBIT_OK;
    job_phase(w->job, "encode");
    while (status == DIBIT_OK && manifest_segment_count(&w->manifest) < count) {
        status = write_wave(w, count);
        if (status != DIBIT_OK) break;
        if (checkpoint_due(w->checkpoint, &status) && status == DIBIT_OK) status = save_progress(w);
    }
    return status;
}

static dibit_status write_truth_sample(builder *w)
{
    dibit_data *base = w->plan->base;
    truth_sample fresh = {0}, *kept = base ? &base->truth : &fresh;
    dibit_status status =
        w->coded ? truth_sample_update(w->job, w->model, w->coded, base ? base->row_count : 0, kept)
                 : DIBIT_OK;
    if (status == DIBIT_OK) status = agree(w->team, truth_sample_forget(kept, &w->manifest.removed));
    if (status == DIBIT_OK) {
        seal *file = &w->manifest.truth_file;
        if (w->team->rank == 0) status = truth_file_write(w->staging.folder, kept, &w->unflushed, file);
        team_broadcast(w->team, file, sizeof *file, 0);
        status = agree(w->team, status);
    }
    truth_sample_free(&fresh);
    return status;
}

/* The unfinished folder lies inside the index, so a replacement after this check takes it away. */
static dibit_status check_base(const generation_plan *plan)
{
    char folder[PATH_BYTES];
    manifest newest = {0};
    dibit_status status = generation_folder(plan->path, plan->base->stored.newest_generation, folder);
    if (status == DIBIT_OK) status = manifest_read(folder, &newest);
    if (status == DIBIT_OK && newest.checksum != plan->base->identity)
        status = fail("%s: another writer replaced the index; nothing of this run was kept", plan->path);
    manifest_free(&newest);
    return status;
}

static dibit_status publish_generation(builder *w)
{
    job_phase(w->job, "flush");
    dibit_status status = save_manifest(w);
    if (status != DIBIT_OK) return status;
    if (w->team->rank == 0 && w->plan->base) status = check_base(w->plan);
    if (w->team->rank == 0 && status == DIBIT_OK) status = staging_publish(&w->staging, w->plan->force);
    return agree(w->team, status);
}

static dibit_status write_and_publish(builder *w)
{
    bool resumes = team_max(w->team, w->team->rank == 0 && manifest_exists(w->staging.folder));
    if (resumes) checkpoint_note_progress(w->checkpoint);
    dibit_status status = open_views(w);
    if (status == DIBIT_OK) status = resumes ? resume(w) : start(w);
    if (status == DIBIT_OK) status = job_require_memory(w->job, least_budget(w));
    if (status == DIBIT_OK) status = write_segments(w);
    if (status == DIBIT_OK && w->plan->keeps_truth_sample) status = write_truth_sample(w);
    if (status == DIBIT_STOPPED && w->model && w->checkpoint->enabled) {
        status = save_progress(w);
        return status == DIBIT_OK ? DIBIT_STOPPED : status;
    }
    return status == DIBIT_OK ? publish_generation(w) : status;
}

/* On rank 0. Only a folder that a checkpoint can resume from outlives a failure. */
static dibit_status abandon(const builder *w, dibit_status status)
{
    if (status == DIBIT_FAILED && staging_lost(&w->staging))
        return fail("%s: another writer got there first; nothing of this run was kept", w->plan->path);
    if (!w->checkpoint || !w->checkpoint->enabled || !manifest_exists(w->staging.folder))
        remove_tree(w->staging.folder);
    return status;
}

static dibit_status give_up(builder *w, dibit_status status)
{
    /* NFS cannot remove a folder while any rank has a file in it open. */
    status = agree(w->team, flush_queue_drain(&w->unflushed, status));
    return agree(w->team, w->team->rank == 0 ? abandon(w, status) : status);
}

dibit_status generation_remove(job *j, dibit_data *index, const id_set *ids)
{
    const index_facts *stored = &index->stored;
    const generation_plan plan = {.path = index->name, .base = index};
    builder w = {.job = j, .team = j->team, .plan = &plan};
    w.manifest = (manifest){.previous = index->identity,
                            .has = {true, stored->has_vectors, stored->has_names, stored->has_labels},
                            .model = index->model,
                            .removed = *ids};
    if (index->shape.type == DIBIT_SPARSE) w.manifest.model.shape = index->shape;
    dibit_status status = open_staging(&w);
    if (status != DIBIT_OK) return status;
    if (!stored->has_vectors) status = write_truth_sample(&w);
    if (status == DIBIT_OK) status = publish_generation(&w);
    return status == DIBIT_OK ? status : give_up(&w, status);
}

dibit_status generation_write(checkpoint *c, dibit_data *data, const generation_plan *plan,
                              encode_tally *tally)
{
    job *j = c->job;
    builder w = {.job = j, .team = j->team, .checkpoint = c, .data = data, .plan = plan};
    dibit_status status = open_staging(&w);
    if (status != DIBIT_OK) return status;
    status = write_and_publish(&w);
    if (status == DIBIT_OK) {
        *tally = w.tally;
        tally->zero += j->team->rank == 0 ? w.manifest.zero_rows : 0;
        tally->invalid += j->team->rank == 0 ? w.manifest.invalid_rows : 0;
        encode_finish(j, "row", tally);
        report_model(j, w.model);
        j->report.index_bytes =
            manifest_file_bytes(&w.manifest) + (plan->base ? plan->base->stored.bytes : 0);
    } else {
        status = give_up(&w, status);
    }
    for (int kind = 0; kind < COLUMN_KINDS; kind++) rows_free(&w.rows[kind]);
    rows_free(&w.converted);
    manifest_free(&w.manifest);
    model_free(&w.trained);
    views_close(&w.views);
    return status;
}
