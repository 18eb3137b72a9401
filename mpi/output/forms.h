/* Other forms of a search's lists. All is local. */
#ifndef DIBIT_MPI_OUTPUT_FORMS_H
#define DIBIT_MPI_OUTPUT_FORMS_H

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
void form_free(result_form *f);

#endif
