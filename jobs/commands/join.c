#include "inputs.h"

int command_join(const invocation *call)
{
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *data = NULL, *with = NULL;
    dibit_status status = open_sides(call, &data, &with);
    if (status == DIBIT_OK) status = dibit_join(data, with, &call->options, &report);
    dibit_data_close(with);
    dibit_data_close(data);
    return conclude_with_report(call, status, &report);
}
