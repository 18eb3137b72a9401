#include "output/output.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "output/forms.h"
#include "output/output_file.h"
#include "output/output_slices.h"
#include "output/output_stream.h"

_Static_assert((int)MAX_SECTIONS <= (int)MOST_LANES, "each section has a lane");

struct output {
    job *job;
    target_kind target;
    slicer slicer;
    output_mark written; /* `bytes` is of the first section */
    uint64_t header_bytes;
    bool checkpointed;
    buffer text[MAX_SECTIONS]; /* formatted, and not yet passed to the file's writers */
    output_file file;
    output_stream stream;
    exchange exchange;
    const data_views *views; /* NULL where results need no restoring */
    result_form restored;
};

uint64_t output_memory(const job *j)
{
    return clamp_size(job_budget(j) / 16, MIB, 128 * MIB);
}

static bool is_stream(const output *o)
{
    return o->target == TARGET_TEXT || o->target == TARGET_DEVICE;
}

static int section_count(const output *o)
{
    return o->slicer.writer->append[1] ? 2 : 1;
}

/* A query's bytes in a section, or 0 where they vary. */
static uint64_t list_bytes(const output *o, int section)
{
    const writer *w = o->slicer.writer;
    return w && w->list_bytes && section < section_count(o) ? w->list_bytes(&o->slicer.shape, section) : 0;
}

static uint64_t section_start(const output *o, int section)
{
    uint64_t start = o->header_bytes;
    for (int before = 0; before < section; before++)
        start += o->slicer.shape.query_count * list_bytes(o, before);
    return start;
}

/* Where the data written so far ends. */
static uint64_t written_end(const output *o)
{
    if (section_count(o) == 1 || !o->written.queries) return o->header_bytes + o->written.bytes;
    return section_start(o, 1) + o->written.queries * list_bytes(o, 1);
}

static dibit_status make_header(const output *o, buffer *out)
{
    const writer *w = o->slicer.writer;
    out->size = 0;
    return w && w->header ? w->header(&o->slicer.shape, o->written.entries, out) : DIBIT_OK;
}

bool output_can_resume(job *j, const output_mark *mark)
{
    bool can = true;
    if (j->team->rank == 0 && classify_target(&j->options) == TARGET_FILE)
        can = mark->token && output_file_survives(j->options.output, mark->token, mark->bytes);
    return team_min(j->team, can);
}

static dibit_status open_file(output *o, bool resuming)
{
    const dibit_options *options = &o->job->options;
    team *t = o->job->team;
    const uint64_t token = o->written.token;
    dibit_status status = t->rank == 0 ? make_header(o, &o->text[0]) : DIBIT_OK;
    o->header_bytes = team_max(t, o->text[0].size);
    o->text[0].size = 0;
    if (status == DIBIT_OK && resuming && t->rank == 0 &&
        !output_file_survives(options->output, token, o->written.bytes ? written_end(o) : 0))
        status =
            fail("%s: the unfinished file that the checkpoint continues is gone or cut short; remove the "
                 "checkpoint to start again",
                 options->output);
    status = agree(t, status);
    if (status != DIBIT_OK) return status;
    status = output_file_open(t, options->output, options->force, token, section_start(o, MAX_SECTIONS),
                              output_memory(o->job) / 8, &o->file);
    o->written.token = o->file.token;
    return status;
}

static dibit_status open_stream(output *o)
{
    const dibit_options *options = &o->job->options;
    team *t = o->job->team;
    if (options->checkpoint)
        return fail_usage(
            "--checkpoint needs -o FILE: what went to standard output or a pipe cannot be resumed");
    dibit_status status = exchange_open(t, &o->exchange);
    if (status == DIBIT_OK && o->slicer.writer->footer)
        status = fail_usage("%s needs -o FILE, not standard output or a pipe", o->slicer.writer->names[0]);
    if (status == DIBIT_OK && t->rank == 0) status = make_header(o, &o->stream.header);
    if (status == DIBIT_OK && t->rank == 0)
        status = output_stream_open(&o->stream, options, o->target == TARGET_DEVICE ? options->output : NULL,
                                    output_memory(o->job) / 4);
    o->stream.header_at_end = o->slicer.writer->counts_entries && !list_bytes(o, 0);
    return agree(t, status);
}

static column *names_to_write(const output *o, column *names)
{
    return names && names->count && (!o->slicer.writer || o->slicer.writer->holds_names) ? names : NULL;
}

