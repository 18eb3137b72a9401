/* The cost model, for calibration and for `dibit plan`. Costs are cycles of one core, worked out from counts
 * and never timed, so that a job makes the same choices on every machine and rank count. All calls are local.
 */
#ifndef DIBIT_MPI_TUNING_COST_H
#define DIBIT_MPI_TUNING_COST_H

#include "join/plan.h"
#include "query/search.h"

/* Beyond this, rows' best products are not among their near rows, and cells ranked by product do better. The
 * benchmark's sets need 3 to 9 under the cosine. */
#define MOST_PRODUCT_EFFORT 12
/* Sift's time on two ranks over half of that on one, and the share that a rank's further threads do not
 * shorten. */
#define SHARING_SLOWDOWN 1.08
#define SERIAL_SHARE 0.15
/* A row's hash and id, which go to the rank that looks for its equals. */
#define HASH_BYTES_FOR_A_ROW 24

/* For one query: by comparing it with every row, and by a scan of cells or hash tables. */
double exact_cost(const shard *rows);
double scan_cost(const shard *rows, const search_plan *plan, double probes, double candidates);
/* The scan_cost beyond which giving every row a second cell saves so many queries more than it costs. */
double cost_worth_second_cells(const shard *rows, uint32_t top, uint64_t queries);
/* Whether copying rows to their buckets' owners sends less than sending every query to every rank. */
bool pays_to_deal_buckets(const model *m, uint64_t rows, uint64_t queries, int ranks);
/* Whether so few rows of bits are compared with a query, by slices, for less than any other search takes. */
bool pays_to_compare_all_bits(uint64_t rows);

/* A join's counts, for each row of a side, or else for each query. */
typedef struct {
    double copies[SIDES]; /* in buckets */
    double pairs, scored; /* in tiles; exactly */
    double hops;          /* of NN-descent */
} join_work;

/* For a join of rows that are not at hand. */
uint32_t assumed_probes(uint32_t top, double recall);

/* What a plan's efforts usually come to. */
join_work expected_work(const join_shape *shape, const join_plan *plan);
/* From a self-join of a sample to that of the whole. Where they were `tuned`, the plan's efforts change too.
 */
join_work scale_work(const join_shape *sample, const join_work *work, const join_shape *whole, bool tuned,
                     join_plan *plan);

typedef struct {
    double train, load, calibrate, route, search, write;
} join_cost;

join_cost join_cycles(const join_shape *shape, const join_plan *plan, const join_work *work);
double exact_join_cycles(const join_shape *shape, row_shape rows, bool sliced_bits);

#endif
