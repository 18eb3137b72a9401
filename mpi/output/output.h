/* Where a job's results go: a file, the caller's text callback, or its results callback.
 * Every call is collective. */
#ifndef DIBIT_MPI_OUTPUT_H
#define DIBIT_MPI_OUTPUT_H

#include "data/column.h"
#include "data/views.h"
#include "formats/write/writer.h"
#include "job/checkpoint.h"

typedef struct output output;

typedef struct {
    result_shape results;
    column *query_names, *row_names; /* NULL or empty where there are none; borrowed */
    const data_views *views; /* NULL, or those that `results` describes and that all results will be in */
} output_shape;

/* The most that writing takes of a rank's budget, beside the results given. */
uint64_t output_memory(const job *j);
/* Whether the unfinished file that `mark` describes is still there. */
bool output_can_resume(job *j, const output_mark *mark);
/* Refuses at once what cannot work: an existing file without `force`, an unwritable folder, a format that
 * cannot hold the result. With `resume`, goes on with the unfinished file that an earlier run left. */
dibit_status output_open(job *j, const output_shape *shape, const output_mark *resume, output **out);
/* Each rank gives the lists, maybe none, that follow those of the rank before it. Their names are not set. */
dibit_status output_write(output *o, const dibit_results *results);
/* Flushes what was written, for a checkpoint. From then on the unfinished file outlives a failure. */
dibit_status output_sync(output *o, output_mark *mark);
/* With DIBIT_OK, gives the file its name. Otherwise removes it, unless a checkpoint needs it. Frees `o`,
 * which may be NULL, and sets the report's count of results. Returns the first failure. */
dibit_status output_close(output *o, dibit_status status);

#endif
