/* The end of a top-T join: the head of each list gets its final scores, once. The codes give way to the
 * members' vectors, as many at a time as there is room for. */
#ifndef DIBIT_MPI_JOIN_FINISH_H
#define DIBIT_MPI_JOIN_FINISH_H

#include "join/found.h"
#include "join/store.h"

typedef struct {
    size_t least,
        most; /* the entries of a list that are scored; between them, those that may be in its top T */
    float limit;
} finish_rules;

/* Collective. Fills found->scores, releases the codes and closes the store. Gives this rank's number of
 * scores. */
dibit_status finish_lists(found_store *found, node_store *store, const finish_rules *rules, uint64_t *scored);

#endif
