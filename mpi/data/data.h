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
    column records; /* coding/record.h */

    bool is_index;
    index_facts stored;
    model model;     /* where there are records */
    witness witness; /* where there are records and no vectors */

    char *scratch;
    spool_space space; /* for the pieces that ranks hold */
};

/* Collective. Fills shape, row_count, vectors, names, metric and identity from files in any input format. */
dibit_status data_open_files(job *j, const char *const *paths, size_t path_count, dibit_data *data);
/* Whether `path` is a folder that holds an index. */
bool is_index_folder(const char *path);
/* Collective. Fills all that a stored index has, and prepares the model. */
dibit_status data_open_index(job *j, const char *path, dibit_data *data);

#endif
