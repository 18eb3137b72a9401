#include "search/long_list.h"

#include "search/row_set.h"
#include "tables/shortlist.h"

void sort_links(tile_link *links, size_t count)
{
    neighbor sorted[MOST_SET_ROWS];
    for (size_t i = 0; i < count; i++) sorted[i] = (neighbor){(uint32_t)links[i], link_key(links[i]), 0};
    neighbors_keep_best(sorted, count, 0);
    for (size_t i = 0; i < count; i++) links[i] = make_link(sorted[i].key, (uint32_t)sorted[i].id);
}

static size_t drop_repeats(tile_link *links, size_t count)
{
    row_set seen;
    size_t kept = 0;
    row_set_start(&seen, count);
    for (size_t i = 0; i < count; i++) {
        uint32_t *slot = row_set_slot(&seen, (uint32_t)(links[kept] = links[i]));
        kept += *slot == NO_SET_ROW;
        *slot = (uint32_t)links[i];
    }
    return kept;
}

/* Keeps the best `least` and maybe more, up to `most`. Lowers the cut-off to match. */
static void cut_back(tile_link *list, size_t least, size_t most, float *cutoff)
{
    tile_link *links = list + 1;
    const size_t count = *list = drop_repeats(links, *list);
    if (count <= most) return;
    float keys[MOST_SET_ROWS];
    for (size_t i = 0; i < count; i++) keys[i] = link_key(links[i]);
    const float bound = *cutoff = select_bound(keys, count, least, most);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        links[kept] = links[i];
        kept += keys[i] <= bound;
    }
    if (kept > most) sort_links(links, kept);
    *list = min_size(kept, most);
}

void long_lists_add(const tile_offer *offers, size_t count, size_t depth)
{
    for (const tile_offer *offer = offers; offer < offers + count; offer++) {
        tile_link *list = offer->list;
        list[++*list] = offer->link;
        if (*list == 2 * depth - 1) cut_back(list, depth, depth + depth / 8, offer->cutoff);
    }
}

void long_list_finish(tile_link *list, size_t depth)
{
    cut_back(list, depth, depth, &(float){0});
    const size_t count = *list;
    memmove(list, list + 1, count * sizeof *list);
    list[count] = make_link(INFINITY, NO_LINKED_ROW);
}
