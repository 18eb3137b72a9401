#include <cJSON.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>

#include "api/stages/forecast_trial.h"
#include "base/machine.h"
#include "base/options.h"
#include "commands/plan_script.h"
#include "data/compatible.h"
#include "data/views.h"
#include "inputs.h"
#include "report/console.h"
#include "report/report.h"
#include "tuning/forecast.h"
#include "tuning/join_plan.h"

typedef struct {
    forecast_question question;
    dibit_data *data; /* NULL where the rows are only described */
    data_views views;
    forecast_trial trial;
    forecast forecast;
    uint32_t nodes, node_ranks;
    double seconds;
    char warnings[7][200];
    size_t warning_count;
} planning;

static dibit_status open_planned_rows(const invocation *call, planning *p)
{
    forecast_question *q = &p->question;
    dibit_status status = open_rows(call, 0, &p->data);
    if (status != DIBIT_OK) return status;
    if (p->data->shape.type == DIBIT_SPARSE || !p->data->vectors.count)
        return fail("%s has no dense vectors, which are what plan is for", p->data->name);
    job viewing = {.team = &p->data->team, .options = q->options};
    settle_metric(&viewing.options, p->data, p->data);
    status = views_open(&viewing, p->data, p->data, VIEW_TO_CODE, &p->views);
    if (!q->rows) q->rows = p->views.rows->row_count;
    q->shape = p->views.rows->shape;
    return status;
}

static dibit_status read_question(const invocation *call, planning *p)
{
    const plan_request *asked = &call->plan;
    forecast_question *q = &p->question;
    const bool reads = call->paths.count && !asked->dimension;
    if (!reads && (!asked->rows || !asked->dimension || !asked->nodes))
        return fail_usage("plan needs data files, or --rows, --dim and --nodes");
    if (asked->rows > MAX_ROWS / 256 || asked->dimension > MAX_DENSE_DIMENSION)
        return fail_usage("plan takes up to 2^40 rows and 2^20 dimensions");
    if (asked->sbatch && (call->json || !call->paths.count || !call->options.output))
        return fail_usage(
            "--sbatch needs the data files and -o OUT for the script, and does not go with --json");
    if (!asked->sbatch && call->options.output) return fail_usage("-o is for --sbatch");
    if (!asked->sbatch && call->paths.count && !reads)
        return fail_usage("give data files or --dim, not both");
    dibit_status status = options_read(&call->options, &q->options);
    if (status != DIBIT_OK) return status;

    dibit_options *o = &q->options;
    if (!o->threads) o->threads = 1;
    p->nodes = asked->nodes ? asked->nodes : 1;
    p->node_ranks =
        asked->node_ranks ? asked->node_ranks : (uint32_t)max_size(machine_cores() / o->threads, 1);
    if ((uint64_t)p->nodes * p->node_ranks > 1 << 24) return fail_usage("plan takes up to 2^24 ranks");
    if (!o->memory) o->memory = default_rank_memory(p->node_ranks);
    if (!o->scratch) o->scratch = default_scratch();
    q->rows = asked->rows;
    q->shape = (row_shape){(dibit_type)asked->type, asked->dimension};
    if (o->metric == DIBIT_HAMMING) q->shape = (row_shape){DIBIT_UINT8, 8 * asked->dimension};
    q->ranks = p->nodes * p->node_ranks;
    q->nodes = p->nodes;
    q->memory_in_use = resident_bytes();
    return reads ? open_planned_rows(call, p) : DIBIT_OK;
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
    if (f->scratch && folder_is_in_memory(q->options.scratch))
        WARN(p, "the scratch folder here is kept in memory (tmpfs), on top of --memory");
    if (f->spilled)
        WARN(p,
             "the rows do not fit in memory: each rank reads %s from scratch, timed here from the page "
             "cache; --memory %s would hold them",
             bytes_text((double)f->reread_bytes).text, bytes_text((double)f->memory_to_hold).text);
    if (q->shape.dimension > WIDEST_JOINED || q->options.top > MOST_JOINED_TOP)
        WARN(p,
             "beyond %d dimensions or a top %d, rows are searched for as queries, which is slower than this",
             WIDEST_JOINED, MOST_JOINED_TOP);
    if (q->rows > INT32_MAX) WARN(p, "ibin and ivecs hold only 32-bit ids: write npy, TSV or protobuf");
}

