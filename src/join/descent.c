#include "join/descent.h"

#include "join/pairs.h"
#include "kernels/kernels.h"

void start_circle(circle_shape shape, tile_entry *list, tile_entry *forward)
{
    for (size_t i = 0; i < shape.forward; i++) {
        forward[i] = list[i];
        list[i] &= ~(tile_entry)ENTRY_NEW;
    }
}

/* Rows that rank the target highly come first, so that a row which nobody lists still enters some circles. */
static tile_entry reverse_entry(const reverse_edge *edge)
{
    const uint64_t id = entry_id(edge->entry);
    const float order = (float)(edge->target & 0xff) + 1 + row_chance(id, edge->entry);
    return entry_of_key(order) | id << 1 | (edge->entry & ENTRY_NEW);
}

void add_reverse_edges(circle_shape shape, const tile_entry *forward, const tile_lists *reverse,
                       uint64_t first, const reverse_edge *edges, size_t count)
{
    enum { BATCH = 128, AHEAD = 24 };
    for (size_t next = 0; next < count;) {
        uint32_t taken[BATCH] = {0};
        tile_offer offers[BATCH];
        size_t kept = 0;
        for (const size_t end = min_size(next + BATCH, count); next < end; next++) {
            const size_t ahead = (edges[min_size(next + AHEAD, count - 1)].target >> 8) - first,
                         circle = (edges[next].target >> 8) - first;
            __builtin_prefetch(&forward[(ahead + 1) * shape.forward - 1]);
            taken[kept] = (uint32_t)next;
            /* Otherwise the two rows list each other. */
            kept += edges[next].entry >> 1 > forward[(circle + 1) * shape.forward - 1] >> 1;
        }
        for (size_t i = 0; i < kept; i++) {
            offers[i] = (tile_offer){reverse_entry(&edges[taken[i]]),
                                     (uint32_t)((edges[taken[i]].target >> 8) - first), 0};
            fetch_bytes(list_at(reverse, offers[i].list), shape.reverse * sizeof *forward);
            __builtin_prefetch(&reverse->locks[offers[i].list]);
        }
        kernels()->tile->insert(reverse, offers, kept, &(float){0});
    }
}

size_t circle_members(circle_shape shape, const tile_entry *forward, const tile_entry *reverse,
                      uint64_t *members, size_t *fresh)
{
    uint64_t old[MOST_CIRCLE + 1];
    size_t old_count = 0, count = 0;
    for (size_t i = 0; i < shape.forward + shape.reverse; i++) {
        const tile_entry entry = i < shape.forward ? forward[i] : reverse[i - shape.forward];
        members[count] = old[old_count] = entry_id(entry) << 1 | HAS_LIST;
        count += entry & ENTRY_NEW;
        old_count += !(entry & ENTRY_NEW) & (entry_id(entry) != NO_ENTRY_ID);
    }
    memcpy(members + count, old, old_count * sizeof *old);
    *fresh = count;
    return count && count + old_count > 1 ? count + old_count : 0;
}

void fetch_circle(const join_worker *w, const uint64_t *members, size_t count)
{
    const side_store *store = &w->store->sides[MEMBERS];
    const size_t bytes = code_bytes(w->rules->space);
    for (size_t i = 0; i < count; i++) {
        const size_t slot = store_slot(store, members[i] >> 1);
        fetch_bytes(store->codes + slot * bytes, bytes);
        __builtin_prefetch(list_at(&w->store->lists, slot + 1) - 1);
    }
}

void join_circle(join_worker *w, const uint64_t *members, size_t count, size_t fresh)
{
    row_set set;
    if (!count || !open_task(w, &(bucket_task){.members = members, .count = count}, &set)) return;
    set.asking = fresh;
    score_set(w, &set);
}
