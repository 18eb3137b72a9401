/* A row's list: the best entries of all that it was offered, whatever their order and their repeats. */
#ifndef DIBIT_JOIN_LISTS_H
#define DIBIT_JOIN_LISTS_H

#include "base/neighbor.h"
#include "kernels/tile.h"

enum {
    MOST_JOINED_TOP = 2048,
    MOST_LIST_DEPTH = 4096,
    SHORT_LIST = 6 * LIST_BLOCK /* a longer one takes its offers in sorted runs, and not one by one */
};

static inline void clear_lists(tile_entry *entries, size_t count)
{
    for (size_t i = 0; i < count; i++) entries[i] = no_entry();
}

static inline size_t list_length(const tile_entry *list, size_t depth)
{
    while (depth && entry_id(list[depth - 1]) == NO_ENTRY_ID) depth--;
    return depth;
}

static inline bool has_news(const tile_entry *list, size_t depth)
{
    tile_entry any = 0;
    for (size_t place = 0; place < depth; place++) any |= list[place];
    return any & ENTRY_NEW;
}

/* The key that an entry must not exceed to enter a shared list. */
static inline float list_cutoff(const tile_lists *lists, size_t list)
{
    return entry_key(__atomic_load_n(list_at(lists, list + 1) - 1, __ATOMIC_RELAXED));
}

/* `spare` has room for as many. */
void sort_entries(tile_entry *entries, size_t count, tile_entry *spare);
/* Merges sorted, distinct entries into a list. One that it has already stays as it is. `spare` has room for a
 * list. */
void merge_entries(tile_entry *list, size_t depth, const tile_entry *added, size_t count, tile_entry *spare);

/* A pair with its final score, on its way to the row whose neighbour it is. Checkpoints hold these. */
typedef struct {
    uint64_t row;
    uint64_t packed; /* 1 + the neighbour's id, under 16 bits of the standard error */
    float key, unused;
} found_pair;

static inline found_pair make_pair(uint64_t row, const neighbor *n)
{
    uint32_t error;
    memcpy(&error, &n->error, sizeof error);
    return (found_pair){row, (uint64_t)((error + 0x4000) >> 15) << 48 | (n->id + 1), n->key, 0};
}

static inline neighbor pair_neighbor(const found_pair *pair)
{
    neighbor made = {.id = (pair->packed & (MAX_ROWS - 1)) - 1, .key = pair->key};
    const uint32_t error = (uint32_t)(pair->packed >> 48) << 15;
    memcpy(&made.error, &error, sizeof error);
    return made;
}

#endif
