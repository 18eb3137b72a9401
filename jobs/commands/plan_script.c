#include "commands/plan_script.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/options.h"
#include "base/sizes.h"
#include "join_script.h"
#include "report/console.h"

/* In minutes. Most partitions allow a day, and even those for debugging half an hour. */
enum { LONGEST_RUN = 24 * 60, SHORTEST_RUN = 30, START_AND_SAVE = 10 };
enum { SPARE_REQUEUES = 50 }; /* the default of the script */

typedef struct {
    double whole, most, least; /* minutes: for the job, and for one run of it */
} time_limits;

/* Slurm accepts a job that asks for more than its partition allows, and never starts it. Given a least time
 * too, it lowers the limit instead. A job that outlasts its limit is requeued. */
static time_limits choose_limits(const allocation *a)
{
    const double whole = ceil(a->seconds * 1.5 / 60) + START_AND_SAVE;
    return (time_limits){whole, fmin(whole, LONGEST_RUN), fmin(whole, SHORTEST_RUN)};
}

/* Within single quotes the shell gives no character a meaning, so only the quote itself needs care. */
static void print_quoted(const char *flag, const char *path)
{
    printf(" %s'%s", flag, *path == '-' ? "./" : "");
    for (; *path; path++) {
        if (*path == '\'') fputs("'\\'", stdout);
        putchar(*path);
    }
    putchar('\'');
}

/* A job's path may differ from the shell's, so the script names this very program. */
static void print_program(void)
{
    char path[PATH_MAX] = "";
    if (readlink("/proc/self/exe", path, sizeof path - 1) <= 0) return;
    printf("[ -n \"${DIBIT:-}\" ] ||");
    print_quoted("DIBIT=", path);
    putchar('\n');
}

static void print_arguments(const invocation *call, uint64_t cap_mib)
{
    const dibit_options *o = &call->options;
    const struct {
        const char *flag;
        double value;
    } numbers[] = {
        {"top", o->top}, {"recall", o->recall}, {"projections", o->projections}, {"cells", o->cells}};
    printf("set --");
    for (size_t i = 0; i < call->paths.count; i++) print_quoted("", call->paths.items[i]);
    print_quoted("-o ", o->output);
    if (o->scratch) print_quoted("--scratch ", o->scratch);
    if (o->metric) printf(" --metric %s", metric_name(o->metric));
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        if (numbers[i].value != 0) printf(" --%s %.10g", numbers[i].flag, numbers[i].value);
    if (o->hops) fputs(o->hops == DIBIT_YES ? " --hops" : " --no-hops", stdout);
    printf(" --memory %lluM \"$@\"\n", (unsigned long long)cap_mib);
}

void print_script(const invocation *call, const allocation *a)
{
    const time_limits minutes = choose_limits(a);
    if (minutes.whole > minutes.most)
        console_say(
            "warning: the job will take about %s: the script asks for %s at a time, and requeues itself",
            time_text(a->seconds).text, time_text(minutes.most * 60).text);
    /* Without a given cap, ask for what the job needs rather than for all of a node. */
    const uint64_t cap_mib =
        divide_up(call->options.memory ? a->memory_cap : min_size(a->memory_cap, 3 * a->memory), MIB);
    printf("#!/bin/bash\n"
           "#SBATCH --nodes=%u\n#SBATCH --ntasks-per-node=%u\n#SBATCH --cpus-per-task=%u\n#SBATCH "
           "--mem=%lluM\n#SBATCH --time=%.0f\n#SBATCH --time-min=%.0f\n",
           a->nodes, a->node_ranks, a->threads, (unsigned long long)(cap_mib + cap_mib / 8) * a->node_ranks,
           minutes.most, minutes.least);
    const char *settings = strstr(join_script, "#SBATCH"),
               *body = settings ? strstr(settings, "set -u") : NULL;
    if (!body) return;
    printf("%.*s", (int)(body - settings), settings);
    if (minutes.whole > minutes.least)
        printf("DIBIT_REQUEUES=${DIBIT_REQUEUES:-%.0f}\n",
               SPARE_REQUEUES + 2 * ceil(minutes.whole / minutes.least));
    print_program();
    print_arguments(call, cap_mib);
    fputs(body, stdout);
}
