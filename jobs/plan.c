#include <cJSON.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>

#include "base/machine.h"
#include "base/options.h"
#include "console.h"
#include "plan_script.h"
#include "tuning/forecast.h"

typedef struct {
    forecast_question question;
    forecast forecast;
    uint32_t nodes, node_ranks;
    double seconds;
    char warnings[5][200];
    size_t warning_count;
} planning;

static dibit_status read_question(const invocation *call, planning *p)
{
    const plan_request *asked = &call->plan;
    forecast_question *q = &p->question;
    if (!asked->rows || !asked->dimension || !asked->nodes)
        return fail_usage("plan needs --rows, --dim and --nodes");
    if (asked->rows > MAX_ROWS / 256 || asked->dimension > MAX_DENSE_DIMENSION)
        return fail_usage("plan takes up to 2^40 rows and 2^20 dimensions");
    if (asked->sbatch && (call->json || !call->paths.count || !call->options.output))
        return fail_usage(
            "--sbatch needs the data files and -o OUT for the script, and does not go with --json");
    if (!asked->sbatch && (call->paths.count || call->options.output))
        return fail_usage("data files and -o are for --sbatch");
    dibit_status status = options_read(&call->options, &q->options);
    if (status != DIBIT_OK) return status;

    dibit_options *o = &q->options;
    if (!o->threads) o->threads = 1;
    p->nodes = asked->nodes;
    p->node_ranks =
        asked->node_ranks ? asked->node_ranks : (uint32_t)max_size(machine_cores() / o->threads, 1);
    if ((uint64_t)p->nodes * p->node_ranks > 1 << 24) return fail_usage("plan takes up to 2^24 ranks");
    if (!o->memory) o->memory = default_rank_memory(p->node_ranks);
    if (!o->scratch) o->scratch = default_scratch();
    q->rows = asked->rows;
    q->shape = (row_shape){(dibit_type)asked->type, asked->dimension};
    q->ranks = p->nodes * p->node_ranks;
    return DIBIT_OK;
}

#define WARN(p, ...) snprintf((p)->warnings[(p)->warning_count++], sizeof *(p)->warnings, __VA_ARGS__)

static void find_warnings(planning *p)
{
    const forecast *f = &p->forecast;
    const forecast_question *q = &p->question;
    const double node_scratch = (double)f->scratch * p->node_ranks;
    struct statvfs disk;
    if (!f->fits)
        WARN(p, "the job will be refused: it needs --memory %lluM or more",
             (unsigned long long)(f->least_memory / MIB));
    if (q->rows / q->ranks >= UINT32_MAX / 2) WARN(p, "a rank may hold fewer than 2^32 rows: use more ranks");
    if (statvfs(q->options.scratch, &disk) == 0 &&
        node_scratch > (double)disk.f_bavail * (double)disk.f_frsize)
        WARN(p, "a node needs %s of scratch, but the scratch folder here has %s free",
             bytes_text(node_scratch).text, bytes_text((double)disk.f_bavail * (double)disk.f_frsize).text);
    if (f->spilled)
        WARN(p,
             "the rows do not fit in memory: each rank reads %s from scratch, timed here from the page "
             "cache; --memory %s would hold them",
             bytes_text((double)f->reread_bytes).text,
             bytes_text(2.3 * (double)f->shard_bytes + (double)f->least_memory).text);
    if (q->rows > INT32_MAX) WARN(p, "ibin and ivecs hold only 32-bit ids: write npy, TSV or protobuf");
}

