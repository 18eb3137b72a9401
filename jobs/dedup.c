#include "base/status.h"
#include "inputs.h"

int command_dedup(const invocation *call)
{
    if (isnan(call->options.min_similarity) && isnan(call->options.max_distance))
        return conclude(call, fail_usage("dedup needs --min-similarity S or --max-distance D"));
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *data = NULL;
    dibit_status status = open_rows(call, 0, &data);
    if (status == DIBIT_OK) status = dibit_dedup(data, &call->options, &report);
    dibit_data_close(data);
    return conclude_with_report(call, status, &report);
}
