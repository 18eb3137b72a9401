/* The batch script of `dibit plan --sbatch`: slurm/join.sbatch with its allocation and arguments filled in.
 */
#ifndef DIBIT_JOBS_COMMANDS_PLAN_SCRIPT_H
#define DIBIT_JOBS_COMMANDS_PLAN_SCRIPT_H

#include "commands.h"

typedef struct {
    uint32_t nodes, node_ranks, threads;
    uint64_t memory_cap, memory; /* for each rank: allowed, and expected */
    double seconds;
} allocation;

void print_script(const invocation *call, const allocation *a);

#endif
