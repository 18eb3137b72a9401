/* What a search is asked for, and what it keeps between its rounds. */
#ifndef DIBIT_MPI_SEARCHER_H
#define DIBIT_MPI_SEARCHER_H

#include "base/arena.h"
#include "comm/messages.h"
#include "query/shard.h"
#include "search/queries.h"
#include "search/scanner.h"
#include "search/terms.h"

/* What counts as a neighbour. */
typedef struct {
    uint32_t top; /* 0: all within the limit */
    float limit;  /* on keys; may be infinite */
    pair_rule rule;
    bool links; /* one of several equal rows stands for all */
    dibit_match match;
} search_goal;

/* How hard to look. */
typedef struct {
    bool exact;
    bool by_terms;     /* search/terms.h takes the place of the scan of codes */
    bool second_cells; /* the scan is of the ghost rows, which lie in two cells each */
    uint32_t probes;
    /* Thresholds: cells are probed to this many squared thresholds beyond the nearest. May be infinite. */
    float probe_radius;
    uint32_t depth;      /* top-T: the candidates that the scan keeps */
    float error_margin;  /* thresholds: the scan keeps what is within this many standard errors */
    bool rerank, refine; /* by an estimator; by exact scores. At least one is set. */
    uint32_t keep;       /* with both: the candidates that go on to the exact pass */
    dibit_estimator estimator;
    bool code_queries;
} search_plan;

/* Rows `first` to `first + count` of a block. */
typedef struct {
    const row_block *rows;
    size_t first, count;
    query_form form;
    const uint64_t *ids; /* of all rows of the block; if NULL, they count up from `first_id` */
    uint64_t first_id;
    const float *limits;    /* for each row, or NULL: keys that an exact search need not look beyond */
    const uint64_t *labels; /* for each row; needed for a match */
} query_rows;

/* What a round found for this rank's queries. */
typedef struct {
    bool crowded;        /* it did not fit the budget and has no results: try fewer queries */
    bool roomy;          /* twice the queries would very likely fit */
    bool estimates;      /* there was no exact pass */
    uint64_t candidates; /* in the last shortlists */
    query_batch batch;
    buffer starts;    /* uint64_t [count + 1] */
    buffer neighbors; /* neighbor */
} round_result;

/* What a search keeps between rounds. */
typedef struct {
    team *team;
    shard *shard;
    int threads, most_threads; /* of this rank; of any */
    bool broadcast;            /* every rank gets every query, rather than only those that probe its cells */
    estimator *estimator;
    dibit_estimator estimator_kind;
    scanner scanner;
    uint64_t exact_pairs; /* scored so far */
    exchange routing, shortlisted, lookups;
    arena answering; /* an owner's arrays, for one step */
    round_result last;
} searcher;

/* The queries that each rank should bring to a round, of `row_bytes` each. The same on every rank. */
size_t round_size(const searcher *s, const search_goal *goal, const search_plan *plan, size_t row_bytes);

static inline uint32_t most_plan_probes(const model *m, const search_plan *plan)
{
    return plan->by_terms ? MOST_TERM_PROBES : most_probes(m);
}

static inline uint64_t query_label(const query_rows *queries, size_t slot)
{
    return queries->labels ? queries->labels[queries->first + slot] : 0;
}

static inline uint64_t query_id(const query_rows *queries, size_t slot)
{
    return queries->ids ? queries->ids[queries->first + slot] : queries->first_id + queries->first + slot;
}

static inline size_t found_for(const round_result *found, size_t slot, const neighbor **list)
{
    const uint64_t *starts = (const uint64_t *)found->starts.data + slot;
    *list = (const neighbor *)found->neighbors.data + starts[0];
    return starts[1] - starts[0];
}

#endif
