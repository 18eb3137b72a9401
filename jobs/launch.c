#include "launch.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/status.h"

#ifdef MPICH_VERSION
#define SRUN_PLUGIN "pmi2"
#else
#define SRUN_PLUGIN "pmix"
#endif

static int number_in(const char *variable, int otherwise)
{
    const char *text = getenv(variable);
    return text ? (int)strtol(text, NULL, 10) : otherwise;
}

static bool under_open_mpirun(void)
{
    return getenv("OMPI_COMM_WORLD_SIZE") != NULL;
}

/* The mpirun of MPICH and of Intel MPI. */
static bool under_hydra(void)
{
    return getenv("MPI_LOCALNRANKS") && getenv("PMI_RANK");
}

static bool under_mpirun(void)
{
    return under_open_mpirun() || under_hydra();
}

static bool has_process_manager(void)
{
    return under_mpirun() || getenv("PMIX_RANK") || getenv("PMI_RANK");
}

/* Under mpirun, Slurm's variables describe the step of mpirun's daemons. */
static int task_count(void)
{
    return number_in(under_open_mpirun() ? "OMPI_COMM_WORLD_SIZE"
                     : under_hydra()     ? "PMI_SIZE"
                                         : "SLURM_STEP_NUM_TASKS",
                     0);
}

int launcher_rank(void)
{
    if (under_mpirun()) return number_in(under_open_mpirun() ? "OMPI_COMM_WORLD_RANK" : "PMI_RANK", 0);
    return number_in("PMIX_RANK", number_in("PMI_RANK", task_count() ? number_in("SLURM_PROCID", 0) : 0));
}

static bool has_terminal(void)
{
    const int fd = open("/dev/tty", O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd >= 0) close(fd);
    return fd >= 0;
}

/* Whether this is a command typed at the shell of `srun --pty`, which no other task runs. Such a shell gives
 * a command its own process group, or within $(...) makes it ignore SIGTSTP. A script that srun starts in
 * every task does neither, and without --pty no task has a terminal. */
static bool typed_in_step(void)
{
    const int task = number_in("SLURM_TASK_PID", 0);
    struct sigaction on_stop;
    if (!task || !task_count() || under_mpirun() || task == getpid() || !has_terminal()) return false;
    return getpgid(task) != getpgrp() ||
           (sigaction(SIGTSTP, NULL, &on_stop) == 0 && on_stop.sa_handler == SIG_IGN);
}

/* Drops the variables that would make MPI wait for the step's other tasks. */
static void leave_step(void)
{
    static const char *const prefixes[] = {"PMI_", "PMIX_", "SLURM_STEP"};
    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++)
        for (char **entry = environ; *entry;) {
            char name[256];
            snprintf(name, sizeof name, "%.*s", (int)strcspn(*entry, "="), *entry);
            const bool goes = strncmp(name, prefixes[i], strlen(prefixes[i])) == 0 && getenv(name);
            entry = goes && unsetenv(name) == 0 ? environ : entry + 1;
        }
}

static bool on_one_node(void)
{
    if (under_open_mpirun()) return number_in("OMPI_COMM_WORLD_LOCAL_SIZE", 0) == task_count();
    return !has_process_manager() || number_in("SLURM_STEP_NUM_NODES", 0) == 1;
}

static void set_default(const char *variable, const char *value)
{
    setenv(variable, value, 0);
}

/* Most of MPI's start goes to probing networks and devices that a job on one node cannot use. What the
 * user has put in the environment, or given to `mpirun --mca`, stands. */
static void skip_needless_probes(void)
{
    if (!on_one_node()) return;
    bool alone = !has_process_manager();
    if (!getenv("OMPI_MCA_pml") && !getenv("OMPI_MCA_mtl")) {
        set_default("OMPI_MCA_pml", "ob1");
        set_default("OMPI_MCA_btl", alone ? "self" : "self,vader");
    }
    set_default("HWLOC_PLUGINS_PATH", "");
    if (!alone) return;
#ifdef MPICH_VERSION
    set_default("UCX_TLS", "self"); /* no files of shared memory, which a limit on file size refuses */
#endif
    set_default("OMPI_MCA_ess_singleton_isolated", "1");   /* no daemon */
    set_default("OMPI_MCA_orte_create_session_dirs", "0"); /* lone runs would share one folder, and race */
    /* Seeing a Slurm step, Open MPI would insist on a process manager, even for one task. */
    unsetenv("SLURM_STEP_ID");
}

/* Where this is false, MPI might abort as it starts, with no word of the cause. */
static bool mpi_may_join_tasks(void)
{
#ifdef OPEN_MPI
    if (under_hydra() && !under_open_mpirun()) return false;
#endif
    return has_process_manager();
}

static dibit_status check_tasks(int rank_count)
{
    const int tasks = task_count();
    if (tasks <= 1 || tasks == rank_count) return DIBIT_OK;
    if (under_mpirun())
        return fail(
            "mpirun started %d processes, but MPI joins only %d of them; use the mpirun of the MPI that "
            "'dibit --version' names",
            tasks, rank_count);
    return fail("srun started %d tasks, but MPI joins only %d of them; launch with 'srun --mpi=" SRUN_PLUGIN
                "' or with "
                "mpirun",
                tasks, rank_count);
}

dibit_status launch_start(invocation *call)
{
    if (typed_in_step()) leave_step();
    if (!mpi_may_join_tasks() && check_tasks(1) != DIBIT_OK) return DIBIT_FAILED;
    skip_needless_probes();
    int provided;
    if (MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided) != MPI_SUCCESS)
        return fail("MPI did not start");
    MPI_Comm_size(MPI_COMM_WORLD, &call->rank_count);
    dibit_status status = check_tasks(call->rank_count);
    if (status == DIBIT_OK) MPI_Comm_rank(MPI_COMM_WORLD, &call->rank);
    return status;
}

void launch_stop(void)
{
    int started;
    MPI_Initialized(&started);
    if (started) MPI_Finalize();
}
