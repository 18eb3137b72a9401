#include "inputs.h"
#include "serve/connection.h"
#include "serve/session.h"
#include "signals.h"

static int query_files(const invocation *call)
{
    dibit_report report = DIBIT_REPORT_INIT;
    dibit_data *rows = NULL, *queries = NULL;
    dibit_options reading = call->options;
    reading.queries = true;
    dibit_status status = open_searched(call, call->paths.items, 1, &rows);
    if (status == DIBIT_OK)
        status =
            dibit_data_open(MPI_COMM_WORLD, call->paths.items + 1, call->paths.count - 1, &reading, &queries);
    if (status == DIBIT_OK) status = dibit_query(rows, queries, &call->options, &report);
    dibit_data_close(queries);
    dibit_data_close(rows);
    return conclude_with_report(call, status, &report);
}

/* Collective. Refuses what would otherwise fail only after the index has been loaded. */
static dibit_status check_session(const invocation *call)
{
    if (call->options.output || call->options.checkpoint || call->report_path)
        return fail_usage("-o, --checkpoint and --report need a file of queries: dibit query INDEX QUERIES");
    if (!line_format(call))
        return fail_usage("without a file of queries, --output-format takes tsv, csv, jsonl or pb");
    int status = DIBIT_OK, fd;
    if (call->socket_path && call->rank == 0) {
        status = listener_open(call->socket_path, &fd);
        if (status == DIBIT_OK) listener_close(call->socket_path, fd);
    }
    MPI_Bcast(&status, 1, MPI_INT, 0, MPI_COMM_WORLD);
    return (dibit_status)status;
}

static int query_session(const invocation *call)
{
    dibit_status status = check_session(call);
    if (status != DIBIT_OK) return conclude(call, status);
    session s;
    status = session_open(&s, call);
    if (status == DIBIT_OK && call->socket_path) {
        static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGUSR1};
        for (size_t i = 0; i < sizeof endings / sizeof *endings; i++) stop_on_signal(endings[i]);
    }
    if (status == DIBIT_OK && call->rank == 0)
        status = call->socket_path ? serve_socket(&s) : answer_lines(&s);
    session_close(&s);
    return conclude(call, status);
}

int command_query(const invocation *call)
{
    if (call->writable && !call->socket_path) return conclude(call, fail_usage("--writable is for --socket"));
    if (call->paths.count == 1) return query_session(call);
    if (call->socket_path) return conclude(call, fail_usage("--socket takes the place of a file of queries"));
    return query_files(call);
}
