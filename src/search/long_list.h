/* A row's best links, where they are too many to keep sorted. They are appended behind their count, repeats
 * and all, and cut back when the room is full. */
#ifndef DIBIT_SEARCH_LONG_LIST_H
#define DIBIT_SEARCH_LONG_LIST_H

#include <stdbool.h>

#include "kernels/tile.h"

enum { MOST_LIST_DEPTH = 1024 };

#define NO_LINKED_ROW UINT32_MAX

static inline bool is_long_list(size_t depth)
{
    return depth > 6 * LINK_BLOCK;
}

/* The links from one row's list to the next. */
static inline size_t list_pitch(size_t depth)
{
    return list_room(is_long_list(depth) ? 2 * depth : depth);
}

/* As the kernels' `insert`. A list starts with a count of 0. */
void long_lists_add(const tile_offer *offers, size_t count, size_t depth);
/* Leaves the best `depth` at the list's start, in no order, and NO_LINKED_ROW after them. */
void long_list_finish(tile_link *list, size_t depth);
void sort_links(tile_link *links, size_t count);

#endif
