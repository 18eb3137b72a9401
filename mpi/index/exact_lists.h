/* The exact neighbours of a few rows, which every rank holds, from one reading of a column. */
#ifndef DIBIT_MPI_INDEX_EXACT_LISTS_H
#define DIBIT_MPI_INDEX_EXACT_LISTS_H

#include "data/data.h"
#include "tables/sweep.h"

typedef struct {
    dibit_metric metric;
    pair_rule rule;
    uint32_t depth;    /* of a list; at most TRUTH_DEPTH */
    uint64_t first_id; /* of the column's first row */
} list_rules;

/* Collective. Fills `w` with the usable rows of a sample of `size`, and empty lists. */
dibit_status draw_listed_rows(job *j, const list_rules *rules, column *vectors, uint64_t seed, uint64_t size,
                              truth_sample *w);
/* Collective. Offers the rows of `vectors` to the lists. */
dibit_status offer_to_lists(job *j, const list_rules *rules, column *vectors, truth_sample *w);

#endif
