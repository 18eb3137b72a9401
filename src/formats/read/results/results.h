/* Reads a file of neighbours, in any output format, as a stream of entries. */
#ifndef DIBIT_FORMATS_READ_RESULTS_RESULTS_H
#define DIBIT_FORMATS_READ_RESULTS_RESULTS_H

#include <stdio.h>

#include "formats/read/streams/listing.h"

/* Starts with the fields of the first group set. */
typedef struct {
    const char *path;   /* as the user wrote it; may be FILE:DATASET or - */
    const char *format; /* or NULL, to detect it */
    void *context;
    /* A query's entries come best first. The score is NAN where the file has none. */
    void (*on_entry)(void *context, uint64_t query, uint64_t id, float score);

    const input_file *input;
    FILE *file;
    uint64_t size;               /* of the file, in bytes */
    uint64_t query_count, width; /* where the format has lists of a fixed width; else 0 */
    bool named;                  /* some queries or ids are hashes of names */
    bool estimates;              /* the scores come with standard errors */
} result_file;

/* Whether the name's extension is that of a format of results. */
bool results_name_tells(const char *path);
/* The format follows the extension, or else the content, and is TSV where neither tells. */
dibit_status results_read(result_file *f);

/* One for each format. */
dibit_status results_read_tsv(result_file *f);
dibit_status results_read_csv(result_file *f);
dibit_status results_read_matrix_market(result_file *f);
dibit_status results_read_jsonl(result_file *f);
dibit_status results_read_npy(result_file *f);
dibit_status results_read_hdf5(result_file *f);
dibit_status results_read_protobuf(result_file *f);
dibit_status results_read_parquet(result_file *f);

/* The id that a query or a neighbour is called by, or else a hash of its name. */
uint64_t results_key(result_file *f, char *field);

/* Reads the next `count` bytes. */
dibit_status results_take(result_file *f, void *bytes, size_t count);
dibit_status results_refuse_groups(const result_file *f);

#endif
