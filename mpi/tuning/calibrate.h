/* From the recall that was asked for to a plan that reaches it, and the recall that the plan then has. */
#ifndef DIBIT_MPI_CALIBRATE_H
#define DIBIT_MPI_CALIBRATE_H

#include "query/outline.h"
#include "tuning/recall.h"

/* With fewer queries that have a true pair, a sample says too little. */
enum { FEWEST_ANSWERED = 20, STAND_IN_TOP = 3 };

/* Where samples can come from. */
typedef struct {
    column *queries; /* the vectors that will be searched for; NULL where they are not known */
    column *rows;    /* the searched rows' vectors; NULL where the index keeps none */
    const truth_sample *truth;
    uint64_t query_count;  /* UINT64_MAX where it is not known */
    column *coded_queries; /* the index's own records, where it is joined with itself and keeps no vectors */
    column *query_labels, *row_labels; /* needed for a match */
} sample_sources;

/* Local. The queries in each of the two samples. */
uint64_t recall_sample_size(const search_goal *goal, uint64_t query_count, double target);
/* Collective. Completes an outlined plan, tells the caller what falls short, and fills the report's plan and
 * recall. */
dibit_status calibrate(job *j, searcher *s, const search_goal *goal, const sample_sources *sources,
                       search_plan *plan);

/* Collective. Before a large search that has fallen back on comparing everything, says so, with its time. */
dibit_status announce_exact(job *j, searcher *s, const search_goal *goal, const query_source *source);

/* Whether a threshold is a distance between points, so that it limits which cells can hold a pair. */
static inline bool has_probe_radius(const model *m)
{
    return m->cell_count && m->metric != DIBIT_INNER_PRODUCT;
}

/* Collective. Raises what `options` leave free in the plan until the sample's recall is safely at `target`.
 * Switches to an exact search where that is allowed and cheaper. `reached` is false where recall stopped
 * rising first. */
dibit_status tune_plan(job *j, searcher *s, const recall_sample *sample, double target, bool may_be_exact,
                       search_plan *plan, bool *reached);
/* Collective. The same, but it leaves the plan as it is unless the target is reached for less than `ceiling`.
 */
dibit_status tune_plan_within(job *j, searcher *s, const recall_sample *sample, double target, double ceiling,
                              search_plan *plan, bool *reached);

/* Local. How far a sample's recall is from being safely at `target`; zero or less where it is. */
double recall_shortfall(const recall_measure *m, double target);

/* These tell the caller of the report's recall: what it was measured on, and what would reach the target. */
void explain_sample(const job *j, bool tuned, bool has_vectors, bool deeper_than_sample);
void explain_shortfall(const job *j, bool refined, bool has_vectors, bool hashed);

#endif
