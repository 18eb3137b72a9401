/* Reads many data sets in one start of MPI, and writes out exactly what the engine would be given.
 * Each line of CASES is a case: paths and NAME=VALUE options, with tabs between them. Case N leaves N.txt
 * (notes, then an error or the shape) and N.RANK.vectors and N.RANK.names: rows, each after its uint64 size.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/files.h"
#include "data/data.h"

enum { MAX_PATHS = 16 };

static void log_event(void *log, const dibit_event *event)
{
    if (event->kind != DIBIT_EVENT_PROGRESS) fprintf(log, "note %s\n", event->text);
}

static bool set_option(dibit_options *options, const char *word)
{
    const char *value = strchr(word, '=');
    if (!value) return false;
    value++;
    char *end;
    if (strncmp(word, "format=", 7) == 0) options->format = value;
    if (strncmp(word, "ids=", 4) == 0) options->ids = value;
    if (strncmp(word, "id_column=", 10) == 0) options->id_column = value;
    if (strncmp(word, "vector_field=", 13) == 0) options->vector_field = value;
    if (strncmp(word, "header=", 7) == 0) options->header = *value == 'T' ? DIBIT_YES : DIBIT_NO;
    if (strncmp(word, "queries=", 8) == 0) options->queries = true;
    if (strncmp(word, "one_based=", 10) == 0) options->one_based = true;
    if (strncmp(word, "skip_invalid=", 13) == 0) options->skip_invalid = true;
    if (strncmp(word, "memory=", 7) == 0) options->memory = strtoull(value, NULL, 10);
    if (strncmp(word, "rows=", 5) == 0) {
        options->first_row = strtoull(value, &end, 10);
        options->end_row = strtoull(end + 1, NULL, 10);
    }
    return true;
}

/* Collective. Shares go by rows here and by bytes in parsing, so rows cross between ranks. */
static dibit_status dump_column(team *t, column *c, int number, const char *kind)
{
    uint64_t first = share_start(c->count, (uint64_t)t->rank, (uint64_t)t->size);
    size_t count = share_start(c->count, (uint64_t)t->rank + 1, (uint64_t)t->size) - first;
    row_block rows = {0};
    dibit_status status = c->count ? agree(t, column_read(c, first, count, &rows)) : DIBIT_OK;
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "%d.%d.%s", number, t->rank, kind);
    FILE *out = fopen(path, "wb");
    if (!out) abort();
    for (size_t i = 0, size; i < count && status == DIBIT_OK; i++) {
        const void *row = rows_at(&rows, i, &size);
        fwrite(&size, sizeof size, 1, out);
        if (size) fwrite(row, 1, size, out);
    }
    fclose(out);
    rows_free(&rows);
    return status;
}

static void run_case(char *line, int number, FILE *log)
{
    dibit_options options = DIBIT_OPTIONS_INIT;
    options.context = log;
    options.on_event = log_event;
    const char *paths[MAX_PATHS];
    size_t path_count = 0;
    for (char *word = strtok(line, "\t\n"); word && path_count < MAX_PATHS; word = strtok(NULL, "\t\n"))
        if (!set_option(&options, word)) paths[path_count++] = word;
    dibit_data *data = NULL;
    dibit_status status = dibit_data_open(MPI_COMM_WORLD, paths, path_count, &options, &data);
    if (status == DIBIT_OK) status = dump_column(&data->team, &data->vectors, number, "vectors");
    if (status == DIBIT_OK) status = dump_column(&data->team, &data->names, number, "names");
    if (status == DIBIT_OK)
        fprintf(log, "shape %s %llu %d %llu %llu\n", type_name(data->shape.type),
                (unsigned long long)data->shape.dimension, (int)data->metric,
                (unsigned long long)data->identity,
                (unsigned long long)data->vectors.bytes + data->names.bytes);
    else
        fprintf(log, "error %s\n", dibit_error_message());
    dibit_data_close(data);
}

int main(int count, char **arguments)
{
    FILE *cases = count == 2 ? fopen(arguments[1], "r") : NULL;
    if (!cases) return fputs("usage: dump_rows CASES\n", stderr), 2;
    int rank, provided;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    char line[4 * PATH_BYTES], path[PATH_BYTES];
    for (int number = 0; fgets(line, sizeof line, cases); number++) {
        snprintf(path, sizeof path, "%d.txt", number);
        FILE *log = fopen(rank ? "/dev/null" : path, "w");
        if (!log) abort();
        run_case(line, number, log);
        fclose(log);
    }
    fclose(cases);
    MPI_Finalize();
    return 0;
}
