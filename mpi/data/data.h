/* What stands behind dibit_data. */
#ifndef DIBIT_MPI_DATA_H
#define DIBIT_MPI_DATA_H

#include "base/options.h"
#include "base/spool.h"
#include "coding/model.h"
#include "data/column.h"
#include "job/job.h"
#include "job/settings.h"
#include "search/truth.h"

/* How an index lies on the disk. */
typedef struct {
    uint64_t newest_generation, generation_count, segment_count;
    uint64_t trained_rows; /* those of its build */
    uint64_t zero_rows, invalid_rows;
    uint32_t version;
    uint64_t bytes, fixed_bytes; /* of all files but the manifests; of the model and the truth files */
    bool has_vectors, has_names, has_labels;
} index_facts;

/* Eight bytes for each row. Starts as {0}. */
typedef struct {
    column column;
    row_source spool;
    uint64_t identity; /* 0 for an index's own */
} row_values;

struct dibit_data {
    team team;
    char *name; /* the first path, for messages */
    uint64_t row_count;
    row_shape shape;     /* of the vectors, kept or not */
    dibit_metric metric; /* an index's, or the one that a file declares; else AUTO */
    uint64_t identity;   /* changes when the content does; independent of the rank count; for checkpoints */

    /* A column that the data lacks has a count of 0. */
    column vectors, names;
    column records;        /* coding/record.h */
    row_values priorities; /* float64 */
    row_values labels;     /* a uint64 hash of each */
    id_set removed;
    bool is_view;         /* see views.h */
    bool holds_bits;      /* a view of bits, each as a byte of 0 or 1 */
    const double *offset; /* of a view: what was taken off the vectors; else NULL */

    bool has_columns; /* its first file is a table of some kind */
    bool is_index;
    index_facts stored;
    model model;        /* where there are records */
    truth_sample truth; /* where there are records and no vectors */

    char *scratch;
    spool_space space; /* for the pieces that ranks hold */
};

/* Collective. Fills shape, row_count, vectors, names, metric and identity from files in any input format. */
dibit_status data_open_files(job *j, const char *const *paths, size_t path_count, dibit_data *data);
/* Collective. Fills row_count and names with the lines of a text file. */
dibit_status data_open_lines(job *j, const char *path, dibit_data *data);
/* Collective. Reads the options' priorities or labels for `data`, which was opened from `paths`. */
dibit_status data_open_values(job *j, const char *const *paths, size_t path_count, dibit_data *data);
/* Local. */
void row_values_free(row_values *values);
uint64_t label_hash(const char *label);
/* Collective. The rows that a file lists by id or name, unless `path` is NULL, and the `ids` of all ranks. */
dibit_status read_row_list(job *j, dibit_data *data, const char *path, const uint64_t *ids, size_t count,
                           id_set *out);
/* Local. Closes the columns alone. */
void data_close_columns(dibit_data *data);
/* Local. `data` may be NULL. */
input_identity identity_of(const dibit_data *data);

static inline dibit_metric metric_for(const job *j, const dibit_data *data)
{
    return scoring_metric(j->options.metric ? j->options.metric : data->metric ? data->metric : DIBIT_COSINE);
}

/* Whether `path` is a folder that holds an index. */
bool is_index_folder(const char *path);
/* Collective. Fills all that a stored index has, and prepares the model. */
dibit_status data_open_index(job *j, const char *path, dibit_data *data);

#endif
