#include "inputs.h"

int command_query(const invocation *call)
{
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *rows = NULL, *queries = NULL;
    dibit_status status = open_searched(call, call->paths.items, 1, &rows);
    if (status == DIBIT_OK) status = open_rows(call, 1, &queries);
    if (status == DIBIT_OK) status = dibit_query(rows, queries, &call->options, &report);
    dibit_data_close(queries);
    dibit_data_close(rows);
    return conclude_with_report(call, status, &report);
}
