/* The join's kernels: rows as points of small integers, all pairs of two runs of points, and sorted lists.
 *
 * Dimension d belongs to half d / 2 % 2 of a point. A half's squares add up to at most INT16_MAX, so by
 * Cauchy-Schwarz two halves' dot product fits in 16 bits. The kernels can therefore add products in 16-bit
 * lanes, wrapping on the way, at two instructions for each vector of bytes. */
#ifndef DIBIT_KERNELS_TILE_H
#define DIBIT_KERNELS_TILE_H

#include <float.h>
#include <math.h>
#include <sched.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    POINT_RANGE = 63,   /* the largest magnitude of a point's value */
    POINT_LANES = 16,   /* a point's stride is a multiple of this */
    PANEL_ROWS = 64,    /* the members that one call meets */
    PANEL_QUERIES = 16, /* and the most queries */
    PANEL_HITS = PANEL_ROWS * PANEL_QUERIES + 4,
    LIST_BLOCK = 8, /* a list's depth is a multiple of this */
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
    float shift;     /* the caller's: the offset less the squared length */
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

/* An entry of a list. From the top: a zero bit, the leading bits of a key, a row's id, and ENTRY_NEW. Entries
 * sort by key and then by id, both as integers and as doubles. */
typedef uint64_t tile_entry;

enum { ENTRY_NEW = 1, ENTRY_ID_BITS = 36, LOST_KEY_BITS = 6 };

/* No row has this id, and every row's is below it. */
#define NO_ENTRY_ID (((uint64_t)1 << ENTRY_ID_BITS) - 1)

/* An entry without its id and flag. */
static inline tile_entry entry_of_key(float key)
{
    int32_t bits;
    memcpy(&bits, &key, sizeof bits);
    const uint32_t ordered = (uint32_t)bits ^ (bits < 0 ? UINT32_MAX : 1U << 31);
    return (tile_entry)(ordered >> LOST_KEY_BITS) << (ENTRY_ID_BITS + 1);
}

static inline tile_entry make_entry(float key, uint64_t id)
{
    return entry_of_key(key) | id << 1 | ENTRY_NEW;
}

/* What fills the unused places of a list. */
static inline tile_entry no_entry(void)
{
    return entry_of_key(FLT_MAX) | NO_ENTRY_ID << 1;
}

static inline uint64_t entry_id(tile_entry entry)
{
    return entry >> 1 & NO_ENTRY_ID;
}

/* The highest key that gives an entry these leading bits. */
static inline float entry_key(tile_entry entry)
{
    const uint32_t ordered = (uint32_t)(entry >> (ENTRY_ID_BITS + 1) << LOST_KEY_BITS) |
                             ((1U << LOST_KEY_BITS) - 1),
                   bits = ordered ^ (ordered >> 31 ? 1U << 31 : UINT32_MAX);
    float key;
    memcpy(&key, &bits, sizeof key);
    return key;
}

/* Sorted lists that threads and ranks share. A list is changed under its lock, but read without: each place
 * only ever gets a better entry, so a reader that is behind merely lets too much through. */
typedef struct {
    tile_entry *entries; /* [lists][depth] */
    uint8_t *locks;
    size_t depth;
} tile_lists;

#define READS_UNLOCKED __attribute__((no_sanitize("thread")))

static inline tile_entry *list_at(const tile_lists *lists, size_t list)
{
    return lists->entries + list * lists->depth;
}

static inline tile_entry *lock_list(const tile_lists *lists, size_t list)
{
    while (__atomic_exchange_n(&lists->locks[list], 1, __ATOMIC_ACQUIRE)) sched_yield();
    return list_at(lists, list);
}

static inline void unlock_list(const tile_lists *lists, size_t list)
{
    __atomic_store_n(&lists->locks[list], 0, __ATOMIC_RELEASE);
}

typedef struct {
    tile_entry entry;
    uint32_t list, place; /* the place is that of the list's cut-off */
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
static inline float first_step(float largest, float range, const float squares[2])
{
    const float by_range = largest / range,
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
    /* Rounds values to the nearest multiples of a step, at most `range` of them. The step grows from
     * first_step by 1 / SHORTER until the halves are short enough. Sets the step, the sums, and as the offset
     * the rounded point's squared length. */
    void (*round)(const float *values, size_t stride, float range, tile_point *out);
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
    /* Puts each entry in its place in its list, which drops its last; unless it is there already, new or
     * not. Lowers the cut-off of a list that changes to the key of its last. Overwrites the offers. */
    void (*insert)(const tile_lists *lists, tile_offer *offers, size_t count, float *cutoffs);
} tile_kernels;

extern const tile_kernels tile_scalar, tile_avx2, tile_avx512bw, tile_avx512, tile_neon;

#endif
