/* The bounds of the exact search on dense rows.
 *
 * Both sides are rounded to 7 bits, a = a' + e and b = b' + f, and the scan computes a' . b'. By
 * Cauchy-Schwarz, |a . b - a' . b'| <= |e| |b| + |a'| |f| <= (|e| + |a'| max(|f| / |b|)) |b|.
 *
 * A tile's rows lie around a centre c, the furthest first, and |a - b| >= |a - c| - |b - c|. So a distant
 * query needs only the tile's first blocks, or none. And a . b <= |a| |b|, so under the inner product it
 * needs only the long rows. */
#ifndef DIBIT_SEARCH_BOUND_H
#define DIBIT_SEARCH_BOUND_H

#include "search/exhaustive.h"

enum { BOUND_TOP_LEVEL = 127, MOST_TILE_ROWS = 256 };

/* What the bounds of one search share. */
typedef struct {
    exact_scoring scoring;
    size_t dimension; /* the leading dimensions that they look at */
    size_t stride;
    float rounding; /* the relative error that float32 sums of this dimension may have */
    float *mean;    /* subtracted from the rows, to make them and so their errors short */
    float mean_length;
    bool has_centres; /* false under the inner product, and where the rows are in no useful order */
    uint32_t
        *order; /* under the inner product: the rows, the longest first, which tiles then follow; else NULL */
} bound_frame;

typedef struct {
    uint8_t *levels;
    float *scales, *offsets, *lengths;
    uint32_t *rows;
    size_t count;
    float longest;        /* with an order: no row from this tile on is longer */
    float relative_error; /* the largest |f| / |b| */
    float *centre;
    float radii[MOST_TILE_ROWS / BLOCK_ROWS]; /* the largest |b - c| from each block on */
} bound_tile;

typedef struct {
    scan_query query;
    float length, error; /* |a'| and |e| */

} bound_query;

/* `queries` tell how many dimensions are worth looking at. */
dibit_status bound_frame_make(const exact_rules *rules, const page *p, const exact_query *queries,
                              size_t count, pool *memory, bound_frame *f);
/* A limit on exact keys, as one on the scan's: the squared distance, or -2 x the inner product. */
float bound_limit(const bound_frame *f, float limit);
/* `floats` and `rounded` are spare room for a row, here and below. `values` keeps the query's. */
void bound_query_make(const bound_frame *f, const exact_row *row, float *floats, int8_t *values,
                      bound_query *made);
void bound_tile_init(const bound_frame *f, size_t rows, pool *memory, bound_tile *tile);
/* With an order: no row from that place on is longer. */
float bound_longest(const bound_frame *f, const page *p, size_t place);
/* Of rows `first` to `end`, takes those with no more than `copy_limit` copies before them. */
void bound_tile_fill(const bound_frame *f, const page *p, size_t first, size_t end, uint32_t copy_limit,
                     float *floats, int8_t *rounded, bound_tile *tile);
/* Makes the centres of up to BLOCK_ROWS tiles the members of another. */
void bound_list_centres(const bound_frame *f, const bound_tile *tiles, size_t count, int8_t *rounded,
                        bound_tile *centres);
/* The tile's first blocks that may hold a row within the scan's `limit`, given the scan's key of its centre.
 */
size_t bound_blocks(const bound_frame *f, const bound_tile *tile, const bound_query *query, float key,
                    float limit);

#endif
