/* Rows of a few dimensions are joined by a k-d tree in each bucket, which is exact there and needs no tiles.
 */
#ifndef DIBIT_JOIN_NARROW_H
#define DIBIT_JOIN_NARROW_H

#include "join/worker.h"

enum { WIDEST_NARROW = 4 };

static inline bool is_narrow(const join_space *s)
{
    return sharpens(s) && s->shapes[MEMBERS].dimension <= WIDEST_NARROW;
}

/* Fills the lists of a task's rows, as far as their top T and its ties. The store has whole rows. */
void join_narrow(join_worker *w, const row_set *set);

#endif
