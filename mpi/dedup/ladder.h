/* The thresholds that a survey tries, and what a sample's best matches say of each. It is local. */
#ifndef DIBIT_MPI_DEDUP_LADDER_H
#define DIBIT_MPI_DEDUP_LADDER_H

#include "base/neighbor.h"

enum { STEP_EXAMPLES = sizeof((dibit_survey_step){0}).examples / sizeof(dibit_example) };

/* A sampled row and its best match. */
typedef struct {
    uint64_t row;
    neighbor match;
} best_match;

/* Fills the steps of `s`, whose metric and counts of rows are set. Sorts `matches`, one for each sampled row.
 */
void fill_ladder(best_match *matches, dibit_survey *s);

#endif
