#include "join/leaf.h"

#include "base/memory.h"
#include "kernels/kernels.h"

static void fetch_members(const leaf_join *how, const leaf_side *members, size_t first, size_t end)
{
    end = min_size(end, members->count);
    for (size_t i = first; i < end; i++) fetch_bytes(members->points[i], point_bytes(how->stride));
}

/* A panel of members stays in the first cache while the queries stream past it. */
uint64_t join_leaf(const leaf_join *how, const leaf_side *queries, const leaf_side *members)
{
    const tile_kernels *tile = kernels()->tile;
    const bool symmetric = queries->points == members->points;
    if (!queries->count || members->count <= symmetric) return 0;
    tile_hit hits[PANEL_HITS];
    fetch_members(how, members, 0, PANEL_ROWS);
    for (size_t member = 0; member < members->count; member += PANEL_ROWS) {
        const tile_panel panel = {how->tile, min_size(PANEL_ROWS, members->count - member), how->stride,
                                  members->cutoffs + member};
        const size_t end = min_size(symmetric ? member + panel.count - 1 : SIZE_MAX, queries->count);
        tile->pack(members->points + member, panel.count, how->stride, how->tile);
        const size_t step = divide_up(PANEL_ROWS, divide_up(max_size(end, 1), PANEL_QUERIES));
        for (size_t query = 0, next = member + PANEL_ROWS; query < end;
             query += PANEL_QUERIES, next += step) {
            fetch_members(how, members, next, min_size(next + step, member + 2 * PANEL_ROWS));
            const ptrdiff_t diagonal = symmetric ? (ptrdiff_t)query - (ptrdiff_t)member : -PANEL_ROWS;
            const size_t found = tile->hits(&panel, queries->points + query, queries->cutoffs + query,
                                            min_size(PANEL_QUERIES, end - query), diagonal, hits);
            if (found) how->read(how->context, query, member, hits, found);
        }
    }
    return queries->count * members->count - (symmetric ? queries->count * (queries->count + 1) / 2 : 0);
}
