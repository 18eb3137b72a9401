#include "inputs.h"

#include <unistd.h>

#include "data/data.h"
#include "formats/read/reader.h"

/* The flags given that need a file of a certain kind. --no-header and --id-column none hold for any. */
static unsigned flags_to_obey(const invocation *call)
{
    const dibit_options *o = &call->options;
    /* An index and its queries are counted alike, though only one of them may be LIBSVM. */
    bool shares_base = call->command->bit & (FOR_BUILD | FOR_ADD | FOR_QUERY);
    return (o->vector_field ? OBEYS_VECTOR_FIELD : 0) |
           (o->id_column && strcmp(o->id_column, "none") != 0 ? OBEYS_ID_COLUMN : 0) |
           (o->header == DIBIT_YES ? OBEYS_HEADER : 0) | (o->one_based && !shares_base ? OBEYS_ONE_BASED : 0);
}

/* What cannot be listed or described passes, and fails in its turn when it is opened. */
static dibit_status survey_path(const invocation *call, const char *path, unsigned *unheeded)
{
    const char *format = call->options.format, *report = call->report_path;
    bool is_list = format && strcasecmp(format, "list") == 0;
    if (is_index_folder(path)) return DIBIT_OK;
    buffer list = {0};
    dibit_status status = DIBIT_OK;
    if (list_files(path, is_list, NULL, &list) != DIBIT_OK) *unheeded = 0;
    input_file file;
    for (size_t at = 0; status == DIBIT_OK && next_listed(&list, &at, &file);) {
        if (would_replace(report, file.path))
            status = fail_usage("--report %s would replace the input %s", report, file.name);
        probe p;
        if (!*unheeded || status != DIBIT_OK) continue;
        bool is_known =
            *file.path && describe_file(&file, is_list ? NULL : format, &call->options, NULL, &p) == DIBIT_OK;
        *unheeded &= is_known && !p.found.is_empty ? ~(unsigned)p.found.obeyed : 0;
    }
    buffer_free(&list);
    return status;
}

static dibit_status survey_inputs(const invocation *call)
{
    unsigned unheeded = flags_to_obey(call);
    dibit_status status = DIBIT_OK;
    if (!unheeded && (!call->report_path || access(call->report_path, F_OK) != 0)) return status;
    for (size_t i = 0; i < call->paths.count && status == DIBIT_OK; i++)
        status = survey_path(call, call->paths.items[i], &unheeded);
    for (size_t i = 0; i < call->with.count && status == DIBIT_OK; i++)
        status = survey_path(call, call->with.items[i], &unheeded);
    if (status != DIBIT_OK || !unheeded) return status;
    if (unheeded & OBEYS_VECTOR_FIELD)
        return fail_usage("--vector-field %s: no input has such a column or field; FILE:NAME names a dataset",
                          call->options.vector_field);
    if (unheeded & OBEYS_ID_COLUMN)
        return fail_usage("--id-column %s: no input has such a column or field; --ids FILE names the rows",
                          call->options.id_column);
    return fail_usage(unheeded & OBEYS_HEADER ? "--header: no input is text that can have a header"
                                              : "--one-based: no input is a LIBSVM file");
}

/* Fills `headings` from the first file that `path` stands for. Returns their sum, which no order changes. */
static uint64_t read_headings(const invocation *call, const char *path, buffer *headings)
{
    const char *format = call->options.format;
    const bool is_list = format && strcasecmp(format, "list") == 0;
    buffer list = {0};
    input_file file;
    probe p;
    if (is_index_folder(path) || list_files(path, is_list, NULL, &list) != DIBIT_OK ||
        !next_listed(&list, &(size_t){0}, &file) || !*file.path ||
        describe_file(&file, is_list ? NULL : format, &call->options, headings, &p) != DIBIT_OK)
        headings->size = 0;
    buffer_free(&list);
    uint64_t sum = 0;
    for (size_t i = 0; i < headings->size / sizeof sum; i++) sum += ((const uint64_t *)headings->data)[i];
    return sum;
}

/* Each side of a search is opened alone, so nothing matches the columns of one to those of the other. */
static dibit_status compare_sides(const invocation *call)
{
    const bool has_two = call->command->bit & (FOR_QUERY | FOR_ESTIMATE) && call->paths.count > 1;
    const char *other = call->with.count ? call->with.items[0] : has_two ? call->paths.items[1] : NULL;
    if (!other) return DIBIT_OK;
    buffer a = {0}, b = {0};
    const uint64_t sum = read_headings(call, call->paths.items[0], &a);
    const bool is_turned = a.size && read_headings(call, other, &b) == sum && a.size == b.size &&
                           memcmp(a.data, b.data, a.size) != 0;
    buffer_free(&a);
    buffer_free(&b);
    return is_turned ? fail("%s has the columns of %s in another order; save them in one order", other,
                            call->paths.items[0])
                     : DIBIT_OK;
}

dibit_status check_inputs(const invocation *call)
{
    int status = call->rank == 0 ? (int)survey_inputs(call) : DIBIT_OK;
    if (status == DIBIT_OK && call->rank == 0) status = (int)compare_sides(call);
    MPI_Bcast(&status, 1, MPI_INT, 0, MPI_COMM_WORLD);
    return (dibit_status)status;
}

dibit_status open_rows(const invocation *call, size_t first, dibit_data **data)
{
    dibit_status status = check_inputs(call);
    if (status != DIBIT_OK) return status;
    return dibit_data_open(MPI_COMM_WORLD, call->paths.items + first, call->paths.count - first,
                           &call->options, data);
}

dibit_status open_searched(const invocation *call, const char *const *paths, size_t count, dibit_data **data)
{
    dibit_status status = paths == call->paths.items ? check_inputs(call) : DIBIT_OK;
    if (status != DIBIT_OK) return status;
    dibit_options options = call->options;
    options.first_row = options.end_row = 0;
    options.ids = options.priority = NULL;
    /* A file of labels is for the other side, and an index has its own. */
    int has_column =
        call->rank == 0 && options.labels && access(options.labels, F_OK) != 0 && !is_index_folder(paths[0]);
    MPI_Bcast(&has_column, 1, MPI_INT, 0, MPI_COMM_WORLD);
    if (!has_column) options.labels = NULL;
    return dibit_data_open(MPI_COMM_WORLD, paths, count, &options, data);
}

dibit_status open_sides(const invocation *call, dibit_data **data, dibit_data **with)
{
    const dibit_status status = open_rows(call, 0, data);
    return status == DIBIT_OK && call->with.count
               ? open_searched(call, call->with.items, call->with.count, with)
               : status;
}
