#include "job/job.h"

#include <omp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/machine.h"
#include "base/options.h"
#include "base/spool.h"
#include "kernels/kernels.h"

/* Code that is paged in later, MPI's shared buffers and the allocator's waste. */
#define UNCOUNTED_BYTES (10 * MIB)

/* A few milliseconds' worth, which is what a busy machine may keep one thread waiting. */
#define PRODUCTS_WORTH_THREADS 2e8

/* OpenMP's omp_proc_bind_master, or from version 5.1 omp_proc_bind_primary. */
enum { BIND_TO_PRIMARY = 2 };

/* One command makes several jobs, so what is wrong with the machine is said once in a process. */
static void warn_once(const job *j, atomic_bool *said, const char *subject, const char *text)
{
    if (j->team->rank == 0 && j->options.on_event && !atomic_exchange(said, true))
        job_say(j, DIBIT_EVENT_WARNING, "%s%s", subject, text);
}

static void warn_of_scratch_in_memory(const job *j)
{
    static atomic_bool said;
    warn_once(
        j, &said, j->options.scratch,
        ": this scratch folder is kept in memory (tmpfs), so what spills to it counts against the job's "
        "memory, on top of --memory; give --scratch a folder on a disk");
}

/* Each process binds its threads from its first place on, and knows nothing of the others. */
static void check_binding(const job *j, bool shares_cores)
{
    static atomic_bool said;
    const int binding = (int)omp_get_proc_bind();
    const bool crowded = binding != omp_proc_bind_false && omp_get_num_places() > 1 &&
                         (shares_cores || binding == BIND_TO_PRIMARY);
    if (team_max(j->team, crowded))
        warn_once(j, &said, "OMP_PROC_BIND or OMP_PLACES",
                  " pins several threads to the same cores while others stay idle: unset both, or bind each "
                  "rank to cores of its own and use OMP_PROC_BIND=close");
}

