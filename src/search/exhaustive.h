/* Exact search: every query against every row of a page. A cheap bound rules out most pairs, and the rest
 * get their exact score, so the answer does not depend on how the bound was computed. */
#ifndef DIBIT_SEARCH_EXHAUSTIVE_H
#define DIBIT_SEARCH_EXHAUSTIVE_H

#include "kernels/hamming.h"
#include "search/pages.h"
#include "tables/sweep.h"

typedef struct {
    const exact_row *row;
    uint64_t label;
    float limit;  /* the worst key that may still be kept */
    buffer found; /* neighbor; in no order, and maybe more than `top` */
} exact_query;

typedef struct {
    exact_scoring scoring;
    uint32_t top;       /* 0 keeps all within the limit, while `room` lasts */
    atomic_llong *room; /* entries; below zero afterwards if the search is incomplete */
    pair_rule rule;
    uint32_t copy_limit;
    int threads;
    dibit_match match;
    bool bits; /* rows and queries are bytes of 0 or 1, under L2, and bits_are_sliced holds */
} exact_rules;

static inline bool bits_are_sliced(uint64_t dimension)
{
    return dimension <= MOST_SLICED_PROJECTIONS;
}

/* The memory that a search takes beside its queries' own share, which is about a byte for each dimension.
 */
size_t exhaustive_bytes(row_shape shape);
/* Reads the page's vectors and codes. */
dibit_status search_exhaustively(const exact_rules *rules, const page *p, exact_query *queries, size_t count);

/* For the implementations: scores a pair and keeps it if it is good enough. */
void exact_offer(const exact_rules *rules, exact_query *s, const page *p, size_t row, float *spare);
dibit_status search_dense(const exact_rules *rules, const page *p, exact_query *queries, size_t count);
dibit_status search_bits(const exact_rules *rules, const page *p, exact_query *queries, size_t count);
dibit_status search_sparse(const exact_rules *rules, const page *p, exact_query *queries, size_t count);

#endif
