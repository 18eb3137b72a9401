/* From files to the columns of a data set. */
#include <inttypes.h>

#include "data/blank_names.h"
#include "data/data.h"
#include "data/input_set.h"
#include "formats/read/file_source.h"

enum { MAX_NOTES = 8, ROWS_AT_ONCE = 256 };

/* Rows `first` to `end` of a set's files, taken together. */
typedef struct {
    uint64_t first, end;
} slice;

/* A column being filled. */
typedef struct {
    input_set *set;
    column *column;
    row_source *spool; /* the first piece to use it takes over closing it */
    file_cache *cache;
    slice rows;
    uint64_t passed;     /* rows of the set before the next piece */
    uint64_t held_bytes; /* of this rank's pieces */
} filling;

static void say_remarks(const input_set *set, dibit_event_kind kind)
{
    const char *last = "";
    size_t said = 0;
    for (const input *in = set->inputs; in < set->inputs + set->count; in++) {
        const char *remark = kind == DIBIT_EVENT_NOTE ? in->note : in->warning;
        if (!*remark || strcmp(remark, last) == 0) continue;
        if (said++ < MAX_NOTES) job_say(set->job, kind, "%s: %s", in->file.name, remark);
        last = remark;
    }
    if (said > MAX_NOTES)
        job_say(set->job, DIBIT_EVENT_WARNING, "%zu more files are laid out unlike the one before them",
                said - MAX_NOTES);
}

static void say_notes(const input_set *set)
{
    say_remarks(set, DIBIT_EVENT_NOTE);
    say_remarks(set, DIBIT_EVENT_WARNING);
    for (const input *in = set->inputs; in < set->inputs + set->count && set->job->team->size > 1; in++)
        if (in->file.copy >= 0 && strcmp(in->file.name, STANDARD_INPUT) == 0)
            job_say(set->job, DIBIT_EVENT_WARNING,
                    "a launcher may cut or repeat a large standard input; %" PRIu64
                    " bytes came, and a path is safer",
                    in->file.size);
}

/* `field` is the offset of a count in part_result. */
static void say_oddity(const input_set *set, size_t field, const char *what, const char *advice)
{
    const held_part *parts = (const held_part *)set->parts.data;
    const char *first = NULL;
    uint64_t total = 0;
    for (size_t i = 0; i < set->parts.size / sizeof *parts; i++) {
        if (!total) first = set->inputs[parts[i].input].file.name;
        total += *(const uint64_t *)((const char *)&parts[i].result + field);
    }
    if (total)
        job_say(set->job, DIBIT_EVENT_WARNING, "%s: %s (%" PRIu64 " in all)%s", first, what, total, advice);
}

static void say_oddities(const input_set *set)
{
    say_oddity(set, offsetof(part_result, empty_lines),
               "lines with only separators are skipped and have no row number", "");
    say_oddity(set, offsetof(part_result, headers), "lines that repeat the header are skipped", "");
    say_oddity(set, offsetof(part_result, odd_names), "names that are not UTF-8 are kept byte for byte",
               "; iconv converts the file");
    if (takes_own_names(&set->job->options))
        say_oddity(set, offsetof(part_result, blank_names),
                   "rows with a blank name are called by their number", "; --id-column chooses other names");
}

static dibit_status choose_slice(const input_set *set, const char *name, slice *rows)
{
    const dibit_options *options = &set->job->options;
    unsigned long long whole = set->whole_rows, first = options->first_row;
    bool has_enough = options->end_row && options->end_row <= whole;
    if (*set->flaw && !has_enough) {
        if (whole <= first) return fail("%s", set->flaw);
        if (whole == 1) return fail("%s; the first row is whole, and --rows 0:1 takes just that", set->flaw);
        return fail("%s; the first %llu rows are whole, and --rows %llu:%llu takes just those", set->flaw,
                    whole, first, whole);
    }
    if (!whole) return fail("%s: there are no rows to read", name);
    if (whole > MAX_ROWS) return fail("%s: %llu rows; the limit is 2^48", name, whole);
    if (first >= whole)
        return fail("%s: --rows starts at row %llu, but there are %llu rows", name, first, whole);
    if (options->end_row > whole)
        job_say(set->job, DIBIT_EVENT_WARNING, "%s: --rows ends at row %llu, but there are only %llu rows",
                name, (unsigned long long)options->end_row, whole);
    *rows = (slice){first, has_enough ? options->end_row : whole};
    return DIBIT_OK;
}

