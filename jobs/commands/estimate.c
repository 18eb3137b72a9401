#include "inputs.h"

int command_estimate(const invocation *call)
{
    dibit_data *a = NULL, *b = NULL;
    dibit_status status = check_inputs(call);
    if (status == DIBIT_OK)
        status = dibit_data_open(MPI_COMM_WORLD, call->paths.items, 1, &call->options, &a);
    if (status == DIBIT_OK)
        status = dibit_data_open(MPI_COMM_WORLD, call->paths.items + 1, 1, &call->options, &b);
    if (status == DIBIT_OK) status = dibit_estimate(a, b, &call->options, NULL);
    dibit_data_close(b);
    dibit_data_close(a);
    return conclude(call, status);
}
