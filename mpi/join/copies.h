/* Equal rows would share every leaf, at the square of their number. They tie in every score, so the first few
 * stand for the rest, which stay at home. */
#ifndef DIBIT_MPI_JOIN_COPIES_H
#define DIBIT_MPI_JOIN_COPIES_H

#include "join/found.h"

typedef struct {
    uint32_t kept;      /* of each set of equal rows; 0 keeps all, and only counts them */
    uint32_t answers;   /* each of the rest gets so many of those as its neighbours */
    float key;          /* of two equal rows */
    bool for_first;     /* the answer is given to the first row instead, and names the later one */
    found_store *found; /* for the answers */
    uint64_t memory;
} copy_rules;

/* Collective. Marks the surplus rows, and gives the size of the largest set. The rows' hashes go. */
dibit_status set_copies_aside(join_rows *rows, const copy_rules *rules, uint64_t *largest);

#endif
