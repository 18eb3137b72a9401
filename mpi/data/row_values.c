/* Priorities and labels: from a file of their own, a column of the data's files, or the caller. */
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#include "data/side_input.h"
#include "formats/read/reader.h"

enum { RUN_ROWS = 8192 };

typedef union {
    double priority;
    uint64_t label;
} row_value;

/* One kind of value on its way into a data set. */
typedef struct {
    dibit_data *data;
    bool of_labels;
    row_values *values;
    const char *flag, *plural;
} intake;

static intake intake_of(dibit_data *data, bool of_labels)
{
    return of_labels ? (intake){data, true, &data->labels, "--labels", "labels"}
                     : (intake){data, false, &data->priorities, "--priority", "priorities"};
}

uint64_t label_hash(const char *label)
{
    const span text = trim((span){label, strchr(label, 0)});
    return XXH3_64bits(text.start, span_size(text));
}

void row_values_free(row_values *values)
{
    column_close(&values->column);
    if (values->spool.close) values->spool.close(values->spool.state);
    *values = (row_values){0};
}

static dibit_status start_values(const intake *in)
{
    row_values_free(in->values);
    in->values->column =
        (column){.team = &in->data->team, .shape = {in->of_labels ? DIBIT_UINT64 : DIBIT_FLOAT64, 1}};
    return agree(&in->data->team, row_spool_create(&in->data->space, &in->values->spool));
}

static dibit_status keep_values(const intake *in, uint64_t first, const row_value *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        in->values->identity += XXH3_64bits_withSeed(&values[i], sizeof *values, first + i);
    const row_block rows = {in->values->column.shape, count,
                            .data = {.data = (uint8_t *)values, .size = count * sizeof *values}};
    return row_spool_append(&in->values->spool, &rows);
}

static dibit_status finish_values(const intake *in, uint64_t own, dibit_status status)
{
    row_values *values = in->values;
    status = agree(&in->data->team, status);
    values->identity = team_sum(&in->data->team, values->identity);
    if (status == DIBIT_OK) status = column_add_held(&values->column, &values->spool, 0, own);
    if (status != DIBIT_OK) row_values_free(values);
    return status;
}

static dibit_status take_given(intake in, const double *numbers, const char *const *labels, size_t count)
{
    dibit_data *data = in.data;
    uint64_t first = count;
    const uint64_t all = team_sum(&data->team, count);
    team_sum_below(&data->team, &first, 1);
    if (all != data->row_count)
        return fail_usage("there are %" PRIu64 " %s for %" PRIu64 " rows", all, in.plural, data->row_count);
    /* Arrays have no scratch. */
    if (!data->space.folder) data->space.memory_left = UINT64_MAX;
    dibit_status status = start_values(&in);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        if (!labels && !numbers) {
            status = fail_usage("the %s are NULL", in.plural);
            break;
        }
        const row_value value =
            labels ? (row_value){.label = label_hash(labels[i])} : (row_value){numbers[i]};
        status = !labels && isnan(value.priority) ? fail("the priority of row %" PRIu64 " is NaN", first + i)
                                                  : keep_values(&in, first + i, &value, 1);
    }
    return finish_values(&in, count, status);
}

dibit_status dibit_data_set_priorities(dibit_data *data, const double *numbers, size_t count)
{
    return take_given(intake_of(data, false), numbers, NULL, count);
}

dibit_status dibit_data_set_labels(dibit_data *data, const char *const *labels, size_t count)
{
    return take_given(intake_of(data, true), NULL, labels, count);
}

/* NAN for what is no number. */
static double number_at(const row_block *rows, size_t row)
{
    size_t size;
    const char *value = rows_at(rows, row, &size);
    double number;
    if (rows->shape.type != DIBIT_TEXT) return (double)whole_value(rows->shape.type, value, 0);
    return read_double(trim((span){value, value + size - 1}), &number) ? number : NAN;
}

/* A number is the label that its digits spell. */
static uint64_t label_at(const row_block *rows, size_t row)
{
    char digits[48];
    if (rows->shape.type == DIBIT_TEXT) return label_hash(rows_at(rows, row, NULL));
    snprintf(digits, sizeof digits, "%.20Lg", whole_value(rows->shape.type, rows_at(rows, row, NULL), 0));
    return label_hash(digits);
}