/* Cuts a piece down to the slice. Returns whether any of it is left. */
static bool clip(filling *f, column_piece *piece)
{
    uint64_t start = f->passed, first = max_size(start, f->rows.first);
    f->passed += piece->count;
    if (first >= min_size(f->passed, f->rows.end)) return false;
    piece->count = min_size(f->passed, f->rows.end) - first;
    piece->skip += first - start;
    piece->origin_row += first - start;
    return true;
}

static dibit_status add_file(filling *f, const input *in)
{
    const description *d = &in->description;
    column_piece piece = {.count = d->count, .holder = ANY_RANK, .origin = in->file.name};
    if (!clip(f, &piece)) return DIBIT_OK;
    double entries =
        d->shape.type == DIBIT_SPARSE ? (double)d->entries / (double)d->declared : d->shape.dimension;
    f->column->bytes += (uint64_t)(entries * (double)piece.count) * type_size(f->column->shape.type);
    dibit_status status = file_source_create(f->cache, &in->file, d, f->column->shape, &piece.source);
    return status == DIBIT_OK ? column_add(f->column, &piece) : status;
}

/* Sizes steer how work is cut up, so they are exact, and the same at any rank count. */
static dibit_status measure_piece(filling *f, const column_piece *piece)
{
    size_t width = shape_width(f->column->shape);
    f->held_bytes += piece->count * width;
    row_block rows = {0};
    dibit_status status = DIBIT_OK;
    for (uint64_t done = 0; !width && done < piece->count && status == DIBIT_OK; done += ROWS_AT_ONCE) {
        rows_reset(&rows, f->column->shape);
        status = f->spool->read(f->spool->state, piece->skip + done,
                                min_size(piece->count - done, ROWS_AT_ONCE), &rows);
        f->held_bytes += rows.data.size;
    }
    rows_free(&rows);
    return status;
}

static dibit_status add_part(filling *f, const held_part *part, uint64_t origin_row)
{
    column_piece piece = {.count = part->result.rows,
                          .holder = (int)part->holder,
                          .skip = part->skip,
                          .origin = f->set->inputs[part->input].file.name,
                          .origin_row = origin_row};
    if (!clip(f, &piece)) return DIBIT_OK;
    if (piece.holder != f->column->team->rank) return column_add(f->column, &piece);
    dibit_status status = piece.count < part->result.rows ? measure_piece(f, &piece) : DIBIT_OK;
    if (status != DIBIT_OK) return status;
    if (piece.count == part->result.rows)
        f->held_bytes +=
            f->column->shape.type == DIBIT_TEXT ? part->result.name_bytes : part->result.vector_bytes;
    piece.source = *f->spool;
    if (f->column->shape.type == DIBIT_TEXT && part->result.blank_names && !f->set->job->options.as_numbers)
        status = number_blank_names(&piece.source, piece.skip, f->column->count);
    if (status != DIBIT_OK) return status;
    f->spool->close = NULL;
    return column_add(f->column, &piece);
}

/* Collective. */
static dibit_status fill_column(input_set *set, row_shape shape, slice rows, team *t, column *c)
{
    *c = (column){.team = t, .shape = shape};
    filling f = {set, c, shape.type == DIBIT_TEXT ? &set->sink.names : &set->sink.vectors, .rows = rows};
    const held_part *parts = (const held_part *)set->parts.data;
    dibit_status status = file_cache_create(&f.cache);
    for (size_t i = 0, next = 0; i < set->count && status == DIBIT_OK; i++) {
        uint64_t file_start = f.passed;
        if (is_read_in_place(&set->inputs[i])) status = add_file(&f, &set->inputs[i]);
        for (; next < set->parts.size / sizeof *parts && parts[next].input == i && status == DIBIT_OK; next++)
            status = add_part(&f, &parts[next], f.passed - file_start);
    }
    file_cache_release(f.cache);
    c->bytes += team_sum(set->job->team, f.held_bytes);
    return agree(set->job->team, status);
}

