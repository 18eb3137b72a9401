/* Sparse rows meet their neighbours through their rarer terms. A query takes those that weigh most for the
 * postings they cost, and the sum over them alone chooses its candidates. This is the prefix filter of
 * Bayardo, Ma and Srikant, "Scaling Up All Pairs Similarity Search", cut short by calibration. */
#ifndef DIBIT_SEARCH_TERMS_H
#define DIBIT_SEARCH_TERMS_H

#include "search/pages.h"
#include "tables/sweep.h"

/* A plan's probes are so many postings each. Terms share the slots in which their rows are counted. */
enum { POSTINGS_FOR_A_PROBE = 256, MOST_TERM_PROBES = 1 << 22, TERM_SLOTS = 1 << 18 };

typedef struct {
    size_t count;
    uint64_t postings;  /* that they have on all ranks */
    float rest, length; /* of the terms that were not chosen, and of all */
} chosen_terms;

/* Leaves the chosen terms at the start of `out`, as dibit_entry. `term_rows` is [TERM_SLOTS]. */
dibit_status choose_terms(dibit_metric metric, const exact_row *query, const uint64_t *term_rows,
                          uint64_t most_postings, uint64_t least_postings, buffer *out, chosen_terms *chosen);
/* Offers a page's rows to a query whose point is its chosen terms, and returns the postings read. A key is
 * minus the sum, plus the query's tail times the row's length. So that no list is short, the first `fill`
 * rows are offered even if they share no term. `dots` has a zero for each row, before and after. */
uint64_t scan_terms(const sweep_rules *rules, const page *p, size_t fill, routed_query *query, float *dots);

#endif
