/* What a top-T self-join will take. A small join of a sample shows how hard the rows are and how fast the
 * machine is. The join's own budget then divides the whole among the ranks. */
#ifndef DIBIT_MPI_FORECAST_H
#define DIBIT_MPI_FORECAST_H

#include "data/data.h"
#include "tuning/cost.h"

typedef struct {
    uint64_t rows;
    row_shape shape;
    uint32_t ranks, nodes;
    dibit_options options;  /* with threads and memory set */
    uint64_t memory_in_use; /* by a rank that holds no data */
} forecast_question;

/* What the small join showed. It must not move. */
typedef struct {
    join_shape shape;
    join_plan plan;
    join_space outline; /* its sizes alone */
    join_work work;
    bool by_descent;
    double largest_bucket;     /* over the mean */
    double cycle, write, read; /* seconds: for a cycle of the cost model, and for a byte of scratch */
    bool generated;            /* the rows were not the user's */
    pool memory;
} forecast_trial;

/* It must not move. */
typedef struct {
    join_space space; /* its sizes alone */
    join_shape shape;
    join_plan plan;
    join_work work;
    bool fits, spilled;
    uint64_t least_memory, memory, memory_to_hold, scratch, reread_bytes; /* for each rank */
    uint64_t index_bytes, codes_index_bytes, output_bytes, traffic, waves;
    double imbalance; /* the waves' time, over that with even shares */
    join_cost seconds;
} forecast;

/* Local. */
dibit_status make_forecast(const forecast_question *q, const forecast_trial *trial, forecast *f);

#endif
