/* The program's commands, and what each is given. */
#ifndef DIBIT_JOBS_COMMANDS_H
#define DIBIT_JOBS_COMMANDS_H

#include "dibit.h"

enum { EXIT_DONE = 0, EXIT_FAILED = 1, EXIT_USAGE = 2, EXIT_STOPPED = 75 };

/* The words of the command line, or the values of a flag that may be repeated. */
typedef struct {
    const char **items;
    size_t count;
} word_list;

typedef struct {
    uint64_t rows, dimension;
    uint32_t nodes, node_ranks;
    int type; /* a dibit_type */
    bool sbatch;
} plan_request;

/* A parsed command line. What was not given is zero, but for the NANs of DIBIT_OPTIONS_INIT. */
typedef struct {
    const struct command *command;
    word_list paths;       /* the arguments that are not flags; their count is already checked */
    dibit_options options; /* with progress on standard error and text on standard output */
    word_list with;
    const char *report_path, *socket_path;
    bool json, quiet, help, help_all, verify, survey, writable;
    struct {
        const char *rhos, *code_widths, *bin_widths, *factors; /* lists of numbers and ranges */
        uint64_t trials;
    } theory;
    plan_request plan;
    int rank, rank_count; /* in MPI_COMM_WORLD; 0 and 1 for a command that starts no MPI */
} invocation;

/* One bit for each command, so that a flag can name those that take it. */
enum {
    FOR_BUILD = 1 << 0,
    FOR_ADD = 1 << 1,
    FOR_QUERY = 1 << 2,
    FOR_JOIN = 1 << 3,
    FOR_DEDUP = 1 << 4,
    FOR_ESTIMATE = 1 << 5,
    FOR_EVAL = 1 << 6,
    FOR_INFO = 1 << 7,
    FOR_PLAN = 1 << 8,
    FOR_THEORY = 1 << 9,
    FOR_REMOVE = 1 << 10,
    FOR_ALL = (1 << 11) - 1
};

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): in the order that reads best in a table
typedef struct command {
    const char *name;
    unsigned bit;
    int (*run)(const invocation *call); /* returns the exit status; collective where `uses_mpi` */
    bool uses_mpi;                      /* otherwise only a launcher's first process runs it */
    size_t least_paths, most_paths;
    const char *arguments, *summary;
    const char *examples[3];
} command;

/* Ends with a row that has no name. */
extern const command commands[];

int command_build(const invocation *call);
int command_add(const invocation *call);
int command_remove(const invocation *call);
int command_query(const invocation *call);
int command_join(const invocation *call);
int command_dedup(const invocation *call);
int command_survey(const invocation *call);
int command_estimate(const invocation *call);
int command_eval(const invocation *call);
int command_info(const invocation *call);
int command_plan(const invocation *call);
int command_theory(const invocation *call);

/* The exit status for `status`. On a failure rank 0 first prints dibit_error_message(), so a command's own
 * errors go through here too: conclude(call, fail_usage("...")). Checks that standard output was written. */
int conclude(const invocation *call, dibit_status status);
/* The same for a library call that filled `report`: on success, the summary, --report and --json. */
int conclude_with_report(const invocation *call, dibit_status status, const dibit_report *report);

#endif
