#include "inputs.h"

dibit_status open_rows(const invocation *call, size_t first, dibit_data **data)
{
    return dibit_data_open(MPI_COMM_WORLD, call->paths.items + first, call->paths.count - first,
                           &call->options, data);
}

dibit_status open_searched(const invocation *call, const char *const *paths, size_t count, dibit_data **data)
{
    dibit_options options = call->options;
    options.first_row = options.end_row = 0;
    options.ids = NULL;
    return dibit_data_open(MPI_COMM_WORLD, paths, count, &options, data);
}
