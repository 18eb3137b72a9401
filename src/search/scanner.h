/* The first stage of every search: each query's best candidates among one rank's pages, judged by their
 * codes. */
#ifndef DIBIT_SEARCH_SCANNER_H
#define DIBIT_SEARCH_SCANNER_H

#include "estimate/estimator.h"
#include "search/pages.h"
#include "tables/sweep.h"

/* The caller sets the first group of fields and zeroes the rest. */
typedef struct {
    page_set *pages;
    const uint64_t *cell_starts; /* [cells + 1]: positions in the order of all ranks' rows */
    uint64_t first_position;     /* of this rank's place 0 */
    const estimator *estimator;  /* scores what hash tables retrieve */
    bool by_terms;
    int threads;
    void (*tick)(void *context); /* called now and then on the calling thread */
    void *context;

    uint64_t pairs; /* scored so far */
    buffer sorted, order, counts;
    buffer by_cell, spaces;
    pool memory;
} scanner;

/* The memory that scanning takes for each thread, whatever the queries. */
size_t scanner_thread_bytes(const model *m);
/* Fills the queries' lists, whose cut-offs are set. With a depth, their storage is taken from `lists`, which
 * has count x shortlist_capacity(depth) entries of 8 bytes; without, the caller frees each list's keys. */
dibit_status scan_queries(scanner *s, const sweep_rules *rules, routed_query *queries, size_t count,
                          void *lists);
void scanner_free(scanner *s);

#endif
