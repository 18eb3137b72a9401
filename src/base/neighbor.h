/* A row in a list of neighbours, and the order of such lists. */
#ifndef DIBIT_BASE_NEIGHBOR_H
#define DIBIT_BASE_NEIGHBOR_H

#include "base/rows.h"

#define NO_ROW UINT64_MAX

typedef struct {
    uint64_t id;
    float key;   /* base/scores.h */
    float error; /* the standard error of an estimate, else 0 */
} neighbor;

static inline bool neighbor_before(const neighbor *a, const neighbor *b)
{
    return a->key < b->key || (a->key == b->key && a->id < b->id);
}

#endif