/* The names may be those of all rows or of the slice alone. */
static dibit_status match_names(const input_set *names, const input_set *vectors, slice *rows)
{
    unsigned long long count = names->whole_rows, wanted = rows->end - rows->first;
    if (*names->flaw) return fail("%s", names->flaw);
    if (vectors->is_complete ? count == vectors->whole_rows : count >= rows->end) return DIBIT_OK;
    *rows = (slice){0, wanted};
    if (count == wanted) return DIBIT_OK;
    return fail("%s has %llu names for %llu rows; it needs one on each line, with no header",
                names->job->options.ids, count,
                vectors->is_complete ? (unsigned long long)vectors->whole_rows : wanted);
}

static dibit_status open_names(const input_set *vectors, slice rows, dibit_data *data)
{
    input_set names = {.job = vectors->job};
    dibit_status status = input_set_open(&names, &names.job->options.ids, 1, NAMES_FORMAT);
    if (status == DIBIT_OK) status = input_set_parse(&names, &data->space, UINT64_MAX);
    if (status == DIBIT_OK) status = match_names(&names, vectors, &rows);
    if (status == DIBIT_OK) {
        say_oddities(&names);
        data->identity = input_set_identity(&names, data->identity, rows.first, rows.end);
        status = fill_column(&names, (row_shape){DIBIT_TEXT, 0}, rows, &data->team, &data->names);
    }
    input_set_close(&names);
    return status;
}

static dibit_status fill_data(input_set *set, slice rows, dibit_data *data)
{
    data->shape = (row_shape){set->shape.type, max_size(set->shape.dimension, 1)};
    data->row_count = rows.end - rows.first;
    data->metric = set->metric;
    data->has_columns = set->model->description.obeyed & OBEYS_ID_COLUMN;
    data->identity = input_set_identity(set, 0, rows.first, rows.end);
    data->names = (column){.team = &data->team, .shape.type = DIBIT_TEXT};
    dibit_status status = fill_column(set, data->shape, rows, &data->team, &data->vectors);
    if (status != DIBIT_OK) return status;
    if (set->job->options.ids) return open_names(set, rows, data);
    bool has_names = set->model->description.has_names && takes_own_names(&set->job->options);
    return has_names ? fill_column(set, data->names.shape, rows, &data->team, &data->names) : DIBIT_OK;
}

dibit_status data_open_lines(job *j, const char *path, dibit_data *data)
{
    input_set set = {.job = j};
    dibit_status status = input_set_open(&set, &path, 1, NAMES_FORMAT);
    if (status == DIBIT_OK) status = input_set_parse(&set, &data->space, UINT64_MAX);
    if (status == DIBIT_OK && *set.flaw) status = fail("%s", set.flaw);
    data->row_count = set.whole_rows;
    if (status == DIBIT_OK)
        status = fill_column(&set, (row_shape){DIBIT_TEXT, 0}, (slice){0, set.whole_rows}, &data->team,
                             &data->names);
    input_set_close(&set);
    return status;
}

dibit_status data_open_files(job *j, const char *const *paths, size_t path_count, dibit_data *data)
{
    const dibit_options *options = &j->options;
    if (!path_count) return fail_usage("no input files were given");
    if (options->end_row && options->end_row <= options->first_row)
        return fail_usage("--rows A:B needs A below B");
    dibit_status status = options->format && strcasecmp(options->format, "list") != 0
                              ? check_format_name(options->format)
                              : DIBIT_OK;
    input_set set = {.job = j};
    slice rows = {0};
    if (status == DIBIT_OK) status = input_set_open(&set, paths, path_count, options->format);
    if (status == DIBIT_OK) say_notes(&set);
    /* With --ids all rows are counted, to check the names against. */
    uint64_t enough = options->end_row && !options->ids ? options->end_row : UINT64_MAX;
    if (status == DIBIT_OK) status = input_set_parse(&set, &data->space, enough);
    if (status == DIBIT_OK) status = choose_slice(&set, paths[0], &rows);
    if (status == DIBIT_OK) say_oddities(&set);
    if (status == DIBIT_OK) status = fill_data(&set, rows, data);
    input_set_close(&set);
    return status;
}
