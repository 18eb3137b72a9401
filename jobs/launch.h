/* How this process was started, and the start of MPI. */
#ifndef DIBIT_JOBS_LAUNCH_H
#define DIBIT_JOBS_LAUNCH_H

#include "commands.h"

/* The rank that the launcher gave this process, read from the environment; 0 without a launcher. */
int launcher_rank(void);
/* Sets the rank and the rank count. Call launch_stop afterwards, failed or not. */
dibit_status launch_start(invocation *call);
void launch_stop(void);

#endif
