#include "report/report.h"

#include <cJSON.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "base/memory.h"
#include "base/options.h"
#include "report/console.h"

const char *metric_word(dibit_metric metric)
{
    static const char *const words[] = {"auto", "cosine", "l2", "ip", "hamming"};
    return words[metric];
}

void add_count(cJSON *object, const char *key, uint64_t count)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%" PRIu64, count);
    cJSON_AddRawToObject(object, key, digits);
}

#define ADD_COUNT(object, from, field) add_count(object, #field, (from)->field)
#define ADD_REAL(object, from, field) cJSON_AddNumberToObject(object, #field, (from)->field)

static void add_phases(cJSON *root, const dibit_report *r)
{
    cJSON *list = cJSON_AddArrayToObject(root, "phases");
    for (const dibit_phase *p = r->phases; list && p < r->phases + r->phase_count; p++) {
        cJSON *phase = cJSON_CreateObject();
        cJSON_AddItemToArray(list, phase);
        cJSON_AddStringToObject(phase, "name", p->name);
        ADD_REAL(phase, p, seconds);
        ADD_REAL(phase, p, imbalance);
        ADD_COUNT(phase, p, bytes_sent);
        ADD_COUNT(phase, p, peak_memory);
    }
}

static void add_largest_groups(cJSON *root, const dibit_report *r)
{
    cJSON *list = cJSON_AddArrayToObject(root, "largest_groups");
    for (size_t i = 0;
         list && i < sizeof r->largest_groups / sizeof *r->largest_groups && r->largest_groups[i].rows; i++) {
        cJSON *group = cJSON_CreateObject();
        cJSON_AddItemToArray(list, group);
        ADD_COUNT(group, &r->largest_groups[i], id);
        ADD_COUNT(group, &r->largest_groups[i], rows);
    }
}

/* The caller frees it with cJSON_free. NULL when out of memory. */
static char *report_json(const invocation *call, const dibit_report *r)
{
    static const char *const tables[] = {"none", "cells", "uniform", "offset", "sign"};
    cJSON *root = cJSON_CreateObject();
    cJSON_AddStringToObject(root, "command", call->command->name);
    cJSON_AddStringToObject(root, "version", DIBIT_VERSION);
    ADD_COUNT(root, r, ranks);
    ADD_COUNT(root, r, threads);
    ADD_COUNT(root, r, memory_cap);
    ADD_COUNT(root, r, peak_memory);
    ADD_COUNT(root, r, summed_peak_memory);
    ADD_COUNT(root, r, rows);
    ADD_COUNT(root, r, dimension);
    ADD_COUNT(root, r, queries);
    ADD_COUNT(root, r, results);
    ADD_COUNT(root, r, groups);
    ADD_COUNT(root, r, skipped_rows);
    ADD_COUNT(root, r, resumed_rows);
    ADD_COUNT(root, r, index_bytes);
    ADD_COUNT(root, r, shard_bytes);
    ADD_COUNT(root, r, spilled_bytes);
    ADD_COUNT(root, r, pairs_scored);
    ADD_COUNT(root, r, most_pairs_scored);
    cJSON_AddStringToObject(root, "metric", metric_word(r->metric));
    cJSON_AddStringToObject(root, "tables", tables[r->tables]);
    ADD_COUNT(root, r, projections);
    ADD_COUNT(root, r, cells);
    ADD_COUNT(root, r, hashes);
    ADD_COUNT(root, r, table_count);
    ADD_COUNT(root, r, probes);
    ADD_COUNT(root, r, depth);
    ADD_COUNT(root, r, hops);
    ADD_COUNT(root, r, collectives);
    ADD_COUNT(root, r, copies);
    ADD_COUNT(root, r, waves);
    ADD_COUNT(root, r, chunked_buckets);
    ADD_COUNT(root, r, postings);
    cJSON_AddItemToObject(root, "estimator",
                          r->estimator ? cJSON_CreateString(r->estimator) : cJSON_CreateNull());
    cJSON_AddBoolToObject(root, "exact", r->exact);
    cJSON_AddBoolToObject(root, "refined", r->refined);
    ADD_REAL(root, r, target_recall);
    ADD_REAL(root, r, recall);
    ADD_REAL(root, r, recall_low);
    ADD_REAL(root, r, recall_high);
    ADD_COUNT(root, r, sample_queries);
    ADD_COUNT(root, r, sample_pairs);
    ADD_REAL(root, r, provable_recall);
    ADD_REAL(root, r, row_recall);
    ADD_REAL(root, r, chained_share);
    add_largest_groups(root, r);
    ADD_REAL(root, r, seconds);
    cJSON_AddNumberToObject(root, "total_seconds", console_seconds());
    add_phases(root, r);
    char *text = cJSON_Print(root);
    cJSON_Delete(root);
    return text;
}

