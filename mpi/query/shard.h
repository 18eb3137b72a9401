/* Dealing out the searched rows. All rows stand in one order, by cell and then id, and each rank owns a run
 * of it. Neighbouring cells thus share a rank, and a heavy cell is split wherever the balance of work calls
 * for it. */
#ifndef DIBIT_MPI_SHARD_H
#define DIBIT_MPI_SHARD_H

#include "data/column.h"
#include "job/job.h"
#include "query/ghosts.h"
#include "search/queries.h"

/* Probing a cell costs about as much as scanning this many more rows. */
enum { PROBE_COST_IN_ROWS = 64 };

/* Rows to search for: vectors, or records of the searched model. */
typedef struct {
    column *rows;
    query_form form;
    column *labels; /* or NULL */
} query_source;

typedef struct {
    const model *model;
    row_layout owned;
    row_layout ghosts; /* query/ghosts.h */
    bool has_ghosts;
    model refitted;     /* the ghost rows' cells, where they have their own */
    uint64_t rows;      /* on all ranks, less those left out */
    size_t exact_bytes; /* of an average exact row; 0 without vectors */
    /* Counts of all ranks' rows. Each is NULL where no search needs it. */
    uint64_t *longer;       /* [LENGTH_CLASSES]: of each class or above, which bounds a product */
    uint64_t *term_rows;    /* [TERM_SLOTS]: that have each term */
    uint64_t *label_rows;   /* by two hashes of the label */
    bool sliced_bits;       /* the rows are bits, which the exact search takes by slices */
    bool spilled;           /* on some rank */
    bool has_room_to_refit; /* its cells, within the memory cap */
    uint64_t spare;         /* what every rank has left of the budget */
    pool memory;
} shard;

/* The memory of the arrays that every rank has for all cells. */
uint64_t shard_directory_bytes(const model *m);
/* The columns to load. */
typedef struct {
    column *records, *vectors, *labels; /* the last two may be NULL */
    bool postings, sliced_bits;
    bool deals_buckets; /* hash buckets go whole to their owners, as ghost rows */
} shard_columns;

/* Collective. A sample of `queries` tells how much each cell will be searched; NULL
 * is for an exact search, which reads all rows alike. `s` must not move afterwards. */
dibit_status shard_load(job *j, const model *m, const shard_columns *from, const query_source *queries,
                        uint64_t budget, shard *s);
/* Collective. Deals the ghost rows out. Their memory comes off what is spare. */
dibit_status shard_take_ghosts(shard *s, ghost_maker *made);
/* Local. The rows that an exact search must look at, for a query of that length whose keys stay within
 * `limit`. */
uint64_t rows_long_enough(const shard *s, double length, float limit);
/* Local. Whether a label has so few rows that comparing a query with all of them costs less than a scan that
 * passes over the rest. */
bool is_rare_label(const shard *s, uint64_t label);
/* Safe on {0}. */
void shard_free(shard *s);

#endif
