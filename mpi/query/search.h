/* One round of a search. Each rank is the root of its own batch of queries:
 *
 *   root                                   owners of the rows
 *   project, choose cells     queries ->   scan the probed cells or buckets
 *   keep the best of all   <- shortlists
 *   re-rank by MLE         <-> codes       (where the plan asks)
 *   merge the top T        <-> scores      score exactly (where the plan asks)
 *
 * With cells this is an inverted file (IVF), as in Jegou, Douze and Schmid, "Product Quantization for Nearest
 * Neighbor Search". Every cut keeps the best by key and then by the rows' common order, so ranks, threads and
 * batches leave no trace. */
#ifndef DIBIT_MPI_SEARCH_H
#define DIBIT_MPI_SEARCH_H

#include "query/searcher.h"

/* The memory of a searcher with no queries. */
uint64_t searcher_fixed_bytes(const model *m, uint32_t threads);
/* Collective. `s` must not move afterwards. */
dibit_status searcher_open(job *j, shard *rows, bool broadcast, searcher *s);
/* Frees what rounds keep between them. */
void searcher_release(searcher *s);
/* Safe on {0}. */
void searcher_close(searcher *s);

/* Collective. Fills s->last. Fails, rather than being crowded, where one query for each rank is too much. */
dibit_status search_round(searcher *s, const search_goal *goal, const search_plan *plan,
                          const query_rows *queries);

/* Gets a round's results, which are for the queries from `done` on. */
typedef dibit_status round_reader(void *context, const round_result *found, size_t done);
/* Collective. Searches for all of `queries`, in as many rounds as the budget calls for. */
dibit_status search_all(searcher *s, const search_goal *goal, const search_plan *plan,
                        const query_rows *queries, round_reader *read, void *context);

#endif
