/* Keeping the smallest keys of a stream. Candidates are appended to a buffer, which is cut back when full; a
 * cut costs a few vectorised counting passes, far less than a heap's unpredictable branches. */
#ifndef DIBIT_TABLES_SHORTLIST_H
#define DIBIT_TABLES_SHORTLIST_H

#include "base/neighbor.h"
#include "kernels/select.h"

/* The buffer for the best `depth`: room to put off cuts, and for one more block of the scan. */
static inline size_t shortlist_capacity(size_t depth)
{
    return round_up(2 * depth + 64, 4);
}

/* A bound with at least `least` of the keys at or below it, and no more than `most` unless keys tie at the
 * bound. 1 <= least <= most < count. */
float select_bound(const float *keys, size_t count, size_t least, size_t most);
size_t count_below(const float *keys, size_t count, float bound);
/* Keeps the keys up to `bound`; where those are over `most`, drops the ties with the highest places. */
void shortlist_cut_at(shortlist *list, float bound, size_t most);
/* Keeps the best `least` by (key, place), and maybe more up to `most`; lowers the cut-off to match. */
void shortlist_cut(shortlist *list, size_t least, size_t most);

/* Sorts by (key, id) and returns how many stay: all where `top` is 0, else the best `top`. */
size_t neighbors_keep_best(neighbor *list, size_t count, size_t top);

#endif
