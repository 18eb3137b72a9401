#include "launch.h"

#include <stdlib.h>

#include "base/status.h"

static int number_in(const char *variable, int otherwise)
{
    const char *text = getenv(variable);
    return text ? (int)strtol(text, NULL, 10) : otherwise;
}

static bool under_mpirun(void)
{
    return getenv("OMPI_COMM_WORLD_SIZE") != NULL;
}

static bool has_process_manager(void)
{
    return under_mpirun() || getenv("PMIX_RANK") || getenv("PMI_RANK");
}

/* Under mpirun, Slurm's variables describe the step of mpirun's daemons. */
static int slurm_task_count(void)
{
    return under_mpirun() ? 0 : number_in("SLURM_STEP_NUM_TASKS", 0);
}

int launcher_rank(void)
{
    int task = slurm_task_count() ? number_in("SLURM_PROCID", 0) : 0;
    return number_in("OMPI_COMM_WORLD_RANK", number_in("PMIX_RANK", number_in("PMI_RANK", task)));
}

static bool on_one_node(void)
{
    if (under_mpirun())
        return number_in("OMPI_COMM_WORLD_LOCAL_SIZE", 0) == number_in("OMPI_COMM_WORLD_SIZE", 0);
    return !has_process_manager() || number_in("SLURM_STEP_NUM_NODES", 0) == 1;
}

static void set_default(const char *variable, const char *value)
{
    setenv(variable, value, 0);
}

/* Most of Open MPI's start goes to probing networks and devices that a job on one node cannot use. What the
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
    set_default("OMPI_MCA_ess_singleton_isolated", "1");   /* no daemon */
    set_default("OMPI_MCA_orte_create_session_dirs", "0"); /* lone runs would share one folder, and race */
    /* Seeing a Slurm step, Open MPI would insist on a process manager, even for one task. */
    unsetenv("SLURM_STEP_ID");
}

static dibit_status check_slurm_step(int rank_count)
{
    int task_count = slurm_task_count();
    if (task_count <= 1 || task_count == rank_count) return DIBIT_OK;
    return fail("srun started %d tasks, but MPI joins only %d of them; launch with 'srun --mpi=pmix' or with "
                "mpirun",
                task_count, rank_count);
}

dibit_status launch_start(invocation *call)
{
    if (!has_process_manager() && check_slurm_step(1) != DIBIT_OK) return DIBIT_FAILED;
    skip_needless_probes();
    int provided;
    if (MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided) != MPI_SUCCESS)
        return fail("MPI did not start");
    MPI_Comm_size(MPI_COMM_WORLD, &call->rank_count);
    dibit_status status = check_slurm_step(call->rank_count);
    if (status == DIBIT_OK) MPI_Comm_rank(MPI_COMM_WORLD, &call->rank);
    return status;
}

void launch_stop(void)
{
    int started;
    MPI_Initialized(&started);
    if (started) MPI_Finalize();
}
