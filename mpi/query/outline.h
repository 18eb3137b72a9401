/* The part of a search's plan that follows from the options alone. Calibration completes it. All calls are
 * local. */
#ifndef DIBIT_MPI_QUERY_OUTLINE_H
#define DIBIT_MPI_QUERY_OUTLINE_H

#include "query/search.h"

/* For a threshold that no sample can tune. */
#define SAFE_ERROR_MARGIN 3.0F
#define SAFE_PROBE_RADIUS 3.0F

/* Where the MLE re-ranks before an exact pass, the share of the candidates beyond T that it lets through. */
#define RERANKED_SHARE 0.6

/* Whether the search is the paper's as printed, which no recall tunes. */
static inline bool as_printed(const dibit_options *o, const model *m)
{
    return m->preset == DIBIT_PRESET_PAPER && o->recall == 0;
}

/* The stages that the options call for, and the probes and depth if they are given. */
dibit_status outline_plan(const dibit_options *options, const model *m, bool has_vectors,
                          const search_goal *goal, search_plan *plan);

/* Sets the depth, and what follows from it. */
void set_depth(uint32_t top, uint32_t depth, search_plan *plan);

#endif
