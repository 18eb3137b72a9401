#include <cJSON.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/rows.h"
#include "inputs.h"
#include "report/console.h"
#include "report/report.h"

static const char *const tables[] = {"none", "cells", "uniform", "offset", "sign"};

static double row_bytes(const dibit_description *d)
{
    return (double)(d->bytes - d->fixed_bytes) / (double)max_size(d->rows, 1);
}

static void add_index_fields(cJSON *root, const dibit_description *d)
{
    add_count(root, "format_version", d->format_version);
    cJSON_AddStringToObject(root, "preset", d->preset == DIBIT_PRESET_PAPER ? "paper" : "none");
    cJSON_AddStringToObject(root, "tables", tables[d->tables]);
    add_count(root, "cells", d->cells);
    add_count(root, "hashes", d->hashes);
    add_count(root, "table_count", d->table_count);
    cJSON_AddNumberToObject(root, "bin_width", d->bin_width);
    add_count(root, "projections", d->projections);
    cJSON_AddNumberToObject(root, "code_width", d->code_width);
    add_count(root, "seed", d->seed);
    add_count(root, "generations", d->generations);
    add_count(root, "segments", d->segments);
    add_count(root, "zero_rows", d->zero_rows);
    add_count(root, "invalid_rows", d->invalid_rows);
    add_count(root, "removed_rows", d->removed_rows);
    cJSON_AddBoolToObject(root, "has_labels", d->has_labels);
    add_count(root, "record_bytes", d->record_bytes);
    add_count(root, "bytes", d->bytes);
    add_count(root, "fixed_bytes", d->fixed_bytes);
    cJSON_AddNumberToObject(root, "bytes_per_row", row_bytes(d));
}

static dibit_status print_json(const invocation *call, const dibit_description *d)
{
    cJSON *root = cJSON_CreateObject();
    cJSON_AddStringToObject(root, "kind", d->is_index ? "index" : "data");
    add_count(root, "rows", d->rows);
    add_count(root, "dimension", d->dimension);
    cJSON_AddStringToObject(root, "type", type_name(d->type));
    cJSON_AddItemToObject(root, "metric",
                          d->metric ? cJSON_CreateString(metric_word(d->metric)) : cJSON_CreateNull());
    cJSON_AddBoolToObject(root, "has_vectors", d->has_vectors);
    cJSON_AddBoolToObject(root, "has_names", d->has_names);
    if (d->is_index) add_index_fields(root, d);
    cJSON_AddBoolToObject(root, "verified", call->verify);
    return print_json_object(root);
}

static void print_index_lines(const dibit_description *d)
{
    printf("vectors      %s\n", d->has_vectors ? "kept" : "not kept");
    if (d->preset == DIBIT_PRESET_PAPER) puts("preset       paper");
    if (d->tables == DIBIT_TABLES_CELLS)
        printf("tables       cells, %s\n", count_text(d->cells).text);
    else if (d->tables == DIBIT_TABLES_SIGN)
        printf("tables       sign, K = %u, L = %u\n", d->hashes, d->table_count);
    else
        printf("tables       %s, K = %u, L = %u, bin width %g\n", tables[d->tables], d->hashes,
               d->table_count, d->bin_width);
    printf("codes        %u projections, code width %g, seed %" PRIu64 "\n", d->projections, d->code_width,
           d->seed);
    if (d->zero_rows || d->invalid_rows)
        printf("left out     %s zero rows, %s invalid rows\n", count_text(d->zero_rows).text,
               count_text(d->invalid_rows).text);
    if (d->removed_rows) printf("removed      %s rows\n", count_text(d->removed_rows).text);
    if (d->has_labels) puts("labels       kept");
    printf("generations  %s\n", count_text(d->generations).text);
    printf("segments     %s\n", count_text(d->segments).text);
    printf("size         %s: %.1f bytes a row, and %s that does not grow\n",
           bytes_text((double)d->bytes).text, row_bytes(d), bytes_text((double)d->fixed_bytes).text);
}

static void print_lines(const invocation *call, const dibit_description *d)
{
    if (d->is_index)
        printf("kind         index, format version %u\n", d->format_version);
    else
        puts("kind         data");
    printf("rows         %s%s\n", count_text(d->rows).text, d->has_names ? ", with names" : "");
    printf("dimension    %s\n", count_text(d->dimension).text);
    printf("type         %s\n", type_name(d->type));
    if (d->metric) printf("metric       %s\n", metric_word(d->metric));
    if (d->is_index) print_index_lines(d);
    if (call->verify)
        printf("verified     %s\n", d->is_index ? "every checksum matches" : "every row reads and is finite");
}

int command_info(const invocation *call)
{
    dibit_data *data = NULL;
    dibit_status status = open_rows(call, 0, &data);
    if (status == DIBIT_OK && call->verify) status = dibit_data_verify(data, &call->options);
    if (status == DIBIT_OK && call->rank == 0) {
        dibit_description description = DIBIT_DESCRIPTION_INIT;
        dibit_data_describe(data, &description);
        console_clear();
        if (call->json)
            status = print_json(call, &description);
        else
            print_lines(call, &description);
    }
    dibit_data_close(data);
    return conclude(call, status);
}
