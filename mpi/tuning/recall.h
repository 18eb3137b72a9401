/* Measuring recall on a sample of queries whose exact answers are known. Every call is collective. */
#ifndef DIBIT_MPI_RECALL_H
#define DIBIT_MPI_RECALL_H

#include "query/search.h"
#include "search/truth.h"

/* Each rank holds its share of the sample. Starts as {0}. */
typedef struct {
    search_goal goal;
    row_block rows, labels;
    query_form form;
    buffer ids;                     /* uint64_t */
    buffer truth;                   /* neighbor: each query's nearest, maybe not all of them, by id */
    buffer facts;                   /* for each query, where its truth lies */
    uint64_t size, pairs, answered; /* over all ranks: queries, true pairs, queries that have any */
    uint64_t compared;              /* over all ranks: the rows that their lengths leave to an exact search */
} recall_sample;

/* Where ranks share a sample these are whole numbers, so that their sums do not depend on how. */
typedef struct {
    double found, wanted, found_squared, product, wanted_squared, probes, answered;
    double rows_found, rows_wanted; /* the queries that have any pair */
    double candidates;              /* that went on from the scan */
} recall_tallies;

typedef struct {
    double recall, error; /* the share of true pairs found, and its standard error; NAN without pairs */
    double low, high;     /* the 95% interval */
    double probes;        /* buckets probed by the average query */
    recall_tallies sums;
} recall_measure;

/* Draws `size` rows and searches for them exactly. Of `parts` samples of one size, each `part` has other
 * rows. */
dibit_status sample_queries(searcher *s, const search_goal *goal, column *vectors, column *labels,
                            uint64_t size, unsigned part, unsigned parts, recall_sample *sample);
/* Searches exactly for a sample whose goal, rows and ids are set. */
dibit_status sample_search(searcher *s, recall_sample *sample);
/* Adds the queries of `more`. */
dibit_status sample_extend(team *t, recall_sample *sample, const recall_sample *more);
/* Deals a sample of one part into the two that `parts` 2 would give. One exact search costs less than two. */
dibit_status sample_split(team *t, const recall_sample *whole, recall_sample halves[2]);
/* Draws from an index's ground-truth sample, for top-T up to its depth. Where the real queries are `records`,
 * the sample's are too, since a code finds less than its vector does. */
dibit_status sample_stored_truth(searcher *s, const search_goal *goal, const truth_sample *w, column *records,
                                 unsigned part, unsigned parts, recall_sample *sample);
dibit_status measure_recall(searcher *s, const recall_sample *sample, const search_plan *plan,
                            recall_measure *measure);
/* Local. Counts a query that has `wanted` true pairs. */
void tally_query(recall_tallies *t, double found, double wanted, double weight);
/* Of the queries that have a true pair, the share for which one was found. */
static inline double recall_by_rows(const recall_measure *m)
{
    return m->sums.rows_found / m->sums.rows_wanted;
}

/* Local. Pools the recall of another sample into `total`. */
void measure_add(recall_measure *total, const recall_measure *more);
/* Local. */
void sample_free(recall_sample *sample);

#endif
