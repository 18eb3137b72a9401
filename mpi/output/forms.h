/* Other forms of a search's lists. All is local. */
#ifndef DIBIT_MPI_OUTPUT_FORMS_H
#define DIBIT_MPI_OUTPUT_FORMS_H

#include "data/views.h"
#include "formats/write/writer.h"

/* Starts as {0}. */
typedef struct {
    buffer starts, ids, scores, errors;
    dibit_results results;
} result_form;

/* Each list, after its own row with `score`. */
dibit_status form_with_self(result_form *f, const dibit_results *lists, float score);
/* Each list's first entry, or else NO_MATCH. Adds to `*matched`. */
dibit_status form_as_matches(result_form *f, const dibit_results *lists, uint64_t *matched);
/* From the viewed rows to their own ids and scores, for the queries with the own ids `first` to `end`. Those
 * that took no part get an empty list, or in groups NO_MATCH. */
dibit_status form_restored(result_form *f, const data_views *v, const result_shape *shape,
                           const dibit_results *viewed, uint64_t first, uint64_t end);
/* The same for one entry, in place. `error` is NULL for an exact score. */
void restore_entry(const data_views *v, uint64_t *id, float *score, float *error);
void form_free(result_form *f);

#endif
