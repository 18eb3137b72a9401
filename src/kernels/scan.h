/* The scan: queries, as small integers, against a tile of members, with the cut-off tested in registers.
 * One kernel serves 2-bit codes, the centres of cells, and the filter of the exact search. */
#ifndef DIBIT_KERNELS_SCAN_H
#define DIBIT_KERNELS_SCAN_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum {
    BLOCK_ROWS = 16,  /* members in a block of a tile */
    CODE_ROWS = 32,   /* a tile of codes is padded to a multiple of this */
    SCAN_QUERIES = 8, /* the most queries in one call */
    QUERY_RANGE = 63, /* the largest magnitude of a query's value */
    COARSE_RANGE = 7, /* the same against codes, whose own noise is three times that of such rounding */
    COARSE_SUM = 85   /* the most that 32 consecutive coarse magnitudes add up to */
};

/* Where dimension d stands in a scan's order: the order in which bit planes widen to bytes most cheaply. */
static inline size_t scan_place(size_t d)
{
    return (d & ~(size_t)31) | (d & 7) << 2 | (d >> 3 & 3);
}

/* Where a member's level stands in a tile, for a dimension already in scan order. */
static inline size_t tile_place(size_t member, size_t place, size_t stride)
{
    return (member / BLOCK_ROWS * stride + (place & ~(size_t)3)) * BLOCK_ROWS + member % BLOCK_ROWS * 4 +
           place % 4;
}

/* The `length` codes from pick `first` on. Past the `count` picks, the last is repeated. */
static inline void pick_codes(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count,
                              size_t first, size_t length, const uint64_t **members)
{
    for (size_t i = 0; i < length; i++)
        members[i] = codes + 2 * words * picks[first + i < count ? first + i : count - 1];
}

/* The least that the largest difference counts as, so that a point at the centre divides by no zero. */
#define SMALLEST_SPREAD 1e-30F

#define SMALLEST_STEP 1e-18F
#define COARSER 1.125F

/* A difference's length times this is the step that gives its coarse values a root mean square of 2.6. */
static inline float coarse_step_factor(size_t stride)
{
    return 1 / (2.6F * sqrtf((float)stride));
}

/* A tile of codes, whose top level is 3, is made by `widen` and scanned for queries from `prepare_coarse`.
 * Its levels and their values and sums may have any form that gives the reference's keys. */
typedef struct {
    const uint8_t *levels;                 /* [blocks][stride / 4][BLOCK_ROWS][4], dimensions in scan order */
    const float *scales, *offsets, *tails; /* [blocks][BLOCK_ROWS]; a padding member's offset is NAN */
    size_t blocks;
    size_t stride; /* dimensions: a multiple of 32 */
    int top_level; /* levels run from 0 to this, which is 3, 31 or 127; a value is level - top_level / 2.0 */
} scan_tile;

typedef struct {
    const int8_t *values; /* [stride], in scan order */
    float step;           /* what one unit of `values` stands for */
    float sum;            /* of `values` */
    float base, tail, cutoff;
} scan_query;

typedef struct {
    const int16_t *values; /* [stride] */
    float step;
} scan_point;

static inline size_t coarse_space_bytes(size_t stride)
{
    return SCAN_QUERIES * stride * (sizeof(float) + 2);
}

/* The members of one block that passed one query's cut-off. */
typedef struct {
    float keys[BLOCK_ROWS]; /* defined where the mask is set */
    uint16_t mask, query;
    uint32_t block;
} scan_hit;

typedef struct {
    /* Rounds the difference point x point_step - centre (one fused operation) to `values`, so that the
     * largest becomes QUERY_RANGE. Sets the query's values, step and sum, and its base to the squared
     * length of the difference, summed as in dense.h but over 16 lanes. `stride` is a multiple of 32. */
    void (*prepare)(const int16_t *point, float point_step, const float *centre, size_t stride,
                    int8_t *values, scan_query *query);
    /* The same for up to SCAN_QUERIES points, against codes. The step is sqrt(base) x coarse_step_factor, at
     * least SMALLEST_STEP, times COARSER until COARSE_SUM holds; differences are multiplied by 1 / step,
     * rounded and clamped. The values lie in `space`. */
    void (*prepare_coarse)(const scan_point *points, size_t count, const float *centre, size_t stride,
                           void *space, scan_query *queries);
    /* Widens codes picks[0..count) of `codes`, each [2][words], to the levels of a tile: 0 to 3 from the most
     * negative up. The tile's padding is left undefined. */
    void (*widen)(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                  uint8_t *levels);
    /* With dot = the integer sum of value x level, each line one operation:
     *     centred = dot + sum x (top_level x -0.5)      the product is exact
     *     partial = fma(tail, member's tail, base + member's offset)
     *     key     = fma(centred x step, member's scale, partial)
     * A member passes where key <= cutoff. Writes hits in any order and returns their number. `hits` has room
     * for count x blocks. */
    size_t (*scan)(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits);
} scan_kernels;

extern const scan_kernels scan_scalar, scan_avx2, scan_avx512bw, scan_avx512, scan_neon;

#endif