dibit_status print_json_object(cJSON *root)
{
    char *text = cJSON_Print(root);
    cJSON_Delete(root);
    if (!text) return out_of_memory();
    puts(text);
    cJSON_free(text);
    return DIBIT_OK;
}

/* A link, a pipe or a device is written through; anything else appears only when whole. */
static dibit_status write_report(const char *path, const char *text)
{
    struct stat about;
    if (lstat(path, &about) == 0 && !S_ISREG(about.st_mode)) {
        FILE *file = fopen(path, "w");
        if (!file) return fail_on_file(path, "open");
        bool written = fprintf(file, "%s\n", text) > 0;
        return fclose(file) == 0 && written ? DIBIT_OK : fail_on_file(path, "write");
    }
    char draft[PATH_BYTES];
    dibit_status status = make_path(draft, "%s.%ld.partial", path, (long)getpid());
    if (status != DIBIT_OK) return status;
    int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0) return fail_on_file(path, "create");
    status = file_write(fd, path, 0, text, strlen(text));
    if (status == DIBIT_OK) status = file_write(fd, path, strlen(text), "\n", 1);
    if (status == DIBIT_OK)
        status = file_finish(fd, path);
    else
        close(fd);
    if (status == DIBIT_OK) status = publish(draft, path);
    if (status != DIBIT_OK) unlink(draft);
    return status;
}

int conclude_with_report(const invocation *call, dibit_status status, const dibit_report *report)
{
    if (status != DIBIT_OK || call->rank != 0) return conclude(call, status);
    if (!call->quiet) print_summary(call, report);
    if (call->json || call->report_path) {
        char *text = report_json(call, report);
        if (!text) return conclude(call, out_of_memory());
        if (call->json) puts(text);
        if (call->report_path) status = write_report(call->report_path, text);
        cJSON_free(text);
    }
    return conclude(call, status);
}

static bool is_same_file(const char *a, const char *b)
{
    struct stat first, second;
    if (!b) return false;
    if (stat(a, &first) != 0 || stat(b, &second) != 0) return strcmp(a, b) == 0;
    return S_ISREG(first.st_mode) && first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

static dibit_status check_on_first_rank(const invocation *call)
{
    const char *path = call->report_path;
    bool taken = is_same_file(path, call->options.output) || is_same_file(path, call->options.ids) ||
                 is_same_file(path, side_column(&call->options)) || is_same_file(path, call->options.allow);
    for (size_t i = 0; i < call->paths.count; i++) taken |= is_same_file(path, call->paths.items[i]);
    for (size_t i = 0; i < call->with.count; i++) taken |= is_same_file(path, call->with.items[i]);
    if (taken) return fail_usage("--report %s would replace an input or the output", path);

    struct stat about;
    char folder[PATH_BYTES];
    if (make_path(folder, "%s", path) != DIBIT_OK) return DIBIT_FAILED;
    if (stat(path, &about) == 0 && S_ISDIR(about.st_mode)) return fail("%s: is a folder", path);
    bool through = lstat(path, &about) == 0 && !S_ISREG(about.st_mode);
    return access(through ? path : dirname(folder), W_OK) == 0 ? DIBIT_OK : fail_on_file(path, "create");
}

dibit_status check_report_path(const invocation *call)
{
    const char *output = call->options.output;
    bool prints_results = !output || strcmp(output, "-") == 0;
    if (call->json && prints_results && !call->survey &&
        (call->command->bit & (FOR_QUERY | FOR_JOIN | FOR_DEDUP)))
        return fail_usage("--json and the results cannot share standard output; add -o, or use --report");
    if (!call->report_path) return DIBIT_OK;
    int status = call->rank == 0 ? (int)check_on_first_rank(call) : DIBIT_OK;
    MPI_Bcast(&status, 1, MPI_INT, 0, MPI_COMM_WORLD);
    return (dibit_status)status;
}
