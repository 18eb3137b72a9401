#include "base/status.h"
#include "inputs.h"

int command_build(const invocation *call)
{
    if (!call->options.output) return conclude(call, fail_usage("build needs -o INDEX, the folder to make"));
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *data = NULL;
    dibit_status status = open_rows(call, 0, &data);
    if (status == DIBIT_OK) status = dibit_build(data, call->options.output, &call->options, &report);
    dibit_data_close(data);
    return conclude_with_report(call, status, &report);
}
