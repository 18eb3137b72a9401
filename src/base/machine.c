#include "base/machine.h"

#include <linux/magic.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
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

/* A line of /proc/self/cgroup is NUMBER:CONTROLLER,CONTROLLER:GROUP. Version 2 has the one controller "". */
static const char *find_group(const char *controller, char line[LINE_BYTES])
{
    FILE *file = fopen("/proc/self/cgroup", "re");
    const char *found = NULL;
    while (file && !found && fgets(line, LINE_BYTES, file)) {
        char *group = line;
        line[strcspn(line, "\n")] = '\0';
        strsep(&group, ":");
        for (char *names = strsep(&group, ":"); names;)
            if (strcmp(strsep(&names, ","), controller) == 0) found = group;
    }
    if (file) fclose(file);
    return found;
}

/* Number `place`, 0 or 1, of a control group's file. */
static uint64_t group_setting(const char *folder, const char *name, int place)
{
    char path[2 * PATH_BYTES], line[LINE_BYTES];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return number_or_no_limit(find_line(path, place ? " " : "", line));
}

static uint64_t quota_in_cores(uint64_t quota, uint64_t period)
{
    return quota == UINT64_MAX || period == UINT64_MAX ? UINT64_MAX : divide_up(quota, period);
}

static uint64_t cores_v1(const char *folder)
{
    return quota_in_cores(group_setting(folder, "cpu.cfs_quota_us", 0),
                          group_setting(folder, "cpu.cfs_period_us", 0));
}

static uint64_t cores_v2(const char *folder)
{
    return quota_in_cores(group_setting(folder, "cpu.max", 0), group_setting(folder, "cpu.max", 1));
}

static uint64_t memory_v1(const char *folder)
{
    return group_setting(folder, "memory.limit_in_bytes", 0);
}

/* Past memory.high a process is not killed, but slowed almost to a stop. */
static uint64_t memory_v2(const char *folder)
{
    return min_size(group_setting(folder, "memory.max", 0), group_setting(folder, "memory.high", 0));
}

/* The least limit of this process's control group and those above it. */
static uint64_t group_limit(const char *controller, uint64_t (*limit)(const char *folder))
{
    char line[LINE_BYTES], folder[PATH_BYTES];
    const char *group = find_group(controller, line);
    uint64_t least = UINT64_MAX;
    for (int length = group ? (int)strlen(group) : -1; length >= 0; length--) {
        if (group[length] && group[length] != '/') continue;
        snprintf(folder, sizeof folder, "/sys/fs/cgroup/%s%.*s", controller, length, group);
        least = min_size(least, limit(folder));
    }
    return least;
}

uint64_t default_rank_memory(uint64_t node_ranks)
{
    uint64_t least = times((uint64_t)sysconf(_SC_PHYS_PAGES), (uint64_t)sysconf(_SC_PAGESIZE));
    least = min_size(least, min_size(group_limit("memory", memory_v1), group_limit("", memory_v2)));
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

bool folder_is_in_memory(const char *folder)
{
    struct statfs about;
    return statfs(folder, &about) == 0 && (about.f_type == TMPFS_MAGIC || about.f_type == RAMFS_MAGIC);
}

static void add_place(int place, core_set *cores)
{
    int ids[8 * sizeof *cores];
    const int count = omp_get_place_num_procs(place);
    if ((size_t)count > sizeof ids / sizeof *ids) return;
    omp_get_place_proc_ids(place, ids);
    for (int i = 0; i < count; i++) CPU_SET_S((size_t)ids[i], sizeof *cores, cores->parts);
}

/* With OMP_PROC_BIND or OMP_PLACES, OpenMP has pinned this thread to one place, and has the others in store.
 */
core_set own_cores(void)
{
    core_set cores = {0};
    const int places = omp_get_proc_bind() == omp_proc_bind_false ? 0 : omp_get_num_places();
    for (int place = 0; place < places; place++) add_place(place, &cores);
    if (!core_count(&cores)) (void)sched_getaffinity(0, sizeof cores, cores.parts);
    return cores;
}

uint64_t core_count(const core_set *cores)
{
    return (uint64_t)CPU_COUNT_S(sizeof *cores, cores->parts);
}

uint64_t machine_cores(void)
{
    const core_set own = own_cores();
    return clamp_size(core_count(&own), 1, machine_core_quota());
}

uint64_t machine_core_quota(void)
{
    return min_size(group_limit("cpu", cores_v1), group_limit("", cores_v2));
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

/* The system's own peak counts shared pages in full, so from their first use it tells only of later rises. */
static struct {
    uint64_t part, other_shared, peak, system_peak;
} sharing;

uint64_t peak_resident_bytes(void)
{
    const uint64_t system_peak = own_status("VmHWM:"), shared = own_status("RssShmem:"),
                   now = resident_bytes();
    uint64_t peak;
#pragma omp critical(dibit_sharing)
    {
        if (!sharing.part) sharing.other_shared = shared;
        peak = sharing.part ? now - min_size(shared, now) + sharing.other_shared + sharing.part
               : system_peak > sharing.system_peak ? system_peak
                                                   : now;
        peak = sharing.peak = max_size(sharing.peak, peak);
        sharing.system_peak = system_peak;
    }
    return peak;
}

void note_shared_memory(int64_t change)
{
    peak_resident_bytes();
#pragma omp critical(dibit_sharing)
    sharing.part += (uint64_t)change;
}
