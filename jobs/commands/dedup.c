#include "base/status.h"
#include "inputs.h"

int command_dedup(const invocation *call)
{
    if (call->survey) return command_survey(call);
    if (isnan(call->options.min_similarity) && isnan(call->options.max_distance))
        return conclude(
            call,
            fail_usage("dedup needs --min-similarity S or --max-distance D; --survey helps to choose one"));
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *data = NULL, *with = NULL;
    dibit_status status = open_sides(call, &data, &with);
    if (status == DIBIT_OK)
        status = with ? dibit_dedup_with(data, with, &call->options, &report)
                      : dibit_dedup(data, &call->options, &report);
    dibit_data_close(with);
    dibit_data_close(data);
    return conclude_with_report(call, status, &report);
}
