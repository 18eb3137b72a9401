/* Dealing out the searched rows. All rows stand in one order, by cell and then id, and each rank owns a run
 * of it. Neighbouring cells thus share a rank, and a heavy cell is split wherever the balance of work calls
 * for it. */
#ifndef DIBIT_MPI_SHARD_H
#define DIBIT_MPI_SHARD_H

#include "data/column.h"
#include "job/job.h"
#include "search/pages.h"
#include "search/queries.h"

/* A routed query to a cell costs about as much as scanning this many more rows. */
enum { PROBE_COST_IN_ROWS = 64 };

/* Rows to search for: vectors, or records of the searched model. */
typedef struct {
    column *rows;
    query_form form;
    column *labels; /* or NULL */
} query_source;

typedef struct {
    const model *model;
    page_set pages;
    uint64_t rows;         /* on all ranks, less those left out */
    uint64_t *cell_starts; /* [cells + 1], in the order of all rows */
    uint64_t *rank_starts; /* [ranks + 1] */
    uint32_t (*owners)[2]; /* [cells]: the first rank with rows of the cell, and the one after the last */
    size_t exact_bytes;    /* of an average exact row; 0 without vectors */
    uint64_t *longer; /* [LENGTH_CLASSES]: the rows of each class or above, where that bounds a product; else
                         NULL */
    uint64_t
        *term_rows; /* [TERM_SLOTS]: the rows that have each term, where pages have postings; else NULL */
    uint64_t *label_rows; /* counts by two hashes of the label, where pages have labels; else NULL */
    bool spilled;         /* on some rank */
    uint64_t spare;       /* what every rank has left of the budget */
    pool memory;
} shard;

/* The memory of the arrays that every rank has for all cells. */
uint64_t shard_directory_bytes(const model *m);
/* The columns to load. */
typedef struct {
    column *records, *vectors, *labels; /* the last two may be NULL */
    bool postings;
} shard_columns;

/* Collective. A sample of `queries` tells how much each cell will be searched; NULL
 * is for an exact search, which reads all rows alike. `s` must not move afterwards. */
dibit_status shard_load(job *j, const model *m, const shard_columns *from, const query_source *queries,
                        uint64_t budget, shard *s);
/* Local. The rows that an exact search must look at, for a query of that length whose keys stay within
 * `limit`. */
uint64_t rows_long_enough(const shard *s, double length, float limit);
/* Local. Whether a label has so few rows that comparing a query with all of them costs less than a scan that
 * passes over the rest. */
bool is_rare_label(const shard *s, uint64_t label);
/* Safe on {0}. */
void shard_free(shard *s);

#endif
