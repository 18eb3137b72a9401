/* Opening and closing data sets. */
#include <stdlib.h>
#include <string.h>

#include "data/arrays.h"
#include "formats/read/streams/listing.h"
#include "formats/write/writer.h"

static dibit_status create(MPI_Comm comm, const char *name, dibit_data **out)
{
    team t;
    *out = NULL;
    dibit_status status = team_open(comm, &t);
    if (status != DIBIT_OK) return status;
    dibit_data *data = calloc(1, sizeof *data);
    char *copy = strdup(name);
    status = agree(&t, data && copy ? DIBIT_OK : out_of_memory());
    if (status != DIBIT_OK) {
        free(data);
        free(copy);
        team_close(&t);
        return status;
    }
    data->team = t;
    data->name = copy;
    data->vectors.team = data->names.team = data->records.team = &data->team;
    *out = data;
    return DIBIT_OK;
}

static dibit_status close_on_failure(dibit_data **data, dibit_status status)
{
    if (status == DIBIT_OK) return status;
    dibit_data_close(*data);
    *data = NULL;
    return status;
}

/* Results that were saved beside the index's own files are not. */
static bool is_part_of_index(const char *path, const char *index)
{
    const char *extension = path_extension(path);
    return !(extension && writer_named(extension) && strcmp(extension, "pb") != 0) &&
           would_replace(index, path);
}

static dibit_status open_paths(job *j, const char *const *paths, size_t path_count, dibit_data *data)
{
    data->scratch = strdup(j->options.scratch);
    data->space = (spool_space){.folder = data->scratch, .memory_left = job_budget(j) / 8};
    dibit_status status = agree(j->team, data->scratch ? DIBIT_OK : out_of_memory());
    if (status != DIBIT_OK) return status;
    if (!team_max(j->team, is_index_folder(paths[0]))) return data_open_files(j, paths, path_count, data);
    if (path_count > 1)
        return fail_usage("%s is an index, which cannot be read together with other inputs", paths[0]);
    if (j->options.first_row || j->options.end_row || j->options.ids)
        return fail_usage("%s is an index: --rows and --ids apply to data files", paths[0]);
    const char *output = j->options.output;
    if (team_max(j->team, j->team->rank == 0 && output && is_part_of_index(output, paths[0])))
        return fail_usage("-o %s would replace a part of the index %s; choose another name", output,
                          paths[0]);
    return data_open_index(j, paths[0], data);
}

dibit_status dibit_data_open(MPI_Comm comm, const char *const *paths, size_t path_count,
                             const dibit_options *options, dibit_data **data)
{
    *data = NULL;
    if (!path_count) return fail_usage("no input was given");
    dibit_status status = create(comm, paths[0], data);
    if (status != DIBIT_OK) return status;
    job j;
    status = job_start(&j, &(*data)->team, options);
    if (status == DIBIT_OK) status = open_paths(&j, paths, path_count, *data);
    if (status == DIBIT_OK && side_column(&j.options))
        status = data_open_values(&j, paths, path_count, *data);
    return close_on_failure(data, job_finish(&j, status, NULL));
}

dibit_status dibit_data_wrap(MPI_Comm comm, const dibit_array *array, dibit_data **data)
{
    dibit_status status = create(comm, "the array", data);
    return status == DIBIT_OK ? close_on_failure(data, data_wrap_array(array, *data)) : status;
}

void dibit_data_close(dibit_data *data)
{
    if (!data) return;
    data_close_columns(data);
    id_set_free(&data->removed);
    model_free(&data->model);
    truth_sample_free(&data->truth);
    team_close(&data->team);
    free(data->scratch);
    free(data->name);
    free(data);
}
