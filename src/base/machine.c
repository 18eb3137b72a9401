#include "base/machine.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/files.h"
#include "base/sizes.h"

enum { LINE_BYTES = 1024 };

/* What follows `marker` on the first line of a small file that has it. */
static const char *find_line(const char *path, const char *marker, char line[LINE_BYTES])
{
    FILE *file = fopen(path, "re");
    const char *found = NULL;
    while (file && !found && fgets(line, LINE_BYTES, file)) found = strstr(line, marker);
    if (file) fclose(file);
    if (found) line[strcspn(line, "\n")] = '\0';
    return found ? found + strlen(marker) : NULL;
}

static uint64_t number_or_no_limit(const char *text)
{
    uint64_t value = text ? strtoull(text, NULL, 10) : 0;
    return value ? value : UINT64_MAX;
}

/* The least value of a setting in this process's control group and those above it. A second number divides
 * the first. */
static uint64_t group_limit(const char *marker, const char *root, const char *setting)
{
    char group_line[LINE_BYTES], line[LINE_BYTES], path[PATH_BYTES];
    const char *group = find_line("/proc/self/cgroup", marker, group_line);
    uint64_t least = UINT64_MAX;
    for (int length = group ? (int)strlen(group) : -1; length >= 0; length--) {
        if (group[length] && group[length] != '/') continue;
        snprintf(path, sizeof path, "%s%.*s/%s", root, length, group, setting);
        const char *text = find_line(path, "", line), *second = text ? strchr(text, ' ') : NULL;
        uint64_t value = number_or_no_limit(text);
        least = min_size(least, second && value != UINT64_MAX ? divide_up(value, number_or_no_limit(second))
                                                              : value);
    }
    return least;
}

uint64_t default_rank_memory(uint64_t node_ranks)
{
    uint64_t least = times((uint64_t)sysconf(_SC_PHYS_PAGES), (uint64_t)sysconf(_SC_PAGESIZE));
    least = min_size(least, group_limit("0::", "/sys/fs/cgroup", "memory.max"));
    least = min_size(least, group_limit(":memory:", "/sys/fs/cgroup/memory", "memory.limit_in_bytes"));
    least = min_size(least, times(number_or_no_limit(getenv("SLURM_MEM_PER_NODE")), MIB));
    uint64_t for_each_core = times(number_or_no_limit(getenv("SLURM_MEM_PER_CPU")), MIB);
    least = min_size(least, times(for_each_core, number_or_no_limit(getenv("SLURM_CPUS_ON_NODE"))));
    return least / 5 * 4 / node_ranks;
}

const char *default_scratch(void)
{
    const char *folder = getenv("TMPDIR");
    return folder && *folder ? folder : "/tmp";
}

uint64_t machine_cores(void)
{
    cpu_set_t own;
    return sched_getaffinity(0, sizeof own, &own) == 0
               ? min_size((uint64_t)CPU_COUNT(&own), machine_core_quota())
               : 1;
}

uint64_t machine_core_quota(void)
{
    return group_limit("0::", "/sys/fs/cgroup", "cpu.max");
}

static uint64_t own_status(const char *field)
{
    char line[LINE_BYTES];
    const char *text = find_line("/proc/self/status", field, line);
    return text ? strtoull(text, NULL, 10) * KIB : 0;
}

uint64_t resident_bytes(void)
{
    return own_status("VmRSS:");
}

uint64_t peak_resident_bytes(void)
{
    return own_status("VmHWM:");
}
