/* The rows that one rank searches, ordered by cell and id. A row's place is its number in that order. They
 * are cut into pages, which stay in memory if they all fit, and otherwise come from scratch one at a time. */
#ifndef DIBIT_SEARCH_PAGES_H
#define DIBIT_SEARCH_PAGES_H

#include "base/bins.h"
#include "coding/model.h"
#include "search/postings.h"

typedef enum { PAGE_CODES = 1, PAGE_VECTORS = 2, PAGE_POSTINGS = 4 } page_part;
enum { PAGE_PARTS = 3 };

typedef struct {
    uint32_t first, count; /* places */
    uint32_t first_cell, end_cell;

    /* PAGE_CODES. */
    uint64_t *slices; /* beside hash tables, the codes again as in kernels/hamming.h; or NULL */
    uint64_t *labels; /* or NULL */
    uint64_t *ids, *codes;
    float *norms, *extras, *scales;
    uint32_t *cells;
    uint32_t *copies;          /* the number of equal rows earlier in the page */
    uint32_t *owned_positions; /* of ghost rows; else NULL */
    uint32_t *keys;            /* of ghost rows in hash tables: [count][tables], rising; else NULL */
    uint32_t *buckets;         /* tables/buckets.h */

    /* PAGE_VECTORS: exact rows of one width, or where that is 0, a table of offsets and then the rows. */
    const uint8_t *vectors;
    size_t vector_width;
    const uint32_t *picks; /* NULL; or, of a page made of another's vectors, their rows there */

    const postings *postings; /* PAGE_POSTINGS */

    buffer parts[PAGE_PARTS];
    uint64_t offsets[PAGE_PARTS], sizes[PAGE_PARTS]; /* in scratch */
} page;

/* What names a row in a shortlist. */
static inline uint32_t page_place(const page *p, size_t row)
{
    return p->owned_positions ? p->owned_positions[row] : p->first + (uint32_t)row;
}

static inline const exact_row *page_row(const page *p, size_t row)
{
    if (p->picks) row = p->picks[row];
    return (const exact_row *)(p->vectors + (p->vector_width ? row * p->vector_width
                                                             : ((const uint64_t *)p->vectors)[row]));
}

/* A row on its way to a page: this head, its record padded to 8 bytes, then its exact row if vectors are
 * kept. A ghost row has there the position of the row that it copies, as a uint64_t. */
typedef struct {
    uint64_t id, label;
    uint32_t place, size; /* `size` counts the head too */
} page_entry;

/* What pages hold beside records. */
typedef struct {
    size_t exact_bytes; /* of an average exact row; 0 without vectors */
    bool labels, postings, tables;
    bool ghosts; /* the rows are copies of records, whose vectors lie with their owners */
} page_contents;

typedef struct {
    const model *model;
    page_contents has;
    bool spilled;
    row_shape shape; /* exact */
    size_t rows, page_rows, page_count;
    page *pages;
    uint64_t memory_bytes; /* what the set keeps in memory */

    spool_space space;
    spool store;
    buffer loaded[PAGE_PARTS];
    bins arriving;
    buffer hashes, keys; /* of the page being filled */
    pool memory;
} page_set;

/* The memory for one row. */
size_t page_row_bytes(const model *m, page_contents has);
/* Rows spill where they would take more than a share of `budget`. `set` must not move afterwards. */
dibit_status pages_open(page_set *set, const model *m, page_contents has, size_t rows, uint64_t budget,
                        const char *scratch);
/* Entries come in any order; every place gets one. */
dibit_status pages_add(page_set *set, const page_entry *entry);
dibit_status pages_seal(page_set *set);
/* Makes the named parts of a page readable, until the next call. */
dibit_status pages_fetch(page_set *set, size_t index, unsigned parts, const page **out);
/* Safe on {0}. */
void pages_close(page_set *set);

#endif
