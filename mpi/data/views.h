/* The data of a search, as the search sees them: bits unpacked, or an offset taken off; and then only the
 * rows that take part, numbered from 0. So no engine knows of bits, removed rows or --allow. */
#ifndef DIBIT_MPI_DATA_VIEWS_H
#define DIBIT_MPI_DATA_VIEWS_H

#include "data/data.h"

enum { VIEWED_COLUMNS = 4 };

/* The copies borrow all but the columns made here. */
typedef struct {
    dibit_data *whole; /* the given data or `changed`: all the rows, under their own ids */
    dibit_data changed, chosen;
    column vectors, subsets[VIEWED_COLUMNS];
    id_set ids; /* of the rows that take part; empty where all do */
} data_view;

/* Starts as {0}, and must not move once opened. */
typedef struct {
    dibit_data *rows, *queries; /* what is searched, and for what */
    data_view sides[2];
    const data_view *of_rows, *of_queries;
    double *offset; /* [dimension], or NULL */
    uint64_t bits;  /* in a row, under the Hamming distance; else 0 */
    pool memory;
} data_views;

typedef enum {
    VIEW_TO_SEARCH,
    VIEW_TO_TRAIN, /* the offset is one that a model can store as its mean */
    VIEW_TO_CODE   /* with no offset */
} view_purpose;

/* Collective. `queries` may be `rows`. The job's metric is settled (data/compatible.h). */
dibit_status views_open(job *j, dibit_data *rows, dibit_data *queries, view_purpose purpose, data_views *v);
/* Local. Appends other rows of the same dimension to `out`, as the searched rows are seen. */
dibit_status views_append(const data_views *v, const row_block *rows, row_block *out);
/* Local. Safe on {0}. */
void views_close(data_views *v);

/* A viewed row's own id; and for the place after the last, the count of all rows. */
static inline uint64_t own_id(const data_view *view, uint64_t place)
{
    return !view->ids.count          ? place
           : place < view->ids.count ? id_set_at(&view->ids, place)
                                     : view->whole->row_count;
}

/* The viewed rows whose own ids are below `id`. */
static inline uint64_t viewed_place(const data_view *view, uint64_t id)
{
    return view->ids.count ? id_set_place(&view->ids, id) : id;
}

#endif
