/* A number for each row, from a file of its own, a column of the data's files, or the caller. */
#include <inttypes.h>
#include <unistd.h>
#include <xxhash.h>

#include "data/data.h"
#include "formats/read/listing.h"
#include "formats/read/reader.h"

enum { RUN_ROWS = 8192 };

static const row_shape one_number = {DIBIT_FLOAT64, 1};

void data_drop_priorities(dibit_data *data)
{
    column_close(&data->priorities);
    if (data->priority_spool.close) data->priority_spool.close(data->priority_spool.state);
    data->priority_spool = (row_source){0};
    data->priority_identity = 0;
}

static dibit_status start_priorities(dibit_data *data)
{
    data_drop_priorities(data);
    data->priorities = (column){.team = &data->team, .shape = one_number};
    return agree(&data->team, row_spool_create(&data->space, &data->priority_spool));
}

static dibit_status keep_numbers(dibit_data *data, uint64_t first, const double *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++)
        data->priority_identity += XXH3_64bits_withSeed(&numbers[i], sizeof *numbers, first + i);
    const row_block rows = {one_number, count, .data = {(uint8_t *)numbers, count * sizeof *numbers}};
    return row_spool_append(&data->priority_spool, &rows);
}

static dibit_status finish_priorities(dibit_data *data, uint64_t own, dibit_status status)
{
    status = agree(&data->team, status);
    data->priority_identity = team_sum(&data->team, data->priority_identity);
    if (status == DIBIT_OK) status = column_add_held(&data->priorities, &data->priority_spool, 0, own);
    if (status != DIBIT_OK) data_drop_priorities(data);
    return status;
}

dibit_status dibit_data_set_priorities(dibit_data *data, const double *numbers, size_t count)
{
    uint64_t first = count;
    const uint64_t all = team_sum(&data->team, count);
    team_sum_below(&data->team, &first, 1);
    if (all != data->row_count)
        return fail_usage("there are %" PRIu64 " priorities for %" PRIu64 " rows", all, data->row_count);
    /* Arrays have no scratch. */
    if (!data->space.folder) data->space.memory_left = UINT64_MAX;
    dibit_status status = start_priorities(data);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++)
        if (isnan(numbers[i])) status = fail("the priority of row %" PRIu64 " is NaN", first + i);
    return finish_priorities(data, count,
                             status == DIBIT_OK ? keep_numbers(data, first, numbers, count) : status);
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

static dibit_status take_run(dibit_data *data, const column *from, uint64_t skip, uint64_t first,
                             const row_block *rows)
{
    double numbers[RUN_ROWS];
    for (size_t i = 0; i < rows->count; i++) {
        if (!isnan(numbers[i] = number_at(rows, i))) continue;
        char place[MESSAGE_BYTES / 2];
        column_place(from, skip + first + i, place, sizeof place);
        return fail("%s: the priority '%.40s' is not a number", place,
                    rows->shape.type == DIBIT_TEXT ? (const char *)rows_at(rows, i, NULL) : "NaN");
    }
    return keep_numbers(data, first, numbers, rows->count);
}

static dibit_status take_numbers(column *from, uint64_t skip, dibit_data *data)
{
    team *t = &data->team;
    const turn own = team_turn(t, 0, data->row_count, data->row_count);
    row_block rows = {0};
    dibit_status status = start_priorities(data);
    for (uint64_t done = 0; done < divide_up(data->row_count, (uint64_t)t->size) && status == DIBIT_OK;
         done += RUN_ROWS) {
        const uint64_t first = min_size(own.first + done, own.end);
        status = column_read(from, skip + first, min_size(RUN_ROWS, own.end - first), &rows);
        status = agree(t, status == DIBIT_OK ? take_run(data, from, skip, first, &rows) : status);
    }
    rows_free(&rows);
    return finish_priorities(data, own.end - own.first, status);
}

/* A file may have a heading, and the numbers of all rows or of the slice alone. */
static dibit_status take_file(const job *j, column *numbers, dibit_data *data)
{
    const dibit_options *o = &j->options;
    row_block head = {0};
    dibit_status status = agree(j->team, column_read(numbers, 0, min_size(numbers->count, 1), &head));
    uint64_t skip = head.count && head.shape.type == DIBIT_TEXT && isnan(number_at(&head, 0)) &&
                    numbers->count != data->row_count;
    rows_free(&head);
    const uint64_t count = numbers->count - skip, end = o->first_row + data->row_count;
    if (status != DIBIT_OK) return status;
    if (count != data->row_count && (o->end_row ? count < end : count != end))
        return fail("%s has %" PRIu64 " priorities for %" PRIu64 " rows", o->priority, count,
                    data->row_count);
    return take_numbers(numbers, skip + (count == data->row_count ? 0 : o->first_row), data);
}

static dibit_status read_file(const job *j, job *reading, dibit_data *side, dibit_data *data)
{
    const char *path = j->options.priority, *output = j->options.output;
    if (team_max(j->team, j->team->rank == 0 && output && would_replace(output, path)))
        return fail_usage("-o %s would replace the priorities; choose another name", output);
    const bool is_binary =
        has_extension(path, "npy npz parquet arrow feather h5 hdf5 fbin ibin fvecs ivecs safetensors");
    dibit_status status =
        is_binary ? data_open_files(reading, &path, 1, side) : data_open_lines(reading, path, side);
    if (status == DIBIT_OK && is_binary && (side->shape.dimension != 1 || side->shape.type == DIBIT_SPARSE))
        return fail("%s has %" PRIu64 " numbers in a row, and --priority takes one", path,
                    side->shape.dimension);
    return status == DIBIT_OK ? take_file(j, is_binary ? &side->vectors : &side->names, data) : status;
}

/* The files are read again. Typed columns give the numbers as rows, and the other formats as the rows' names.
 */
static dibit_status read_column(const job *j, job *reading, const char *const *paths, size_t path_count,
                                dibit_data *side, dibit_data *data)
{
    dibit_options *o = &reading->options;
    o->id_column = o->priority = j->options.priority;
    o->format = j->options.format;
    o->vector_field = j->options.vector_field;
    o->header = j->options.header;
    o->first_row = j->options.first_row;
    o->end_row = j->options.end_row;
    const bool is_stream = strcmp(paths[0], "-") == 0;
    dibit_status status =
        data->is_index || is_stream ? DIBIT_OK : data_open_files(reading, paths, path_count, side);
    if (status != DIBIT_OK) return fail("%s; nor is there a file %s", dibit_error_message(), o->priority);
    if (side->row_count != data->row_count ||
        (!side->names.count && (side->shape.dimension != 1 || !side->has_columns)))
        return fail_usage("--priority %s: there is no such file, and %s has no columns to take it from",
                          o->priority, data->name);
    return take_numbers(side->names.count ? &side->names : &side->vectors, 0, data);
}

dibit_status data_open_priorities(job *j, const char *const *paths, size_t path_count, dibit_data *data)
{
    job reading = *j;
    reading.options = (dibit_options)DIBIT_OPTIONS_INIT;
    reading.options.as_numbers = true;
    reading.options.threads = j->options.threads;
    reading.options.memory = j->options.memory;
    reading.options.scratch = j->options.scratch;
    dibit_data side = {.team = data->team,
                       .space = {.folder = data->scratch, .memory_left = job_budget(j) / 8}};
    const dibit_status status =
        team_max(j->team, j->team->rank == 0 && access(j->options.priority, F_OK) == 0)
            ? read_file(j, &reading, &side, data)
            : read_column(j, &reading, paths, path_count, &side, data);
    data_close_columns(&side);
    return status;
}
