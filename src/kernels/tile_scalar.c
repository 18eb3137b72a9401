#include "kernels/tile.h"

static bool round_at(const float *values, size_t stride, float step, tile_point *out)
{
    int8_t *rounded = (int8_t *)(out + 1);
    const float inverse = 1 / step;
    int32_t sums[2] = {0}, squares[2] = {0};
    for (size_t d = 0; d < stride; d++) {
        rounded[d] = (int8_t)rintf(values[d] * inverse);
        sums[d / 2 % 2] += rounded[d];
        squares[d / 2 % 2] += rounded[d] * rounded[d];
    }
    *out = (tile_point){.step = step,
                        .offset = (float)(squares[0] + squares[1]) * step * step,
                        .sums = {(int16_t)sums[0], (int16_t)sums[1]}};
    return squares[0] <= INT16_MAX && squares[1] <= INT16_MAX;
}

static void round_point(const float *values, size_t stride, float range, tile_point *out)
{
    float lanes[POINT_LANES] = {0}, largest = 0, squares[2];
    for (size_t d = 0; d < stride; d++) {
        lanes[d % POINT_LANES] += values[d] * values[d];
        largest = fmaxf(largest, fabsf(values[d]));
    }
    fold_halves(lanes, squares);
    float step = first_step(largest, range, squares);
    while (!round_at(values, stride, step, out)) step /= SHORTER;
}

static void pack(const tile_point *const *points, size_t count, size_t stride, void *tile)
{
    for (size_t i = 0; i < count; i++)
        memcpy((char *)tile + i * point_bytes(stride), points[i], point_bytes(stride));
}

static const tile_point *point_at(const void *points, size_t index, size_t stride)
{
    return (const tile_point *)((const char *)points + index * point_bytes(stride));
}

static float key_of(const tile_point *a, const tile_point *b, size_t stride)
{
    const int8_t *left = (const int8_t *)(a + 1), *right = (const int8_t *)(b + 1);
    int32_t dot = 0;
    for (size_t d = 0; d < stride; d++) dot += left[d] * right[d];
    return fmaf(-(a->step * b->step), (float)dot, a->offset + b->offset);
}

static size_t list_hits(const tile_panel *panel, const tile_point *const *queries, const float *cutoffs,
                        size_t count, ptrdiff_t diagonal, tile_hit *hits)
{
    size_t found = 0;
    for (size_t q = 0; q < count; q++) {
        for (size_t member = 0; member < panel->count; member++) {
            if ((ptrdiff_t)member <= (ptrdiff_t)q + diagonal) continue;
            const float key = key_of(queries[q], point_at(panel->tile, member, panel->stride), panel->stride);
            if (key <= cutoffs[q] || key <= panel->cutoffs[member])
                hits[found++] = (tile_hit){key, (uint16_t)q, (uint16_t)member};
        }
    }
    return found;
}

static void list_nearest(const tile_panel *panel, const tile_point *centres, size_t centre_count,
                         size_t fanout, uint32_t *nearest)
{
    const uint32_t mask = centre_mask(centre_count);
    for (size_t member = 0; member < panel->count; member++) {
        union {
            float key;
            uint32_t bits;
        } best[MOST_FANOUT + 1], next;
        for (uint32_t centre = 0; centre < centre_count; centre++) {
            next.key = key_of(point_at(centres, centre, panel->stride),
                              point_at(panel->tile, member, panel->stride), panel->stride);
            next.bits = (next.bits & ~mask) | centre;
            size_t place = centre < fanout ? centre : fanout;
            for (; place && next.key < best[place - 1].key; place--) best[place] = best[place - 1];
            best[place] = next;
        }
        for (size_t i = 0; i < fanout && i < centre_count; i++)
            nearest[i * PANEL_ROWS + member] = best[i].bits;
    }
}

static void insert(const tile_lists *lists, tile_offer *offers, size_t count, float *cutoffs)
{
    const size_t depth = lists->depth;
    for (const tile_offer *offer = offers; offer < offers + count; offer++) {
        tile_entry *list = lock_list(lists, offer->list);
        size_t place = 0;
        while (place < depth && (list[place] | ENTRY_NEW) < (offer->entry | ENTRY_NEW)) place++;
        if (place < depth && (list[place] | ENTRY_NEW) != (offer->entry | ENTRY_NEW)) {
            for (size_t i = depth - 1; i > place; i--) list[i] = list[i - 1];
            list[place] = offer->entry;
            cutoffs[offer->place] = entry_key(list[depth - 1]);
        }
        unlock_list(lists, offer->list);
    }
}

const tile_kernels tile_scalar = {round_point, pack, list_hits, list_nearest, insert};
