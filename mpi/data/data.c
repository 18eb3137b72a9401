#include "data/data.h"

void data_close_columns(dibit_data *data)
{
    column_close(&data->vectors);
    column_close(&data->names);
    column_close(&data->records);
    row_values_free(&data->priorities);
    row_values_free(&data->labels);
}

input_identity identity_of(const dibit_data *data)
{
    if (!data) return (input_identity){0};
    return (input_identity){.is_given = true,
                            .has_priorities = data->priorities.column.count > 0,
                            .row_count = data->row_count,
                            .rows = data->identity,
                            .priorities = data->priorities.identity,
                            .labels = data->labels.identity};
}
