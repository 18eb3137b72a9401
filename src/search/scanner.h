/* The first stage of every search: each query's best candidates among one rank's pages, judged by their
 * codes. */
#ifndef DIBIT_SEARCH_SCANNER_H
#define DIBIT_SEARCH_SCANNER_H

#include "base/arena.h"
#include "estimate/estimator.h"
#include "search/pages.h"
#include "tables/sweep.h"

/* What is scanned. */
typedef struct {
    page_set *pages;
    const uint64_t *cell_starts; /* [cells + 1]: positions in the order of all ranks' rows */
    uint64_t first_position;     /* of this rank's place 0 */
    uint32_t first_key;          /* hash buckets below this one belong to other ranks */
    const estimator *estimator;  /* scores what hash tables retrieve */
    bool by_terms;
} scan_source;

/* The caller sets the first group of fields and zeroes the rest. */
typedef struct {
    int threads;
    void (*tick)(void *context); /* called now and then on the calling thread */
    void *context;

    uint64_t pairs; /* scored so far */
    buffer by_cell; /* cell_queries, one for each slice of the queries */
    struct thread_space *spaces;
    pool memory;
} scanner;

/* The memory that scanning takes for each thread, whatever the queries. */
size_t scanner_thread_bytes(const model *m);
/* Fills the queries' lists, whose cut-offs are set. With a depth, their storage is taken from `memory`;
 * without, the caller frees each list's keys. */
dibit_status scan_queries(scanner *s, const scan_source *source, const sweep_rules *rules,
                          routed_query *queries, size_t count, arena *memory);
void scanner_free(scanner *s);

#endif
