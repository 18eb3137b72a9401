/* A root's candidates, where they come from a graph rather than a scan. */
#include <string.h>

#include "join/graph.h"
#include "query/search_steps.h"

static size_t owner_of(const searcher *s, uint64_t position)
{
    size_t rank = 0;
    for (size_t span = (size_t)s->team->size; span > 1; span -= span / 2)
        rank += s->shard->rank_starts[rank + span / 2] <= position ? span / 2 : 0;
    return rank;
}

/* Writes the letters that the links' owners would have sent. */
static bool sort_by_owner(searcher *s, uint32_t slot, node_link *links, size_t count)
{
    while (count && links[count - 1] == NO_LINK) count--;
    for (size_t first = 0, end = 0; first < count; first = end) {
        const size_t rank = owner_of(s, link_position(links[first]));
        const uint64_t start = s->shard->rank_starts[rank], rows = s->shard->rank_starts[rank + 1] - start;
        for (size_t i = first; i < count; i++) {
            const node_link link = links[i];
            links[i] = links[end];
            links[end] = link;
            end += link_position(link) - start < rows;
        }
        letter *made = letter_add(&s->shortlisted.in[rank], slot, end - first, 8 * (end - first));
        if (!made) return false;
        uint32_t *places = letter_shortlist(made - 1).places;
        for (size_t i = first; i < end; i++) *places++ = (uint32_t)(link_position(links[i]) - start);
    }
    return true;
}

dibit_status take_links(searcher *s, dibit_status status)
{
    graph *g = s->plan->graph;
    const size_t depth = s->plan->depth;
    size_t count = s->queries.count, found = 0;
    uint64_t *ids = buffer_resize(&s->seekers, 2 * count * sizeof *ids);
    node_link *links = buffer_resize(&s->lists, count * depth * sizeof *links);
    if (status == DIBIT_OK && (!ids || !links)) status = out_of_memory();
    status = agree(s->team, status);
    if (status != DIBIT_OK) return status;

    uint64_t *entries = ids + count;
    for (size_t slot = 0; slot < count; slot++) ids[slot] = query_id(&s->queries, slot);
    status = spread_fetch(&g->directory, status, ids, count, 0, sizeof *entries, entries);
    for (size_t slot = 0; slot < count && status == DIBIT_OK; slot++)
        if (entries[slot]) ids[found++] = entries[slot] - 1;
    status = spread_fetch(&g->nodes, status, ids, found, 0, depth * sizeof *links, links);

    for (int rank = 0; rank < s->team->size; rank++) s->shortlisted.in[rank].size = 0;
    for (size_t slot = 0; slot < count && status == DIBIT_OK; slot++) {
        if (!entries[slot]) continue;
        if (!sort_by_owner(s, (uint32_t)slot, links, depth)) status = out_of_memory();
        links += depth;
    }
    return status == DIBIT_OK ? inbox_open(&s->shortlists, s->team, s->shortlisted.in, FROM_ALL, count)
                              : status;
}