static void print_lines(const planning *p)
{
    const forecast *f = &p->forecast;
    const forecast_question *q = &p->question;
    printf("A top-%u self-join of %s rows of %llu %s values at recall %g\n", f->top, count_text(q->rows).text,
           (unsigned long long)q->shape.dimension, type_name(q->shape.type), options_recall(&q->options));
    printf("  ranks    %s: %u on each node, with %u thread%s each\n", count_text(q->ranks).text,
           p->node_ranks, q->options.threads, q->options.threads == 1 ? "" : "s");
    printf("  memory   %s for each rank, of %s allowed\n", bytes_text((double)f->memory).text,
           bytes_text((double)q->options.memory).text);
    printf("  scratch  %s for each rank\n", bytes_text((double)f->scratch).text);
    printf("  output   %s in a binary format\n", bytes_text((double)f->output_bytes).text);
    printf("  index    %s if built, %s without the vectors\n", bytes_text((double)f->index_bytes).text,
           bytes_text((double)f->codes_index_bytes).text);
    printf("  traffic  %s between ranks\n", bytes_text((double)f->traffic).text);
    printf("  time     %s: train %s, encode %s, load %s, calibrate %s, search %s\n",
           time_text(p->seconds).text, time_text(f->train).text, time_text(f->encode).text,
           time_text(f->load).text, time_text(f->calibrate).text, time_text(f->search).text);
    printf("It assumes\n"
           "  rows as hard to search as SIFT descriptors: %s cells, %u projections, %u probes, depth %u\n"
           "    (a join of a slice of your rows with --no-hops shows yours; give them as --projections, "
           "--probes and --depth)\n%s"
           "  cores, memory and scratch as on this machine, and work shared evenly\n"
           "  a network and a file system that keep up\n",
           count_text(f->model.cell_count).text, f->model.projections, f->plan.probes, f->plan.depth,
           f->hops ? "  hops to neighbours' neighbours in place of most of those probes\n" : "");
}

static dibit_status print_json(const planning *p)
{
    const forecast *f = &p->forecast;
    const struct {
        const char *key;
        double value;
    } fields[] = {
        {"ranks", p->question.ranks},
        {"memory_cap", (double)p->question.options.memory},
        {"least_memory", (double)f->least_memory},
        {"peak_memory", (double)f->memory},
        {"scratch_bytes", (double)f->scratch * p->question.ranks},
        {"output_bytes", (double)f->output_bytes},
        {"index_bytes", (double)f->index_bytes},
        {"codes_index_bytes", (double)f->codes_index_bytes},
        {"bytes_sent", (double)f->traffic},
        {"cells", f->model.cell_count},
        {"projections", f->model.projections},
        {"probes", f->plan.probes},
        {"depth", f->plan.depth},
        {"seconds", p->seconds},
        {"train_seconds", f->train},
        {"encode_seconds", f->encode},
        {"load_seconds", f->load},
        {"calibrate_seconds", f->calibrate},
        {"search_seconds", f->search},
    };
    cJSON *root = cJSON_CreateObject();
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        cJSON_AddNumberToObject(root, fields[i].key, fields[i].value);
    cJSON_AddBoolToObject(root, "fits", f->fits);
    cJSON_AddBoolToObject(root, "hops", f->hops);
    cJSON *warnings = cJSON_AddArrayToObject(root, "warnings");
    for (size_t i = 0; i < p->warning_count; i++)
        cJSON_AddItemToArray(warnings, cJSON_CreateString(p->warnings[i]));
    char *text = cJSON_Print(root);
    cJSON_Delete(root);
    if (!text) return out_of_memory();
    puts(text);
    cJSON_free(text);
    return DIBIT_OK;
}

static dibit_status plan(const invocation *call, planning *p)
{
    forecast *f = &p->forecast;
    unit_times times;
    dibit_status status = forecast_sizes(&p->question, f);
    if (status == DIBIT_OK) status = measure_machine(&p->question, f, &times);
    if (status != DIBIT_OK) return status;
    forecast_times(&p->question, &times, f);
    p->seconds = f->train + f->encode + f->load + f->calibrate + f->search;
    find_warnings(p);
    for (size_t i = 0; i < p->warning_count; i++) console_say("warning: %s", p->warnings[i]);
    if (call->json) return print_json(p);
    if (call->plan.sbatch)
        print_script(call, &(allocation){p->nodes, p->node_ranks, p->question.options.threads,
                                         p->question.options.memory, f->memory, p->seconds});
    else
        print_lines(p);
    return DIBIT_OK;
}

int command_plan(const invocation *call)
{
    planning p = {0};
    dibit_status status = read_question(call, &p);
    if (status == DIBIT_OK && call->rank == 0) status = plan(call, &p);
    return conclude(call, status);
}
