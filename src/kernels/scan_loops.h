/* The scan of a tile of bytes, for the sets that sum its products in 16 bits. A set's file defines GROUP and
 * scan_group, and then includes this. */
#ifndef DIBIT_KERNELS_SCAN_LOOPS_H
#define DIBIT_KERNELS_SCAN_LOOPS_H

#include "kernels/inline.h"
#include "kernels/scan.h"

INLINE size_t scan_with_span(const scan_tile *tile, const scan_query *queries, size_t count, size_t span,
                             scan_hit *hits)
{
    size_t found = 0, q = 0;
    for (; q + GROUP <= count; q += GROUP) found += scan_group(*tile, queries, q, GROUP, span, hits + found);
    if (count & 2) found += scan_group(*tile, queries, q, 2, span, hits + found);
    if (count & 1) found += scan_group(*tile, queries, count - 1, 1, span, hits + found);
    return found;
}

INLINE size_t scan_bytes(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    if (tile->top_level == 31) return scan_with_span(tile, queries, count, 8, hits);
    return scan_with_span(tile, queries, count, 2, hits);
}

#endif
