/* What Python cannot call without mpi.h. A communicator arrives as its Fortran handle, which is an integer in
 * every MPI, and which mpi4py gives out. */
#include "dibit.h"

#pragma GCC visibility push(default)

const char *dibit_python_version(void)
{
    return DIBIT_VERSION;
}

/* _native.py has the same list. */
typedef enum { NOT_STARTED, ENDED, ONE_THREAD, THREADS_IN_TURN, THREADS_AT_ONCE } mpi_state;

mpi_state dibit_python_mpi_state(void)
{
    int started, ended, level;
    MPI_Initialized(&started);
    MPI_Finalized(&ended);
    if (ended) return ENDED;
    if (!started) return NOT_STARTED;
    MPI_Query_thread(&level);
    if (level == MPI_THREAD_MULTIPLE) return THREADS_AT_ONCE;
    return level == MPI_THREAD_SERIALIZED ? THREADS_IN_TURN : ONE_THREAD;
}

/* mpi4py may be imported later, and then calls MPI from other threads. */
void dibit_python_mpi_start(void)
{
    int provided;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_MULTIPLE, &provided);
}

void dibit_python_mpi_end(void)
{
    if (dibit_python_mpi_state() > ENDED) MPI_Finalize();
}

static MPI_Comm communicator(const int64_t *handle)
{
    return handle ? MPI_Comm_f2c((MPI_Fint)*handle) : MPI_COMM_SELF;
}

/* With NULL for the handle, these two work on this process alone. */
dibit_status dibit_python_open(const int64_t *handle, const char *const *paths, size_t path_count,
                               const dibit_options *options, dibit_data **data)
{
    return dibit_data_open(communicator(handle), paths, path_count, options, data);
}

dibit_status dibit_python_wrap(const int64_t *handle, const dibit_array *array, dibit_data **data)
{
    return dibit_data_wrap(communicator(handle), array, data);
}

#pragma GCC visibility pop
