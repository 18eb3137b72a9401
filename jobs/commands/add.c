#include "inputs.h"

int command_add(const invocation *call)
{
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *data = NULL;
    dibit_status status = open_rows(call, 1, &data);
    if (status == DIBIT_OK) status = dibit_add(data, call->paths.items[0], &call->options, &report);
    dibit_data_close(data);
    return conclude_with_report(call, status, &report);
}
