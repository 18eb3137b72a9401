/* One call into the library: its settled options, its resources, and the record of what it did. */
#ifndef DIBIT_MPI_JOB_H
#define DIBIT_MPI_JOB_H

#include "comm/exchange.h"

typedef struct {
    team *team;
    dibit_options options; /* full-size and validated, with threads, memory, scratch and seed filled in */
    dibit_report report;
    uint64_t memory_in_use;  /* what the largest rank had resident before it held any data */
    bool has_warned_of_rows; /* those that are left out */
    bool chose_threads;      /* the caller did not */
    const char *phase;
    double start, phase_start, phase_waiting;
    uint64_t phase_sent, first_collective;
} job;

/* Collective. `options` may be NULL, or come from a caller built against an older header. */
dibit_status job_start(job *j, team *t, const dibit_options *options);
/* Collective. Closes the report and copies it to `report`, which may be NULL. Returns `status`, on which the
 * ranks must already agree. Call it after every job_start, failed or not. */
dibit_status job_finish(job *j, dibit_status status, dibit_report *report);
/* Copies as much of the report as the caller's struct holds. */
void job_copy_report(const job *j, dibit_report *report);

/* Local, and the same on every rank. A job of so few multiplications takes one thread, unless more were asked
 * for: on a busy machine, waiting for the others would take far longer than the work. */
void job_fit_threads(job *j, double products);

/* The bytes a rank may use for data. The same on every rank. */
uint64_t job_budget(const job *j);
/* The least cap that leaves that budget. */
uint64_t job_least_memory(const job *j, uint64_t least_budget);
/* Refuses a cap that leaves less than `least_budget`, naming the least cap that would do. */
dibit_status job_require_memory(const job *j, uint64_t least_budget);

/* Collective. Ends the current phase and starts `name`, a literal. Phases of one name add up. */
void job_phase(job *j, const char *name);
/* These tell the caller, on rank 0 alone. */
void job_progress(const job *j, uint64_t done, uint64_t total);
void job_say(const job *j, dibit_event_kind kind, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Collective. DIBIT_STOPPED once any rank's stop flag is set. */
dibit_status job_check_stop(job *j);

/* Local. `status`, or DIBIT_STOPPED where that is well and this rank's stop flag is set. */
static inline dibit_status job_own_stop(const job *j, dibit_status status)
{
    if (status != DIBIT_OK || !j->options.stop || !*j->options.stop) return status;
    set_message("stopped on request");
    return DIBIT_STOPPED;
}

/* Collective. Agrees on `status`, and on stopping, in one collective where all is well. */
static inline dibit_status job_agree_or_stop(job *j, dibit_status status)
{
    return agree(j->team, job_own_stop(j, status));
}

#endif
