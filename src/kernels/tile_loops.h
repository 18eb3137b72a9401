/* The loops of tile.h, for every instruction set. A set's file includes vectors_ISA.h, defines what is used
 * here and not defined, and then includes this.
 *
 * A tile is blocks of WIDTH points. A block is columns of four bytes from each point: four columns of heads,
 * then the values plus LIFT. A patch is GROUP queries against up to BLOCKS blocks, summed in registers. */
#ifndef DIBIT_KERNELS_TILE_LOOPS_H
#define DIBIT_KERNELS_TILE_LOOPS_H

#include "kernels/tile.h"
#include "kernels/vectors.h"

enum { GROUP = 4, UNIT = 16, LANE_VECTORS = POINT_LANES / WIDTH, LIST_LANES = WIDTH / 2 };

/* Adding this leaves a small float's nearest integer in the low bits. */
#define ROUNDING 0x1.8p23F

typedef float key_row[PANEL_ROWS];

INLINE void fold_vectors(const floats vectors[LANE_VECTORS], float halves[2])
{
    float lanes[POINT_LANES];
    memcpy(lanes, vectors, sizeof lanes);
    fold_halves(lanes, halves);
}

INLINE bool round_at(const float *values, size_t stride, float step, tile_point *out)
{
    const floats inverse = all_floats(1 / step);
    floats sum_lanes[LANE_VECTORS] = {0}, square_lanes[LANE_VECTORS] = {0};
    for (size_t d = 0; d < stride; d += POINT_LANES) {
        for (size_t i = 0; i < LANE_VECTORS; i++) {
            const floats shifted = *(const floats *)(values + d + i * WIDTH) * inverse + ROUNDING,
                         value = shifted - ROUNDING;
            store_low_bytes((int8_t *)(out + 1) + d + i * WIDTH, (ints)shifted);
            sum_lanes[i] += value;
            square_lanes[i] += value * value;
        }
    }
    float sums[2], squares[2];
    fold_vectors(sum_lanes, sums);
    fold_vectors(square_lanes, squares);
    *out = (tile_point){.step = step,
                        .offset = (squares[0] + squares[1]) * step * step,
                        .sums = {(int16_t)(int32_t)sums[0], (int16_t)(int32_t)sums[1]}};
    return squares[0] <= INT16_MAX && squares[1] <= INT16_MAX;
}

static void round_point(const float *values, size_t stride, float range, tile_point *out)
{
    floats lanes[LANE_VECTORS] = {0}, sizes = {0};
    for (size_t d = 0; d < stride; d += POINT_LANES) {
        for (size_t i = 0; i < LANE_VECTORS; i++) {
            const floats value = *(const floats *)(values + d + i * WIDTH);
            lanes[i] += value * value;
            sizes = larger(sizes, (floats)((ints)value & INT32_MAX));
        }
    }
    float squares[2];
    fold_vectors(lanes, squares);
    float step = first_step(largest_lane(sizes), range, squares);
    while (!round_at(values, stride, step, out)) step /= SHORTER;
}

static void pack(const tile_point *const *points, size_t count, size_t stride, void *tile)
{
    const size_t bytes = point_bytes(stride);
    ints *out = tile;
    for (size_t first = 0; first < count; first += WIDTH) {
        const char *rows[WIDTH];
        for (size_t i = 0; i < WIDTH; i++)
            rows[i] = (const char *)points[first + i < count ? first + i : first];
        for (size_t at = 0; at < bytes; at += UNIT, out += 4) {
            ints columns[4];
            transpose_unit(rows, at, columns);
            for (size_t j = 0; j < 4; j++) out[j] = at ? lift(columns[j]) : columns[j];
        }
    }
}

