/* What this process may use, and what it has used. */
#ifndef DIBIT_BASE_MACHINE_H
#define DIBIT_BASE_MACHINE_H

#include <stdint.h>

/* The least of the node's memory, the control group's limit and the Slurm job's, in bytes, for the whole
 * node. */
uint64_t machine_memory(void);
/* The control group's CPU quota in whole cores, or UINT64_MAX. */
uint64_t machine_core_quota(void);
uint64_t resident_bytes(void);
uint64_t peak_resident_bytes(void);

#endif