static dibit_status open_target(output *o, const output_shape *shape, bool resuming)
{
    const dibit_options *options = &o->job->options;
    slicer *s = &o->slicer;
    *s = (slicer){.shape = shape->results,
                  .slice_bytes = min_size(output_memory(o->job) / 8, 4 * MIB),
                  .threads = options->threads,
                  .query_text.shape.type = DIBIT_TEXT,
                  .neighbor_text.shape.type = DIBIT_TEXT};
    const data_views *v = shape->views;
    if (v && (v->bits || v->of_rows->ids.count || v->of_queries->ids.count)) {
        o->views = v;
        s->shape.query_count = v->of_queries->whole->row_count;
        s->shape.row_count = v->of_rows->whole->row_count;
        if (v->bits) s->shape.metric = DIBIT_HAMMING;
    }
    if (o->target == TARGET_FOLDER)
        return fail("%s is a folder; -o takes the name of a file", options->output);
    if (o->target != TARGET_RESULTS) {
        /* A pipe's name need not end in a format. */
        const char *extension = options->output ? path_extension(options->output) : NULL;
        const bool telling = o->target == TARGET_FILE || (extension && writer_named(extension));
        dibit_status status =
            writer_choose(options->output_format, telling ? options->output : NULL, &s->shape, &s->writer);
        if (status != DIBIT_OK) return status;
    }
    s->query_names = names_to_write(o, shape->query_names);
    s->row_names = names_to_write(o, shape->row_names);
    return o->target == TARGET_FILE ? open_file(o, resuming) : is_stream(o) ? open_stream(o) : DIBIT_OK;
}

dibit_status output_open(job *j, const output_shape *shape, const output_mark *resume, output **out)
{
    *out = NULL;
    output *o = calloc(1, sizeof *o);
    dibit_status status = agree(j->team, o ? DIBIT_OK : out_of_memory());
    if (status != DIBIT_OK || !o) {
        free(o);
        return status;
    }
    o->job = j;
    o->target = (target_kind)team_max(j->team, j->team->rank == 0 ? classify_target(&j->options) : 0);
    o->checkpointed = resume && (resume->token || resume->queries);
    if (o->checkpointed) o->written = *resume;
    status = open_target(o, shape, o->checkpointed);
    if (status != DIBIT_OK) return output_close(o, status);
    *out = o;
    return DIBIT_OK;
}

/* Ranks take their slices in step, since fetching names is collective. */
static uint64_t count_steps(output *o, uint64_t weight)
{
    return divide_up(team_max(o->job->team, weight), o->slicer.slice_bytes);
}

static dibit_status call_back(output *o, const dibit_results *results)
{
    const dibit_options *options = &o->job->options;
    slicer *s = &o->slicer;
    const uint64_t steps = count_steps(o, slicer_weigh(s, results));
    dibit_status status = DIBIT_OK;
    slicer_start(s, results, 0);
    for (uint64_t step = 0; status == DIBIT_OK && step < steps; step++) {
        status = slicer_take(s, step);
        if (status == DIBIT_OK && s->slice.query_count && options->on_results &&
            !options->on_results(options->context, &s->slice))
            status = fail("the results callback refused the results");
        status = agree(o->job->team, status);
    }
    return status;
}

/* The steps run through all ranks' results as through one list, so rank 0 gets about a slice in each. */
static dibit_status write_to_stream(output *o, const dibit_results *results)
{
    team *t = o->job->team;
    slicer *s = &o->slicer;
    uint64_t weight = slicer_weigh(s, results), below = weight;
    team_sum_below(t, &below, 1);
    slicer_start(s, results, below);
    const uint64_t steps = count_steps(o, below + weight);
    dibit_status status = DIBIT_OK;
    for (uint64_t step = 0; status == DIBIT_OK && step < steps; step++) {
        status = slicer_take(s, step);
        for (int section = 0; section < section_count(o); section++) {
            if (status == DIBIT_OK) status = slicer_format(s, section, &o->exchange.out[0]);
            status = exchange_run(&o->exchange, status);
            for (int rank = 0; status == DIBIT_OK && t->rank == 0 && rank < t->size; rank++) {
                status = output_stream_write(&o->stream, section, o->exchange.in[rank].data,
                                             o->exchange.in[rank].size);
                buffer_free(&o->exchange.in[rank]);
            }
        }
        status = agree(t, status);
    }
    return status;
}

