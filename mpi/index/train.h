/* The steps of training a model. */
#ifndef DIBIT_MPI_TRAIN_H
#define DIBIT_MPI_TRAIN_H

#include "coding/projection.h"
#include "index/encode.h"

enum { ROWS_FOR_A_CELL = 40 }; /* in the training sample */

/* Local. The model that the options and the data's size call for, without arrays. Where the data will decide
 * the projections or the cells, it has the most there may be. */
dibit_status outline_model(const dibit_options *options, row_shape shape, uint64_t row_count,
                           dibit_metric declared, model *m);
/* The least budget for training an outlined model and coding rows with it. */
uint64_t training_bytes(const model *m, size_t row_bytes, uint32_t threads);

/* Collective. Sets the typical norm, and for an orthogonal model the mean, the projections and the matrix.
 * For hash tables, chooses K and L where the options leave them to a threshold. */
dibit_status train_projection(job *j, column *vectors, model *m);
uint64_t projection_training_bytes(const model *m, size_t row_bytes);
/* Collective. Learns about m->cell_count cells in m->group_count groups, and corrects both counts. */
dibit_status train_cells(job *j, column *vectors, model *m);
uint64_t cell_training_bytes(const model *m, uint32_t threads);

/* A few huge rows, such as codes for missing values, would set the scale at which all centres are rounded.
 * They are indexed like any other, but nothing is learned from them. Under the inner product they are the
 * answers, and stay. */
static inline bool is_outlier(dibit_metric metric, float usual_length, const row_block *rows, size_t row)
{
    return metric == DIBIT_L2 && usual_length > 0 && row_length(rows, row) > 30.0 * usual_length;
}

#endif
