/* Rows made ready for searching, whether they come as an index or as plain data. Every call is collective. */
#ifndef DIBIT_MPI_ENGINE_H
#define DIBIT_MPI_ENGINE_H

#include "data/data.h"
#include "query/outline.h"

enum { DEFAULT_TOP = 10 };

/* Starts as {0}, and must not move once opened. */
typedef struct {
    job *job;
    dibit_data *data;
    const model *model; /* only outlined until the engine is loaded */
    column *records;
    uint64_t reserved;
    bool is_served;    /* it is loaded for many searches, whose options are not known yet */
    bool compares_all; /* each query with every row, for which plain data needs no codes */
    shard shard;
    searcher searcher;

    /* For plain data. */
    model own_model;
    column own_records;
    spool_space space;

    buffer starts, ids, scores, errors;
    dibit_results results;
} engine;

/* Local. Refuses options that do not fit the data. */
dibit_status engine_open(engine *e, job *j, dibit_data *data, uint64_t reserved, bool is_served);
/* Local. Settles on an exact search, before the engine is loaded. */
dibit_status engine_compare_all(engine *e);
/* Local. Refuses a memory cap that is too small. The cap that it then names has room for second cells too. */
dibit_status engine_check_memory(const engine *e);
/* Trains and codes where needed, then loads. `coded` is NULL, or an index of the same rows. `queries` and
 * `deals_buckets` are as in shard_load. */
dibit_status engine_load(engine *e, dibit_data *coded, const query_source *queries, bool deals_buckets);
/* Local. Whether the job's search goes by rare terms, or is exact, and so needs no codes. */
bool engine_needs_no_codes(const engine *e);
/* Local. Whether any flag speaks of codes or cells, and so must get them. */
bool asks_for_codes(const dibit_options *options);
/* Local. Whether the rows are bits that the exact search takes by slices. */
bool has_sliced_bits(const dibit_data *data);
/* Local. outline_plan for these rows. */
dibit_status engine_plan(const engine *e, const search_goal *goal, search_plan *plan);
void engine_close(engine *e);

/* Local. What the options ask for, in a search whose pairs follow `rule`. */
dibit_status read_goal(const dibit_options *options, dibit_metric metric, pair_rule rule, search_goal *goal);
/* The vectors of `data`, or else its records. */
query_source queries_from(dibit_data *data);
/* Local. Empties e->results, and appends the searcher's last round to them. */
void results_start(engine *e, uint64_t first_query);
dibit_status results_append(engine *e);

/* The least budget for training an outlined model and searching its rows. */
uint64_t least_engine_budget(const model *m, size_t row_bytes, uint32_t top, uint32_t threads,
                             uint64_t reserved);
/* The part of a search's budget that goes to neither rows nor rounds. */
uint64_t fixed_search_bytes(const model *m, uint32_t threads);

#endif
