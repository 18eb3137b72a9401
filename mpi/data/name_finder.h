/* Finds a row by its name without reading all the names each time. */
#ifndef DIBIT_MPI_NAME_FINDER_H
#define DIBIT_MPI_NAME_FINDER_H

#include "data/column.h"

/* Starts as {0}. Each rank keeps a short hash of each name in an even share of the rows. */
typedef struct {
    buffer tags;
    bool filled;
    row_block names;
} name_finder;

/* What a rank will hold, from the first search on. */
uint64_t name_finder_bytes(const column *names);
/* Collective. The first row called `name` that is not `removed`, or UINT64_MAX. */
dibit_status find_name(name_finder *finder, column *names, const id_set *removed, const char *name,
                       uint64_t *id);
void name_finder_free(name_finder *finder);

#endif