static dibit_status take_run(const intake *in, const column *from, uint64_t skip, uint64_t first,
                             const row_block *rows)
{
    row_value values[RUN_ROWS];
    for (size_t i = 0; i < rows->count; i++) {
        values[i] = in->of_labels ? (row_value){.label = label_at(rows, i)} : (row_value){number_at(rows, i)};
        if (in->of_labels || !isnan(values[i].priority)) continue;
        char place[MESSAGE_BYTES / 2];
        column_place(from, skip + first + i, place, sizeof place);
        return fail("%s: the priority '%.40s' is not a number", place,
                    rows->shape.type == DIBIT_TEXT ? (const char *)rows_at(rows, i, NULL) : "NaN");
    }
    return keep_values(in, first, values, rows->count);
}

static dibit_status take_column(const intake *in, column *from, uint64_t skip)
{
    team *t = &in->data->team;
    const uint64_t count = in->data->row_count;
    const turn own = team_turn(t, 0, count, count);
    row_block rows = {0};
    dibit_status status = start_values(in);
    for (uint64_t done = 0; done < divide_up(count, (uint64_t)t->size) && status == DIBIT_OK;
         done += RUN_ROWS) {
        const uint64_t first = min_size(own.first + done, own.end);
        status = column_read(from, skip + first, min_size(RUN_ROWS, own.end - first), &rows);
        status = agree(t, status == DIBIT_OK ? take_run(in, from, skip, first, &rows) : status);
    }
    rows_free(&rows);
    return finish_values(in, own.end - own.first, status);
}

/* A file may have the values of all rows or of the slice alone; and one of priorities, a heading. */
static dibit_status take_file(const job *j, const intake *in, column *values)
{
    const dibit_options *o = &j->options;
    const uint64_t rows = in->data->row_count;
    row_block head = {0};
    dibit_status status = agree(j->team, column_read(values, 0, min_size(values->count, 1), &head));
    const uint64_t skip = !in->of_labels && head.count && head.shape.type == DIBIT_TEXT &&
                          isnan(number_at(&head, 0)) && values->count != rows;
    rows_free(&head);
    const uint64_t count = values->count - skip, end = o->first_row + rows;
    if (status != DIBIT_OK) return status;
    if (count != rows && (o->end_row ? count < end : count != end))
        return fail("%s has %" PRIu64 " %s for %" PRIu64 " rows", side_column(o), count, in->plural, rows);
    return take_column(in, values, skip + (count == rows ? 0 : o->first_row));
}

/* The files are read again. Typed columns give priorities as rows; all else comes as the rows' names. */
static dibit_status read_column(const job *j, const intake *in, const char *const *paths, size_t path_count,
                                side_input *input)
{
    dibit_options *o = &input->reading.options;
    dibit_data *data = in->data, *side = &input->data;
    o->id_column = side_column(&j->options);
    o->priority = j->options.priority;
    o->format = j->options.format;
    o->vector_field = j->options.vector_field;
    o->header = j->options.header;
    o->first_row = j->options.first_row;
    o->end_row = j->options.end_row;
    const bool is_stream = strcmp(paths[0], "-") == 0;
    dibit_status status =
        data->is_index || is_stream ? DIBIT_OK : data_open_files(&input->reading, paths, path_count, side);
    if (status != DIBIT_OK)
        return fail("%s; nor is there a file %s for %s", dibit_error_message(), o->id_column, in->flag);
    if (side->row_count != data->row_count ||
        (!side->names.count && (in->of_labels || side->shape.dimension != 1 || !side->has_columns)))
        return fail_usage("%s %s: there is no such file, and %s has no columns to take it from", in->flag,
                          o->id_column, data->name);
    return take_column(in, side->names.count ? &side->names : &side->vectors, 0);
}

dibit_status data_open_values(job *j, const char *const *paths, size_t path_count, dibit_data *data)
{
    const char *source = side_column(&j->options);
    const intake in = intake_of(data, !j->options.priority);
    side_input side = side_start(j);
    const bool is_file = team_max(j->team, j->team->rank == 0 && access(source, F_OK) == 0);
    dibit_status status =
        is_file ? side_open(j, in.flag, source, &side) : read_column(j, &in, paths, path_count, &side);
    if (status == DIBIT_OK && is_file) status = take_file(j, &in, side.values);
    data_close_columns(&side.data);
    return status;
}
