/* Writing the rows of a data set as one generation of an index. */
#ifndef DIBIT_MPI_GENERATION_H
#define DIBIT_MPI_GENERATION_H

#include "index/encode.h"
#include "job/checkpoint.h"

typedef struct {
    const char *path; /* the index */
    dibit_data *base; /* that index, where the rows extend it; else a model is trained */
    bool force;
    bool keeps_vectors, keeps_names, keeps_labels, keeps_truth_sample;
} generation_plan;

/* Collective. Publishes the whole generation or nothing. With a checkpoint it saves its progress in the
 * unfinished folder, and resumes from there. `tally` is summed over the ranks; its coded rows and their
 * residual are those of this run alone. Sets the report's index_bytes and resumed_rows. */
dibit_status generation_write(checkpoint *c, dibit_data *data, const generation_plan *plan,
                              encode_tally *tally);

/* Collective. Publishes a generation of no rows that takes `ids` out of the index, or nothing. */
dibit_status generation_remove(job *j, dibit_data *index, const id_set *ids);

#endif