/* Stores the keys of `blocks` blocks from `block`. With `cutoffs`, sets the bits of the pairs that pass. */
INLINE void score_patch(const tile_panel *panel, size_t block, size_t blocks,
                        const tile_point *const queries[GROUP], const float *cutoffs, key_row *keys,
                        uint64_t *masks)
{
    const size_t columns = point_bytes(panel->stride) / 4;
    const ints *tile = (const ints *)panel->tile + block * columns;
    ints dots[GROUP][BLOCKS];
#pragma GCC unroll 16
    for (size_t i = 0; i < GROUP * blocks; i++)
        dots[i / blocks][i % blocks] = start_dots(queries[i / blocks]);
#pragma GCC unroll 2
    for (size_t column = 4; column < columns; column++) {
        ints members[BLOCKS];
#pragma GCC unroll 4
        for (size_t b = 0; b < blocks; b++) members[b] = tile[b * columns + column];
#pragma GCC unroll 4
        for (size_t q = 0; q < GROUP; q++) {
            const ints four = all_ints((const char *)queries[q] + 4 * column);
#pragma GCC unroll 4
            for (size_t b = 0; b < blocks; b++) dots[q][b] = add_products(dots[q][b], members[b], four);
        }
    }
#pragma GCC unroll 4
    for (size_t q = 0; q < GROUP; q++) {
        uint64_t mask = 0;
#pragma GCC unroll 4
        for (size_t b = 0; b < blocks; b++) {
            const floats *heads = (const floats *)(tile + b * columns);
            const floats key = less_product(heads[1] + queries[q]->offset, heads[0] * queries[q]->step,
                                            __builtin_convertvector(finish_dots(dots[q][b]), floats));
            const size_t member = (block + b) * WIDTH;
            *(floats *)(keys[q] + member) = key;
            if (cutoffs)
                mask |= (uint64_t)lanes_within(
                            key, larger(all_floats(cutoffs[q]), *(const floats *)(panel->cutoffs + member)))
                        << b * WIDTH;
        }
        if (cutoffs) masks[q] |= mask << block * WIDTH;
    }
}

INLINE void score_group(const tile_panel *panel, size_t block, const tile_point *const queries[GROUP],
                        const float *cutoffs, key_row *keys, uint64_t *masks)
{
    const size_t end = (panel->count + WIDTH - 1) / WIDTH;
    for (; block + BLOCKS <= end; block += BLOCKS)
        score_patch(panel, block, BLOCKS, queries, cutoffs, keys, masks);
    if (BLOCKS > 3 && block + 3 == end)
        score_patch(panel, block, 3, queries, cutoffs, keys, masks);
    else if (BLOCKS > 2 && block + 2 == end)
        score_patch(panel, block, 2, queries, cutoffs, keys, masks);
    else if (block < end)
        score_patch(panel, block, 1, queries, cutoffs, keys, masks);
}

/* Four at a time, whether there or not, since a branch for each could not be predicted. */
INLINE size_t read_mask(uint64_t mask, const float *keys, size_t query, tile_hit *hits)
{
    const size_t count = (size_t)__builtin_popcountll(mask);
    do {
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; i++, mask &= mask - 1) {
            const int member = __builtin_ctzll(mask | (uint64_t)1 << 63);
            *hits++ = (tile_hit){keys[member], (uint16_t)query, (uint16_t)member};
        }
    } while (mask);
    return count;
}

static size_t list_hits(const tile_panel *panel, const tile_point *const *queries, const float *cutoffs,
                        size_t count, ptrdiff_t diagonal, tile_hit *hits)
{
    _Alignas(64) key_row keys[PANEL_QUERIES];
    uint64_t masks[PANEL_QUERIES] = {0};
    for (size_t first = 0; first < count; first += GROUP) {
        const tile_point *group[GROUP];
        float group_cutoffs[GROUP];
        for (size_t q = 0; q < GROUP; q++) {
            const size_t taken = first + q < count ? first + q : first;
            group[q] = queries[taken];
            group_cutoffs[q] = cutoffs[taken];
            keys[first + q][PANEL_ROWS - 1] = 0;
        }
        const ptrdiff_t skipped = (ptrdiff_t)first + diagonal + 1;
        score_group(panel, skipped > 0 ? (size_t)skipped / WIDTH : 0, group, group_cutoffs, keys + first,
                    masks + first);
    }
    const uint64_t present = UINT64_MAX >> (PANEL_ROWS - panel->count);
    size_t found = 0, hitting[PANEL_QUERIES], listed = 0;
    for (size_t q = 0; q < count; q++) {
        const ptrdiff_t skipped = (ptrdiff_t)q + diagonal + 1;
        const uint64_t beyond = skipped <= 0 ? UINT64_MAX : skipped < PANEL_ROWS ? UINT64_MAX << skipped : 0;
        hitting[listed] = q;
        listed += (masks[q] &= present & beyond) != 0;
    }
    for (size_t i = 0; i < listed; i++)
        found += read_mask(masks[hitting[i]], keys[hitting[i]], hitting[i], hits + found);
    return found;
}

