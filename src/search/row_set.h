/* A small set of row numbers, by linear probing. */
#ifndef DIBIT_SEARCH_ROW_SET_H
#define DIBIT_SEARCH_ROW_SET_H

#include <stdbool.h>
#include <string.h>

#include "base/sizes.h"

#define NO_SET_ROW UINT32_MAX

enum { MOST_SET_ROWS = 2048 };

typedef struct {
    int shift;
    uint32_t mask, slots[4 * MOST_SET_ROWS];
} row_set;

/* Empties the set, for up to `count` rows. */
static inline void row_set_start(row_set *s, size_t count)
{
    s->shift = __builtin_clz((uint32_t)(4 * max_size(count, 1) - 1));
    s->mask = UINT32_MAX >> s->shift;
    memset(s->slots, 0xff, (s->mask + 1) * sizeof *s->slots);
}

/* The slot that holds the row, or the empty one that would. */
static inline uint32_t *row_set_slot(row_set *s, uint32_t row)
{
    uint32_t at = row * 0x9e3779b9U >> s->shift;
    while ((s->slots[at] != row) & (s->slots[at] != NO_SET_ROW)) at = (at + 1) & s->mask;
    return &s->slots[at];
}

#endif