/* Ranks that may run on the same cores share them, and the ranks of a node share its memory. */
static void settle_resources(job *j)
{
    dibit_options *o = &j->options;
    MPI_Comm node;
    int node_ranks;
    core_set own = own_cores(), all;
    uint64_t own_count = core_count(&own), summed_count;
    MPI_Comm_split_type(j->team->comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
    MPI_Comm_size(node, &node_ranks);
    MPI_Allreduce(&own, &all, sizeof own, MPI_BYTE, MPI_BOR, node);
    MPI_Allreduce(&own_count, &summed_count, 1, MPI_UINT64_T, MPI_SUM, node);
    MPI_Comm_free(&node);
    check_binding(j, summed_count > core_count(&all));

    const char *asked = getenv("OMP_NUM_THREADS");
    uint64_t cores = min_size(core_count(&all), machine_core_quota()) / (uint64_t)node_ranks;
    cores = min_size(cores, min_size(own_count, (uint64_t)omp_get_thread_limit()));
    if (asked && strtol(asked, NULL, 10) > 0) cores = min_size(cores, strtoull(asked, NULL, 10));
    j->chose_threads = !o->threads;
    if (!o->threads) o->threads = (uint32_t)max_size(cores, 1);

    j->memory_in_use = team_max(j->team, resident_bytes());
    if (!o->memory)
        o->memory = max_size(team_min(j->team, default_rank_memory((uint64_t)node_ranks)),
                             j->memory_in_use + 128 * MIB);
    if (!o->scratch || !*o->scratch) o->scratch = default_scratch();
}

dibit_status job_start(job *j, team *t, const dibit_options *options)
{
    *j = (job){
        .team = t, .report = DIBIT_REPORT_INIT, .start = MPI_Wtime(), .first_collective = t->collectives};
    dibit_report *r = &j->report;
    r->target_recall = r->recall = r->recall_low = r->recall_high = r->provable_recall = NAN;
    r->row_recall = r->chained_share = r->live_recall = NAN;
    dibit_status status = options_read(options, &j->options);
    status = agree(t, status == DIBIT_OK ? kernels_check() : status);
    if (status != DIBIT_OK) return status;
    settle_resources(j);
    r->ranks = (uint32_t)t->size;
    r->threads = (uint32_t)team_max(t, j->options.threads);
    r->memory_cap = j->options.memory;
    return DIBIT_OK;
}

static void end_phase(job *j)
{
    team *t = j->team;
    dibit_report *r = &j->report;
    if (!j->phase) return;
    double elapsed = MPI_Wtime() - j->phase_start,
           working = fmax(elapsed - (t->seconds_waiting - j->phase_waiting), 0);
    uint64_t sums[3] = {(uint64_t)(working * 1e6), t->bytes_sent - j->phase_sent, scratch_took_memory()};
    double busiest = (double)team_max(t, sums[0]),
           seconds = (double)team_max(t, (uint64_t)(elapsed * 1e6)) / 1e6;
    team_sum_each(t, sums, 3);
    if (sums[2]) warn_of_scratch_in_memory(j);

    size_t i = 0;
    while (i < r->phase_count && strcmp(r->phases[i].name, j->phase) != 0) i++;
    if (i == sizeof r->phases / sizeof *r->phases) return;
    if (i == r->phase_count) r->phases[r->phase_count++].name = j->phase;
    dibit_phase *phase = &r->phases[i];
    double imbalance = sums[0] ? busiest * t->size / (double)sums[0] : 1, total = phase->seconds + seconds;
    phase->imbalance = total > 0 ? (phase->imbalance * phase->seconds + imbalance * seconds) / total : 1;
    phase->seconds = total;
    phase->bytes_sent += sums[1];
    phase->peak_memory = team_max(t, peak_resident_bytes());
}

void job_phase(job *j, const char *name)
{
    if (j->phase && name && strcmp(j->phase, name) == 0) return;
    end_phase(j);
    j->phase = name;
    j->phase_start = MPI_Wtime();
    j->phase_waiting = j->team->seconds_waiting;
    j->phase_sent = j->team->bytes_sent;
    if (name) job_progress(j, 0, 0);
}

void job_copy_report(const job *j, dibit_report *report)
{
    if (!report || report->size <= sizeof report->size) return;
    dibit_report copy = j->report;
    copy.size = report->size;
    if (j->options.metric == DIBIT_HAMMING) copy.metric = DIBIT_HAMMING;
    memcpy(report, &copy, min_size(copy.size, sizeof copy));
}

dibit_status job_finish(job *j, dibit_status status, dibit_report *report)
{
    job_phase(j, NULL);
    uint64_t peak = peak_resident_bytes();
    j->report.peak_memory = team_max(j->team, peak);
    j->report.summed_peak_memory = team_sum(j->team, peak);
    j->report.seconds = (double)team_max(j->team, (uint64_t)((MPI_Wtime() - j->start) * 1e6)) / 1e6;
    j->report.collectives = team_max(j->team, j->team->collectives - j->first_collective);
    job_copy_report(j, report);
    return status;
}

void job_fit_threads(job *j, double products)
{
    if (j->chose_threads && products < PRODUCTS_WORTH_THREADS) j->options.threads = 1;
}

uint64_t job_budget(const job *j)
{
    uint64_t taken = j->memory_in_use + UNCOUNTED_BYTES;
    return j->options.memory > taken ? j->options.memory - taken : 0;
}

uint64_t job_least_memory(const job *j, uint64_t least_budget)
{
    /* What is resident at the start varies a little from run to run, and some needs grow with the cap. */
    return round_up(least_budget + least_budget / 8 + j->memory_in_use + UNCOUNTED_BYTES, MIB) + 2 * MIB;
}

dibit_status job_require_memory(const job *j, uint64_t least_budget)
{
    if (job_budget(j) >= least_budget) return DIBIT_OK;
    return fail("a memory cap of %.4gM for each rank is too small for this job: the least that would do is "
                "--memory %lluM",
                (double)j->options.memory / MIB,
                (unsigned long long)(job_least_memory(j, least_budget) / MIB));
}

static void tell(const job *j, const dibit_event *event)
{
    if (j->team->rank == 0 && j->options.on_event) j->options.on_event(j->options.context, event);
}

void job_progress(const job *j, uint64_t done, uint64_t total)
{
    /* Without waiting for the phase's end, which a job that runs out of memory does not reach. */
    if (j->team->rank == 0 && scratch_took_memory()) warn_of_scratch_in_memory(j);
    tell(j, &(dibit_event){DIBIT_EVENT_PROGRESS, j->phase ? j->phase : "read", done, total});
}

void job_say(const job *j, dibit_event_kind kind, const char *format, ...)
{
    char text[MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    tell(j, &(dibit_event){.kind = kind, .text = text});
}

dibit_status job_check_stop(job *j)
{
    if (!team_max(j->team, j->options.stop && *j->options.stop)) return DIBIT_OK;
    set_message("stopped on request");
    return DIBIT_STOPPED;
}
