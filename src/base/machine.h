/* What this process may use, and what it has used. */
#ifndef DIBIT_BASE_MACHINE_H
#define DIBIT_BASE_MACHINE_H

#include <sched.h>
#include <stdbool.h>
#include <stdint.h>

/* One cpu_set_t has 1,024 cores; Linux allows 8,192. */
typedef struct {
    cpu_set_t parts[8];
} core_set;

/* A rank's share of four fifths of the node's memory, or of the control group's or Slurm job's limit if less.
 */
uint64_t default_rank_memory(uint64_t node_ranks);
const char *default_scratch(void);
/* Whether the folder's files are kept in memory, as on tmpfs, and so count against a job's limit. */
bool folder_is_in_memory(const char *folder);
/* The cores that this process's threads may run on. */
core_set own_cores(void);
uint64_t core_count(const core_set *cores);
/* Their number, within the control group's quota. */
uint64_t machine_cores(void);
/* The control group's CPU quota in whole cores, or UINT64_MAX. */
uint64_t machine_core_quota(void);
uint64_t resident_bytes(void);
/* Memory that processes share counts by each one's part of it. While there is any, the peak is the most that
 * calls of this function have seen. */
uint64_t peak_resident_bytes(void);
/* Changes this process's part. */
void note_shared_memory(int64_t change);

#endif
