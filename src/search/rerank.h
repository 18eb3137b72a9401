/* Re-ranking: from a candidate's code to an estimate of its score, with a standard error. */
#ifndef DIBIT_SEARCH_RERANK_H
#define DIBIT_SEARCH_RERANK_H

#include "estimate/estimator.h"
#include "search/pages.h"
#include "search/queries.h"
#include "search/truth.h"

/* How much of two near rows' tails is taken to point the same way. */
#define TAIL_OVERLAP 0.5F

/* A candidate as its owner sends it; its code follows. */
typedef struct {
    uint64_t id;
    uint32_t cell;
    float norm, extra, scale;
} coded_row;

size_t coded_row_bytes(const model *m);
void coded_row_write(const model *m, const page *p, size_t row, coded_row *out);

typedef struct {
    const model *model;
    const estimator *estimator;
    bool code_queries; /* the paper's two-sided estimators, where otherwise the MLE is one-sided */
    bool scan_score;   /* the scan's linear estimate in place of any of them */
} rerank_rules;

/* One thread's space, which keeps the query's residual from the last cell. */
typedef struct {
    const rerank_rules *rules;
    const query_facts *facts;
    const void *point;
    uint32_t cell;
    float length;
    float *residual; /* scaled to a mean square of 1 */
    uint64_t *code;
} reranker;

void reranker_init(reranker *r, const rerank_rules *rules, pool *memory);
void reranker_start(reranker *r, const query_batch *batch, size_t query);
neighbor rerank(reranker *r, const coded_row *candidate);
/* The score and its standard error, from the squared distance of two points and its variance. `extra` is from
 * the candidate's record. */
neighbor estimate_from_distance(const model *m, const query_facts *query, float extra, double squared,
                                double variance);

/* The scan's cut-off that matches a limit on final keys. */
float scan_cutoff(const model *m, const query_facts *facts, float limit);

#endif