/* Passes each section's text to the file at its offset, and agrees on `status`. Where more is to follow, the
 * start of a piece waits for its rest. */
static dibit_status pass_on(output *o, uint64_t offsets[MAX_SECTIONS], bool more_follows, dibit_status status)
{
    striped_file *file = &o->file.content;
    for (int section = 0; section < MAX_SECTIONS && section < section_count(o); section++) {
        buffer *text = &o->text[section];
        const size_t started = (offsets[section] + text->size) & (file->piece_bytes - 1);
        const size_t waiting = !more_follows ? 0 : text->size < file->piece_bytes ? text->size : started;
        const size_t count = text->size - waiting;
        status = striped_file_write(file, section, offsets[section], text->data, count, status);
        if (count) memmove(text->data, text->data + count, waiting);
        text->size = waiting;
        offsets[section] += count;
    }
    return agree(o->job->team, status);
}

/* Formats steps `first` to `end` and writes each section at its offset. */
static dibit_status write_steps(output *o, uint64_t first, uint64_t end, uint64_t offsets[MAX_SECTIONS])
{
    dibit_status status = DIBIT_OK;
    for (uint64_t step = first; status == DIBIT_OK && step < end; step++) {
        status = slicer_take(&o->slicer, step);
        for (int section = 0; status == DIBIT_OK && section < section_count(o); section++)
            status = slicer_format(&o->slicer, section, &o->text[section]);
        status = pass_on(o, offsets, step + 1 < end, status);
    }
    return status;
}

static dibit_status write_fixed_width(output *o, const dibit_results *results, uint64_t queries)
{
    uint64_t offsets[MAX_SECTIONS];
    for (int section = 0; section < MAX_SECTIONS; section++)
        offsets[section] = section_start(o, section) + results->first_query * list_bytes(o, section);
    slicer_start(&o->slicer, results, 0);
    o->written.bytes += queries * list_bytes(o, 0);
    return write_steps(o, 0, count_steps(o, slicer_weigh(&o->slicer, results)), offsets);
}

/* A rank learns its offset only when those below it have formatted everything. Until then it keeps its first
 * slices and only measures the rest, which it formats again. Rank 0 knows its offset and writes at once. */
static dibit_status write_varying_width(output *o, const dibit_results *results)
{
    team *t = o->job->team;
    slicer *s = &o->slicer;
    const uint64_t start = written_end(o), steps = count_steps(o, slicer_weigh(s, results));
    const uint64_t kept_steps = min_size(steps, output_memory(o->job) / 2 / s->slice_bytes);
    const dibit_results none = {0};
    buffer *text = &o->text[0];
    size_t kept_bytes = 0, kept_lists = 0;
    uint64_t bytes = 0, kept_position = 0;
    dibit_status status = DIBIT_OK;
    slicer_start(s, results, 0);
    for (uint64_t step = 0; status == DIBIT_OK && step < steps; step++) {
        text->size = kept_bytes;
        status = slicer_take(s, step);
        if (status == DIBIT_OK) status = slicer_format(s, 0, text);
        status = striped_file_write(&o->file.content, 0, start + bytes, text->data,
                                    t->rank == 0 ? text->size : 0, status);
        bytes += text->size - kept_bytes;
        if (step < kept_steps && t->rank != 0) {
            kept_bytes = text->size;
            kept_lists = s->next;
            kept_position = s->position;
        }
        status = agree(t, status);
    }
    if (status != DIBIT_OK) return status;

    uint64_t below = bytes;
    team_sum_below(t, &below, 1);
    o->written.bytes += team_sum(t, bytes);
    uint64_t offsets[MAX_SECTIONS] = {start + below};
    text->size = kept_bytes;
    status = pass_on(o, offsets, kept_steps < steps, DIBIT_OK);
    if (status != DIBIT_OK || t->size == 1) return status;
    slicer_start(s, t->rank == 0 ? &none : results, kept_position);
    s->next = kept_lists;
    return write_steps(o, kept_steps, steps, offsets);
}

