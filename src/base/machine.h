/* What this process may use, and what it has used. */
#ifndef DIBIT_BASE_MACHINE_H
#define DIBIT_BASE_MACHINE_H

#include <stdint.h>

/* A rank's share of four fifths of the node's memory, or of the control group's or Slurm job's limit if less.
 */
uint64_t default_rank_memory(uint64_t node_ranks);
const char *default_scratch(void);
/* The cores that this process may run on. */
uint64_t machine_cores(void);
/* The control group's CPU quota in whole cores, or UINT64_MAX. */
uint64_t machine_core_quota(void);
uint64_t resident_bytes(void);
uint64_t peak_resident_bytes(void);

#endif
