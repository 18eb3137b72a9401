/* Exact neighbours of sampled rows, against which recall is measured. */
#ifndef DIBIT_SEARCH_TRUTH_H
#define DIBIT_SEARCH_TRUTH_H

#include "base/neighbor.h"

enum { TRUTH_ROWS = 512, TRUTH_DEPTH = 100 };

/* An index without vectors keeps a few rows and their true neighbours, so that it can still measure recall.
 * The same on every rank. Starts as {0}. */
typedef struct {
    row_block rows; /* in the data's own shape; at most TRUTH_ROWS */
    buffer ids;     /* uint64_t [rows.count] */
    buffer
        neighbors; /* neighbor [rows.count][TRUTH_DEPTH], best first, with plain keys, padded with NO_ROW */
} truth_sample;

static inline void truth_sample_free(truth_sample *w)
{
    rows_free(&w->rows);
    buffer_free(&w->ids);
    buffer_free(&w->neighbors);
}

#endif
