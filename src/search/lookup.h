/* What a rank does for the few candidates that survive the scan: it hands out their codes, or scores them
 * exactly. */
#ifndef DIBIT_SEARCH_LOOKUP_H
#define DIBIT_SEARCH_LOOKUP_H

#include "base/arena.h"
#include "search/pages.h"

typedef struct {
    const uint32_t *places;
    size_t count;
    const exact_row *query; /* for exact scores */
    void *out;              /* [count] coded rows, or neighbors */
} lookup;

/* With `scoring` NULL, writes codes. Each page is fetched once. */
dibit_status look_up(page_set *pages, const exact_scoring *scoring, const lookup *lookups, size_t count,
                     int threads, arena *step);

#endif
