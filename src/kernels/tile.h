/* The join's kernels: rows as points of small integers, all pairs of two runs of points, and sorted lists.
 *
 * Dimension d belongs to half d / 2 % 2 of a point. A half's squares add up to at most INT16_MAX, so by
 * Cauchy-Schwarz two halves' dot product fits in 16 bits. The kernels can therefore add products in 16-bit
 * lanes, wrapping on the way, at two instructions for each vector of bytes. */
#ifndef DIBIT_KERNELS_TILE_H
#define DIBIT_KERNELS_TILE_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    POINT_RANGE = 63,   /* the largest magnitude of a point's value */
    POINT_LANES = 16,   /* a point's stride is a multiple of this */
    PANEL_ROWS = 64,    /* the members that one call meets */
    PANEL_QUERIES = 16, /* and the most queries */
    PANEL_HITS = PANEL_ROWS * PANEL_QUERIES + 4,
    LINK_BLOCK = 8, /* a list's room is a multiple of this */
    MOST_FANOUT = 64
};

#define HALF_LENGTH                                                                                          \
    176.0F /* aimed at: a little under the root of INT16_MAX, which leaves room for rounding */
#define SHORTER 0.9F
#define SMALLEST_EXTENT 1e-25F

/* int8_t [stride] follow. The key of two points, with dot the integer sum of their values' products, is
 *     fma(-(a's step x b's step), dot, a's offset + b's offset),
 * which is the same for b and a. */
typedef struct {
    float step, offset;
    int16_t sums[2]; /* of each half's values */
    float floor;     /* the caller's */
} tile_point;

static inline size_t point_bytes(size_t stride)
{
    return sizeof(tile_point) + stride;
}

/* Up to PANEL_ROWS points, as `pack` laid them out. */
typedef struct {
    const void *tile;
    size_t count, stride;
    const float *cutoffs; /* [PANEL_ROWS], whatever the count */
} tile_panel;

typedef struct {
    float key;
    uint16_t query, member;
} tile_hit;

/* A float key's bits above a row's number. Read as doubles, links sort by key. */
typedef uint64_t tile_link;

static inline tile_link make_link(float key, uint32_t row)
{
    uint32_t bits;
    memcpy(&bits, &key, sizeof bits);
    return (tile_link)bits << 32 | row;
}

static inline float link_key(tile_link link)
{
    const uint32_t bits = (uint32_t)(link >> 32);
    float key;
    memcpy(&key, &bits, sizeof key);
    return key;
}

static inline size_t list_room(size_t depth)
{
    return (depth + LINK_BLOCK - 1) / LINK_BLOCK * LINK_BLOCK;
}

typedef struct {
    tile_link *list, link;
    float *cutoff;
} tile_offer;

/* The sums of the two halves, from a sum for each lane. */
static inline void fold_halves(const float lanes[POINT_LANES], float halves[2])
{
    float four[4];
    for (size_t i = 0; i < 4; i++) four[i] = (lanes[i] + lanes[i + 8]) + (lanes[i + 4] + lanes[i + 12]);
    halves[0] = four[0] + four[1];
    halves[1] = four[2] + four[3];
}

/* The first step that rounding tries. */
static inline float first_step(float largest, const float squares[2])
{
    const float by_range = largest * (1.0F / POINT_RANGE),
                by_length = sqrtf(squares[0] > squares[1] ? squares[0] : squares[1]) * (1 / HALF_LENGTH),
                step = by_range > by_length ? by_range : by_length;
    return step > SMALLEST_EXTENT ? step : SMALLEST_EXTENT;
}

/* The low bits of a key, which `nearest` gives to the centre's number. */
static inline uint32_t centre_mask(size_t centre_count)
{
    return UINT32_MAX >> __builtin_clz((uint32_t)centre_count);
}

typedef struct {
    /* Rounds values x scale - centre, which is left in `residual`, to the nearest multiples of a step. The
     * step grows from first_step by 1 / SHORTER until the halves are short enough. Sets the step, the sums,
     * and as the offset the rounded point's squared length. */
    void (*round)(const float *values, float scale, const float *centre, size_t stride, float *residual,
                  tile_point *out);
    /* Lays points out in a tile of point_bytes for each, with `count` rounded up to PANEL_ROWS. A panel
     * starts at each multiple of that. */
    void (*pack)(const tile_point *const *points, size_t count, size_t stride, void *tile);
    /* Lists, in order, the pairs of a query q and a member beyond q + diagonal whose key is within the
     * cut-off of either. `hits` has room for PANEL_HITS. Returns their number. */
    size_t (*hits)(const tile_panel *panel, const tile_point *const *queries, const float *cutoffs,
                   size_t count, ptrdiff_t diagonal, tile_hit *hits);
    /* Fills nearest[fanout][PANEL_ROWS] with the keys of each member's nearest centres, which lie end to end.
     * A key has its centre's number in place of its centre_mask bits. fanout <= centre_count. */
    void (*nearest)(const tile_panel *panel, const tile_point *centres, size_t centre_count, size_t fanout,
                    uint32_t *nearest);
    /* Puts each link in its place in its sorted list, which drops its last, unless it is there already. A
     * list has list_room(depth) links. Sets the offer's cut-off to the key of its depth-th. */
    void (*insert)(const tile_offer *offers, size_t count, size_t depth);
} tile_kernels;

extern const tile_kernels tile_scalar, tile_avx2, tile_avx512bw, tile_avx512, tile_neon;

#endif