static dibit_status write_results(output *o, const dibit_results *results)
{
    team *t = o->job->team;
    const size_t count = results->query_count;
    uint64_t below = count, totals[] = {count, count ? results->starts[count] - results->starts[0] : 0, 0};
    team_sum_below(t, &below, 1);
    totals[2] = count && results->first_query != o->written.queries + below;
    team_sum_each(t, totals, 3);
    if (totals[2] || o->written.queries + totals[0] > o->slicer.shape.query_count)
        return fail("internal error: the results after query %" PRIu64 " are out of order",
                    o->written.queries);

    dibit_status status = o->target == TARGET_NOWHERE   ? DIBIT_OK
                          : o->target == TARGET_RESULTS ? call_back(o, results)
                          : is_stream(o)                ? write_to_stream(o, results)
                          : list_bytes(o, 0)            ? write_fixed_width(o, results, totals[0])
                                                        : write_varying_width(o, results);
    o->written.queries += totals[0];
    o->written.entries += totals[1];
    return status;
}

/* A rank also writes the queries that took no part after its own. Where those are many, they go in windows.
 */
dibit_status output_write(output *o, const dibit_results *results)
{
    const dibit_results none = {0};
    team *t = o->job->team;
    if (!results) results = &none;
    if (!o->views) return write_results(o, results);
    const data_view *queries = o->views->of_queries;
    const uint64_t first = results->query_count && results->first_query
                               ? own_id(queries, results->first_query)
                               : 0,
                   end = results->query_count ? own_id(queries, results->first_query + results->query_count)
                                              : 0,
                   last = team_max(t, end), most = output_memory(o->job) / 128,
                   window = team_max(t, end - first - results->query_count) > most ? most : last;
    dibit_status status = DIBIT_OK;
    for (uint64_t next = o->written.queries; next < last && status == DIBIT_OK; next += window) {
        status = agree(t, form_restored(&o->restored, o->views, &o->slicer.shape, results,
                                        clamp_size(next, first, end), clamp_size(next + window, first, end)));
        if (status == DIBIT_OK) status = write_results(o, &o->restored.results);
    }
    return status;
}

dibit_status output_sync(output *o, output_mark *mark)
{
    dibit_status status = o->target == TARGET_FILE ? output_file_sync(&o->file) : DIBIT_OK;
    o->checkpointed |= status == DIBIT_OK;
    *mark = o->written;
    return status;
}

static dibit_status write_footer(output *o)
{
    team *t = o->job->team;
    const slicer *s = &o->slicer;
    const bool named[] = {s->query_names != NULL, s->row_names != NULL};
    uint64_t offsets[MAX_SECTIONS] = {written_end(o)};
    dibit_status status = output_file_sync(&o->file);
    if (status == DIBIT_OK && t->rank == 0)
        status = s->writer->footer(&s->shape, named, o->file.partial, offsets[0], &o->text[0]);
    o->written.bytes += team_max(t, o->text[0].size);
    return pass_on(o, offsets, false, status);
}

/* The header goes in last, so that an unfinished file does not pass for a whole one. */
static dibit_status close_file(output *o, dibit_status status)
{
    team *t = o->job->team;
    uint64_t offsets[MAX_SECTIONS] = {0};
    if (status == DIBIT_OK && o->slicer.writer->footer) status = write_footer(o);
    if (status == DIBIT_OK) status = striped_file_drain(&o->file.content);
    if (status == DIBIT_OK)
        status = pass_on(o, offsets, false, t->rank == 0 ? make_header(o, &o->text[0]) : DIBIT_OK);
    return output_file_close(&o->file, status, written_end(o), o->checkpointed);
}

static dibit_status close_stream(output *o, dibit_status status)
{
    team *t = o->job->team;
    if (status == DIBIT_OK && t->rank == 0 && o->stream.header_at_end)
        status = make_header(o, &o->stream.header);
    return agree(t, t->rank == 0 ? output_stream_close(&o->stream, status) : status);
}

dibit_status output_close(output *o, dibit_status status)
{
    if (!o) return status;
    status = agree(o->job->team, status);
    if (status == DIBIT_OK && o->written.queries != o->slicer.shape.query_count)
        status = fail("internal error: the output ends after %" PRIu64 " of %" PRIu64 " queries",
                      o->written.queries, o->slicer.shape.query_count);
    if (o->file.team) status = close_file(o, status);
    if (is_stream(o)) status = close_stream(o, status);
    o->job->report.results = o->written.entries;
    exchange_close(&o->exchange);
    slicer_free(&o->slicer);
    form_free(&o->restored);
    for (int section = 0; section < MAX_SECTIONS; section++) buffer_free(&o->text[section]);
    free(o);
    return status;
}
