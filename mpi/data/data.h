/* What stands behind dibit_data. */
#ifndef DIBIT_MPI_DATA_H
#define DIBIT_MPI_DATA_H

#include "base/spool.h"
#include "coding/model.h"
#include "data/column.h"
#include "job/job.h"
#include "search/truth.h"

/* How an index lies on the disk. */
typedef struct {
    uint64_t newest_generation, generation_count, segment_count;
    uint64_t trained_rows; /* those of its build */
    uint64_t zero_rows, invalid_rows;
    uint64_t bytes, fixed_bytes; /* of all files but the manifests; of the model and witnesses */
    bool has_vectors, has_names;
} index_facts;

struct dibit_data {
    team team;
    char *name; /* the first path, for messages */
    uint64_t row_count;
    row_shape shape;     /* of the vectors, kept or not */
    dibit_metric metric; /* an index's, or the one that a file declares; else AUTO */
    uint64_t identity;   /* changes when the content does; independent of the rank count; for checkpoints */

    /* A column that the data lacks has a count of 0. */
    column vectors, names;
    column records;    /* coding/record.h */
    column priorities; /* a float64 for each row */
    row_source priority_spool;
    uint64_t priority_identity;
    const double *offset; /* of a view: what was taken off the vectors; else NULL */

    bool has_columns; /* its first file is a table of some kind */
    bool is_index;
    index_facts stored;
    model model;     /* where there are records */
    witness witness; /* where there are records and no vectors */

    char *scratch;
    spool_space space; /* for the pieces that ranks hold */
};

/* Collective. Fills shape, row_count, vectors, names, metric and identity from files in any input format. */
dibit_status data_open_files(job *j, const char *const *paths, size_t path_count, dibit_data *data);
/* Collective. Fills row_count and names with the lines of a text file. */
dibit_status data_open_lines(job *j, const char *path, dibit_data *data);
/* Collective. Reads the options' priorities for `data`, which was opened from `paths`. */
dibit_status data_open_priorities(job *j, const char *const *paths, size_t path_count, dibit_data *data);
/* Local. */
void data_drop_priorities(dibit_data *data);
/* Local. Closes the columns alone. */
void data_close_columns(dibit_data *data);

static inline dibit_metric metric_for(const job *j, const dibit_data *data)
{
    return j->options.metric ? j->options.metric : data->metric ? data->metric : DIBIT_COSINE;
}

/* Whether `path` is a folder that holds an index. */
bool is_index_folder(const char *path);
/* Collective. Fills all that a stored index has, and prepares the model. */
dibit_status data_open_index(job *j, const char *path, dibit_data *data);

#endif
