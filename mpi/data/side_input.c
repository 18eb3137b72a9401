#include "data/side_input.h"

#include <inttypes.h>

#include "formats/read/reader.h"
#include "formats/read/streams/listing.h"

dibit_status side_open(const job *j, const char *flag, const char *path, side_input *side)
{
    const bool is_binary =
        has_extension(path, "npy npz parquet arrow feather h5 hdf5 fbin ibin fvecs ivecs safetensors");
    if (team_max(j->team, j->team->rank == 0 && j->options.output && would_replace(j->options.output, path)))
        return fail_usage("-o %s would replace the file of %s; choose another name", j->options.output, flag);
    dibit_data *data = &side->data;
    const dibit_status status = is_binary ? data_open_files(&side->reading, &path, 1, data)
                                          : data_open_lines(&side->reading, path, data);
    if (status == DIBIT_OK && is_binary && (data->shape.dimension != 1 || data->shape.type == DIBIT_SPARSE))
        return fail("%s has %" PRIu64 " numbers in a row, and %s takes one", path, data->shape.dimension,
                    flag);
    side->values = is_binary ? &data->vectors : &data->names;
    return status;
}

side_input side_start(const job *j)
{
    side_input side = {
        *j,
        {.team = *j->team, .space = {.folder = j->options.scratch, .memory_left = job_budget(j) / 8}},
        NULL};
    dibit_options *o = &side.reading.options;
    *o = (dibit_options)DIBIT_OPTIONS_INIT;
    o->as_numbers = true;
    o->threads = j->options.threads;
    o->memory = j->options.memory;
    o->scratch = j->options.scratch;
    return side;
}
