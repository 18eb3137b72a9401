/* What a top-T self-join will take, from the engine's own sizes and a short measurement of this machine. */
#ifndef DIBIT_MPI_FORECAST_H
#define DIBIT_MPI_FORECAST_H

#include "query/search.h"

typedef struct {
    uint64_t rows;
    row_shape shape;
    uint32_t ranks;
    dibit_options options; /* with threads and memory set */
} forecast_question;

/* Seconds on one core. */
typedef struct {
    double encode, load;  /* for a row */
    double query, probe;  /* for a query apart from its probes; for each probe */
    double centre, exact; /* for a centre compared; for a pair of the exact search */
    double multiply;      /* for a multiply-add of training */
    double write, read;   /* for a byte of scratch */
} unit_times;

typedef struct {
    model model; /* outlined */
    search_plan plan;
    uint32_t top;
    double rows_in_cell;
    bool fits, spilled, hops;
    double search_share;                                 /* of the time that the plan's scan would take */
    uint64_t least_memory, memory, shard_bytes, scratch; /* for each rank */
    uint64_t index_bytes, codes_index_bytes, output_bytes, traffic;
    uint64_t rounds, reread_bytes;                            /* the latter from scratch, by each rank */
    double train, encode, load, calibrate, search, rereading; /* seconds */
} forecast;

/* Local. Fills in all but the times. */
dibit_status forecast_sizes(const forecast_question *question, forecast *f);
/* Local; needs MPI started. Runs small joins on generated rows, for about a second. */
dibit_status measure_machine(const forecast_question *question, const forecast *f, unit_times *times);
void forecast_times(const forecast_question *question, const unit_times *times, forecast *f);

#endif
