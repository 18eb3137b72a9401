/* From vectors to records: training the model, and coding rows with it. */
#ifndef DIBIT_MPI_ENCODE_H
#define DIBIT_MPI_ENCODE_H

#include "coding/record.h"
#include "data/data.h"

/* Collective. Learns a prepared model from data->vectors, of the kind and size that `design` asks, in the
 * phase "train". Refuses a memory cap too small for building. The same data and options give the same model.
 */
dibit_status train_model(job *j, const dibit_options *design, dibit_data *data, model *m);

typedef struct {
    uint64_t coded, zero, invalid; /* rows */
    double residual;               /* summed over the coded rows; compare with model.typical_residual */
} encode_tally;

/* Local, threaded. Appends to `records` one record for each of `vectors`, which are the rows of `origin` from
 * `first` on, and adds to `tally`. With no `origin`, invalid rows are only counted. It needs little memory
 * beside its arguments. */
dibit_status encode_rows(const job *j, const model *m, const column *origin, uint64_t first,
                         const row_block *vectors, row_block *records, encode_tally *tally);
/* Counts a row by its state. Fails, naming file and row, on an invalid one that the options do not skip. */
dibit_status tally_row(const job *j, const column *origin, uint64_t id, row_state state, encode_tally *tally);
/* Collective. Sums the tally over the ranks, and warns once of those left out, each called `what`. */
void encode_finish(job *j, const char *what, encode_tally *tally);

/* Collective. Offers the rows of `vectors`, whose ids start at `first_id`, as neighbours of the rows of the
 * ground-truth sample. An empty sample first takes its rows from them. */
dibit_status truth_sample_update(job *j, const model *m, column *vectors, uint64_t first_id, truth_sample *w);

/* Local. Takes rows out of the ground-truth sample and of its lists. */
dibit_status truth_sample_forget(truth_sample *w, const id_set *ids);

/* Copies what describes the model into the job's report. */
void report_model(job *j, const model *m);

#endif
