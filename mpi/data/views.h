/* The data of a search, as the search sees them. Scores are computed in float32, so wider values that lie far
 * from the origin are first moved to it, which changes no distance. */
#ifndef DIBIT_MPI_DATA_VIEWS_H
#define DIBIT_MPI_DATA_VIEWS_H

#include "data/data.h"

/* Starts as {0}, and must not move once opened. */
typedef struct {
    dibit_data *rows, *queries; /* the given ones, or those below */
    dibit_data copies[2];       /* they borrow all but the columns in `changed` */
    column changed[2];
    double *offset; /* [dimension], or NULL */
    pool memory;
} data_views;

typedef enum {
    VIEW_TO_SEARCH,
    VIEW_TO_TRAIN /* the offset is one that a model can store as its mean */
} view_purpose;

/* Collective. `queries` may be `rows`. Warns where float32 cannot tell the rows apart even so. */
dibit_status views_open(job *j, dibit_data *rows, dibit_data *queries, view_purpose purpose, data_views *v);
/* Local. Appends other rows of the same dimension to `out`, as the searched rows are seen. */
dibit_status views_append(const data_views *v, const row_block *rows, row_block *out);
/* Local. Safe on {0}. */
void views_close(data_views *v);

#endif
