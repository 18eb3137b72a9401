/* The neighbours that buckets find, and a row's list of the best so far.
 *
 * A list is ordered by a rank key: the pair's key, or its tile key where that is worse, which is seldom. A
 * bucket that is told a row's last rank key can then pass over every pair whose tile key is worse, and
 * provably changes nothing. So the order of buckets, which follows the ranks and the memory cap, leaves no
 * trace. */
#ifndef DIBIT_SEARCH_CANDIDATES_H
#define DIBIT_SEARCH_CANDIDATES_H

#include <string.h>

#include "base/sizes.h"
#include "search/truth.h"

enum { MOST_JOINED_TOP = 256 };

typedef struct {
    uint64_t packed; /* 1 + the row's id, under 16 bits of its standard error; 0 is no row */
    float key, rank_key;
} candidate;

/* A candidate on its way to the row whose neighbour it is. */
typedef struct {
    uint64_t row;
    candidate candidate;
} found_pair;

static inline candidate make_candidate(const neighbor *n, float rank_key)
{
    uint32_t error;
    memcpy(&error, &n->error, sizeof error);
    return (candidate){(uint64_t)((error + 0x4000) >> 15) << 48 | (n->id + 1), n->key, rank_key};
}

static inline uint64_t candidate_id(const candidate *c)
{
    return (c->packed & (MAX_ROWS - 1)) - 1;
}

static inline neighbor candidate_neighbor(const candidate *c)
{
    neighbor made = {.id = candidate_id(c), .key = c->key};
    const uint32_t error = (uint32_t)(c->packed >> 48) << 15;
    memcpy(&made.error, &error, sizeof error);
    return made;
}

static inline bool candidate_before(const candidate *a, const candidate *b)
{
    return a->rank_key < b->rank_key || (a->rank_key == b->rank_key && candidate_id(a) < candidate_id(b));
}

/* A list has `top` places, of which the unused ones are zeros. Merges into it the first of `pairs` and all
 * that follow in order for the same row, and returns their number. */
size_t merge_candidates(candidate *list, size_t top, const found_pair *pairs, size_t count);

#endif