/* Each lane keeps a sorted list, down which the new keys sink without a branch. */
static void list_nearest(const tile_panel *panel, const tile_point *centres, size_t centre_count,
                         size_t fanout, uint32_t *nearest)
{
    _Alignas(64) key_row keys[GROUP], best[MOST_FANOUT];
    const int32_t mask = (int32_t)centre_mask(centre_count);
    for (size_t i = 0; i < fanout; i++)
        for (size_t at = 0; at < PANEL_ROWS; at += WIDTH) *(floats *)(best[i] + at) = all_floats(INFINITY);
    for (size_t first = 0; first < centre_count; first += GROUP) {
        const tile_point *group[GROUP];
        for (size_t q = 0; q < GROUP; q++)
            group[q] =
                (const tile_point *)((const char *)centres + (first + q < centre_count ? first + q : first) *
                                                                 point_bytes(panel->stride));
        score_group(panel, 0, group, NULL, keys, NULL);
        for (size_t at = 0; at < panel->count; at += WIDTH) {
            floats sinking[GROUP];
            for (size_t q = 0; q < GROUP; q++)
                sinking[q] = first + q < centre_count
                                 ? (floats)((*(const ints *)(keys[q] + at) & ~mask) | (int32_t)(first + q))
                                 : all_floats(INFINITY);
            for (size_t i = 0; i < fanout; i++) {
                floats kept = *(const floats *)(best[i] + at);
#pragma GCC unroll 4
                for (size_t q = 0; q < GROUP; q++) {
                    const floats least = smaller(kept, sinking[q]);
                    sinking[q] = larger(kept, sinking[q]);
                    kept = least;
                }
                *(floats *)(best[i] + at) = kept;
            }
        }
    }
    memcpy(nearest, best, fanout * sizeof *best);
}

INLINE doubles all_entries(tile_entry entry)
{
    return (doubles)(entry + (longs){0});
}

INLINE bool is_listed(const tile_entry *list, size_t depth, tile_entry entry)
{
    const longs wanted = (entry | ENTRY_NEW) + (longs){0};
    longs equal = {0};
    for (size_t i = 0; i < depth; i += LIST_LANES)
        equal |= (longs)((*(const longs *)(list + i) | ENTRY_NEW) == wanted);
    return any_bit(equal);
}

/* Drops the offers that are listed already or come too late, without a branch. Most are, once the lists are
 * good. */
INLINE size_t sift_offers(const tile_lists *lists, tile_offer *offers, size_t count, size_t depth)
{
    const tile_entry *entries = lists->entries;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const tile_offer offer = offers[i];
        const tile_entry *list = entries + offer.list * depth;
        offers[kept] = offer;
        kept += (offer.entry < list[depth - 1]) & !is_listed(list, depth, offer.entry);
    }
    return kept;
}

READS_UNLOCKED static size_t sift(const tile_lists *lists, tile_offer *offers, size_t count)
{
    return lists->depth == 2 * LIST_BLOCK   ? sift_offers(lists, offers, count, 2 * LIST_BLOCK)
           : lists->depth == 3 * LIST_BLOCK ? sift_offers(lists, offers, count, 3 * LIST_BLOCK)
                                            : sift_offers(lists, offers, count, lists->depth);
}

/* Each place keeps its own entry, or takes the new one, or that of the place before. */
INLINE void insert_all(tile_lists lists, const tile_offer *offers, size_t count, size_t depth, float *cutoffs)
{
    lists.depth = depth;
    for (const tile_offer *offer = offers; offer < offers + count; offer++) {
        tile_entry *list = lock_list(&lists, offer->list);
        const doubles entry = all_entries(is_listed(list, depth, offer->entry) ? no_entry() : offer->entry);
        doubles before = {0};
        for (size_t i = 0; i < depth; i += LIST_LANES) {
            const doubles own = *(const doubles *)(list + i);
            *(doubles *)(list + i) =
                later_entries(previous_entries(own, before), earlier_entries(own, entry));
            before = own;
        }
        cutoffs[offer->place] = entry_key(list[depth - 1]);
        unlock_list(&lists, offer->list);
    }
}

static void insert(const tile_lists *lists, tile_offer *offers, size_t count, float *cutoffs)
{
    enum { TOGETHER = 32 };
    for (size_t first = 0; first < count; first += TOGETHER) {
        const size_t kept = sift(lists, offers + first, count - first < TOGETHER ? count - first : TOGETHER);
        if (lists->depth == 2 * LIST_BLOCK)
            insert_all(*lists, offers + first, kept, 2 * LIST_BLOCK, cutoffs);
        else if (lists->depth == 3 * LIST_BLOCK)
            insert_all(*lists, offers + first, kept, 3 * LIST_BLOCK, cutoffs);
        else
            insert_all(*lists, offers + first, kept, lists->depth, cutoffs);
    }
}

#define TILE_KERNELS                                                                                         \
    {                                                                                                        \
        round_point, pack, list_hits, list_nearest, insert                                                   \
    }

#endif