static void print_lines(const planning *p)
{
    const forecast *f = &p->forecast;
    const forecast_question *q = &p->question;
    printf("A top-%u self-join of %s rows of %llu %s values at recall %g\n", f->shape.top,
           count_text(q->rows).text, (unsigned long long)q->shape.dimension, type_name(q->shape.type),
           options_recall(&q->options));
    printf("  ranks    %s: %u on each node, with %u thread%s each\n", count_text(q->ranks).text,
           p->node_ranks, q->options.threads, q->options.threads == 1 ? "" : "s");
    printf("  memory   %s for each rank, of %s allowed\n", bytes_text((double)f->memory).text,
           bytes_text((double)q->options.memory).text);
    printf("  scratch  %s for each rank\n", bytes_text((double)f->scratch).text);
    printf("  output   %s in a binary format\n", bytes_text((double)f->output_bytes).text);
    printf("  index    %s if built, %s without the vectors\n", bytes_text((double)f->index_bytes).text,
           bytes_text((double)f->codes_index_bytes).text);
    printf("  traffic  %s between ranks\n", bytes_text((double)f->traffic).text);
    printf("  copies   %.1f of each row, in %s buckets and %s wave%s\n", f->work.copies[MEMBERS],
           count_text(f->shape.buckets).text, count_text(f->waves).text, f->waves == 1 ? "" : "s");
    printf("  balance  waiting for the busiest rank makes the search %.2f times as long\n", f->imbalance);
    const join_cost *s = &f->seconds;
    printf("  time     %s: train %s, load %s, calibrate %s, route %s, search %s\n",
           time_text(p->seconds).text, time_text(s->train).text, time_text(s->load).text,
           time_text(s->calibrate).text, time_text(s->route).text, time_text(s->search + s->write).text);
    puts("It assumes");
    if (p->trial.generated)
        puts("  rows as hard to search as SIFT descriptors (give your data files in place of --dim for their "
             "own figures)");
    else
        printf("  rows like the %s that it sampled and joined\n",
               count_text(p->trial.shape.counts[MEMBERS]).text);
    puts("  cores, memory and scratch as on this machine\n  a network and a file system that keep up");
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
        {"copies", rint(f->work.copies[MEMBERS] * (double)p->question.rows)},
        {"waves", (double)f->waves},
        {"imbalance", f->imbalance},
        {"sample_rows", p->trial.generated ? 0 : (double)p->trial.shape.counts[MEMBERS]},
        {"cells", (double)f->shape.buckets},
        {"projections", (double)f->space.stride},
        {"probes", probes_of(&f->plan)},
        {"depth", (double)f->shape.depth},
        {"seconds", p->seconds},
        {"train_seconds", f->seconds.train},
        {"encode_seconds", f->seconds.route},
        {"load_seconds", f->seconds.load},
        {"calibrate_seconds", f->seconds.calibrate},
        {"search_seconds", f->seconds.search + f->seconds.write},
    };
    cJSON *root = cJSON_CreateObject();
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        cJSON_AddNumberToObject(root, fields[i].key, fields[i].value);
    cJSON_AddBoolToObject(root, "fits", f->fits);
    cJSON_AddBoolToObject(root, "hops", f->work.hops > 0);
    cJSON *warnings = cJSON_AddArrayToObject(root, "warnings");
    for (size_t i = 0; i < p->warning_count; i++)
        cJSON_AddItemToArray(warnings, cJSON_CreateString(p->warnings[i]));
    return print_json_object(root);
}

static dibit_status plan(const invocation *call, planning *p)
{
    forecast *f = &p->forecast;
    const join_cost *s = &f->seconds;
    dibit_status status = make_forecast(&p->question, &p->trial, f);
    if (status != DIBIT_OK) return status;
    p->seconds = s->train + s->load + s->calibrate + s->route + s->search + s->write;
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
    if (status == DIBIT_OK && (p.data || call->rank == 0))
        status = run_forecast_trial(&p.question, p.views.rows, &p.trial);
    if (status == DIBIT_OK && call->rank == 0) status = plan(call, &p);
    pool_free(&p.trial.memory);
    views_close(&p.views);
    dibit_data_close(p.data);
    return conclude(call, status);
}
