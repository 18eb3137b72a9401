#include "base/status.h"
#include "inputs.h"

int command_remove(const invocation *call)
{
    if (!call->options.ids)
        return conclude(call, fail_usage("remove needs --ids FILE, which lists the rows"));
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *index = NULL;
    dibit_status status = open_searched(call, call->paths.items, 1, &index);
    if (status == DIBIT_OK) status = dibit_remove(index, NULL, 0, &call->options, &report);
    dibit_data_close(index);
    return conclude_with_report(call, status, &report);
}
