#include "base/sizes.h"
#include "harness.h"

/* Rows of several kinds: normal, with a spike, of equal magnitudes (the largest sums), and zero. */
static float *fill_row(float *row, size_t stride, size_t kind)
{
    for (size_t d = 0; d < stride; d++)
        row[d] = kind == 2 ? 1 : kind == 3 ? -1 : kind == 4 ? 0 : random_normal();
    if (kind == 1) row[random_bits() % stride] = 30;
    return row;
}

static float *random_row(size_t stride, size_t kind)
{
    return fill_row(random_floats(stride), stride, kind);
}

const tile_point **random_tile_points(size_t count, size_t stride)
{
    const tile_point **points = random_bytes(count * sizeof(tile_point *));
    uint8_t *all = random_bytes(count * point_bytes(stride));
    float *row = random_floats(stride);
    for (size_t i = 0; i < count; i++) {
        tile_point *point = (tile_point *)(all + i * point_bytes(stride));
        tile_scalar.round(fill_row(row, stride, random_bits() % 16), stride, POINT_RANGE, point);
        point->step *= (float)M_SQRT2;
        points[i] = point;
    }
    return points;
}

static void compare_rounding(const tile_kernels *tile, size_t stride, size_t kind)
{
    const float *row = random_row(stride, kind), range = random_bits() % 2 ? POINT_RANGE : 7;
    tile_point *points[2];
    for (int side = 0; side < 2; side++) {
        points[side] = random_bytes(point_bytes(stride));
        (side ? tile : &tile_scalar)->round(row, stride, range, points[side]);
    }
    expect_same("round", stride, points[0], points[1], point_bytes(stride));
    release_arrays();
}

static void compare_panel(const tile_kernels *tile, size_t count, size_t queries, size_t stride)
{
    const tile_point **members = random_tile_points(count, stride),
                     **asking = random_tile_points(queries, stride);
    float *cutoffs = random_floats(PANEL_ROWS + queries);
    for (size_t i = 0; i < PANEL_ROWS + queries; i++) cutoffs[i] = (float)stride * (1.6F + cutoffs[i] / 2);
    const ptrdiff_t diagonal = random_bits() % 2 ? -PANEL_ROWS : (ptrdiff_t)(random_bits() % count) - 8;
    const size_t fanout = 1 + random_bits() % queries;
    tile_hit *hits[2];
    uint32_t *nearest[2];
    size_t found[2];
    for (int side = 0; side < 2; side++) {
        const tile_kernels *set = side ? tile : &tile_scalar;
        void *packed = random_bytes(PANEL_ROWS * point_bytes(stride));
        const tile_panel panel = {packed, count, stride, cutoffs};
        hits[side] = random_bytes(PANEL_HITS * sizeof(tile_hit));
        nearest[side] = random_bytes(fanout * PANEL_ROWS * sizeof(uint32_t));
        set->pack(members, count, stride, packed);
        found[side] = set->hits(&panel, asking, cutoffs + PANEL_ROWS, queries, diagonal, hits[side]);
        set->nearest(&panel, asking[0], queries, fanout, nearest[side]);
    }
    expect_equal("hits' count", count, (double)found[0], (double)found[1]);
    expect_same("hits", count, hits[0], hits[1], found[0] * sizeof(tile_hit));
    for (size_t i = 0; i < fanout; i++)
        expect_same("nearest", count, nearest[0] + i * PANEL_ROWS, nearest[1] + i * PANEL_ROWS,
                    count * sizeof(uint32_t));
    release_arrays();
}

static void compare_insert(const tile_kernels *tile, size_t depth)
{
    enum { LISTS = 3, OFFERS = 5 };
    const size_t bytes = LISTS * depth * sizeof(tile_entry);
    uint8_t locks[LISTS] = {0};
    const tile_lists lists[2] = {{random_bytes(bytes), locks, depth}, {random_bytes(bytes), locks, depth}};
    float cutoffs[2][LISTS] = {0};
    for (size_t i = 0; i < LISTS * depth; i++) lists[0].entries[i] = lists[1].entries[i] = no_entry();
    for (size_t round = 0; round < 4 * depth; round++) {
        tile_offer offers[2][OFFERS];
        for (size_t i = 0; i < OFFERS; i++) {
            const uint32_t list = (uint32_t)(random_bits() % LISTS);
            const tile_entry entry = make_entry((float)(random_bits() % depth) - 2.5F, random_bits() % 4);
            offers[0][i] = offers[1][i] = (tile_offer){entry ^ random_bits() % 2, list, list};
        }
        tile_scalar.insert(&lists[0], offers[0], OFFERS, cutoffs[0]);
        tile->insert(&lists[1], offers[1], OFFERS, cutoffs[1]);
        expect_same("insert", depth, lists[0].entries, lists[1].entries, bytes);
        expect_same("insert's cut-offs", depth, cutoffs[0], cutoffs[1], sizeof *cutoffs);
    }
    release_arrays();
}

void compare_tiles(const tile_kernels *tile)
{
    const size_t counts[] = {1, 3, 4, 5, 8, 15, 16, 17, 31, 33, 48, 49, 63, 64},
                 strides[] = {16, 48, 128, 1024};
    for (size_t i = 0; i < 5 * COUNT(strides); i++) compare_rounding(tile, strides[i / 5], i % 5);
    /* Rounding up in every dimension makes the first step too fine. */
    compare_rounding(tile, 3968, 2);
    for (size_t i = 0; i < COUNT(counts); i++)
        for (size_t queries = 1; queries <= PANEL_QUERIES; queries += 1 + queries / 3)
            compare_panel(tile, counts[i], queries, strides[(i + queries) % COUNT(strides)]);
    compare_panel(tile, PANEL_ROWS, PANEL_QUERIES, 128);
    for (size_t depth = LIST_BLOCK; depth <= 6 * LIST_BLOCK; depth += LIST_BLOCK) compare_insert(tile, depth);
}
