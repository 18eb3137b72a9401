#include <string.h>

#include "kernels/scan_avx512.h"

enum { GROUP = 4, BLOCKS = 2 }; /* queries and blocks that share their loads */

void prepare_avx512bw(const int16_t *point, float point_step, const float *centre, size_t stride,
                      int8_t *values, scan_query *query)
{
    const __m512 step = _mm512_set1_ps(point_step);
    __m512 squares = _mm512_setzero_ps(), sizes = _mm512_set1_ps(SMALLEST_SPREAD);
    for (size_t d = 0; d < stride; d += 16) {
        __m512 difference = difference_at(point + d, step, centre + d);
        squares = _mm512_fmadd_ps(difference, difference, squares);
        sizes = _mm512_max_ps(_mm512_abs_ps(difference), sizes);
    }
    const float largest = _mm512_reduce_max_ps(sizes);
    const __m512 scale = _mm512_set1_ps(QUERY_RANGE / largest);

    __m512i sums = _mm512_setzero_si512();
    for (size_t d = 0; d < stride; d += 32) {
        __m512i a = _mm512_cvtps_epi32(_mm512_mul_ps(difference_at(point + d, step, centre + d), scale));
        __m512i b =
            _mm512_cvtps_epi32(_mm512_mul_ps(difference_at(point + d + 16, step, centre + d + 16), scale));
        sums = _mm512_add_epi32(sums, _mm512_add_epi32(a, b));
        _mm256_storeu_si256((__m256i *)(values + d), in_scan_order(a, b));
    }
    query->values = values;
    query->step = largest * (1.0F / QUERY_RANGE);
    query->sum = (float)_mm512_reduce_add_epi32(sums);
    query->base = fold((floats)squares);
}

/* `count` queries from `first` against `blocks` blocks from `block`. Sums stay in 16 bits for `span` steps
 * of four dimensions, each of which adds up to 2 x top_level x QUERY_RANGE. */
INLINE size_t scan_patch(const scan_tile *tile, size_t block, size_t blocks,
                         const scan_query *restrict queries, size_t first, size_t count, size_t span,
                         scan_hit *restrict hits)
{
    const uint8_t *levels = tile->levels + block * BLOCK_ROWS * tile->stride;
    __m512i dots[GROUP * BLOCKS], sums[GROUP * BLOCKS];
#pragma GCC unroll 8
    for (size_t i = 0; i < count * blocks; i++) dots[i] = _mm512_setzero_si512();
    for (size_t start = 0; start < tile->stride; start += 4 * span) {
#pragma GCC unroll 8
        for (size_t step = 0; step < span; step++) {
            const size_t d = start + 4 * step;
#pragma GCC unroll 8
            for (size_t i = 0; i < count * blocks; i++) {
                int32_t four;
                memcpy(&four, queries[first + i / blocks].values + d, sizeof four);
                __m512i terms = _mm512_maddubs_epi16(
                    _mm512_loadu_si512(levels + (i % blocks * tile->stride + d) * BLOCK_ROWS),
                    _mm512_set1_epi32(four));
                sums[i] = step ? _mm512_add_epi16(sums[i], terms) : terms;
                KEEP_IN_REGISTER(sums[i]);
            }
        }
#pragma GCC unroll 8
        for (size_t i = 0; i < count * blocks; i++) {
            dots[i] = _mm512_add_epi32(dots[i], _mm512_madd_epi16(sums[i], _mm512_set1_epi16(1)));
            KEEP_IN_REGISTER(dots[i]);
        }
    }
    size_t found = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < count * blocks; i++)
        found += test_block(tile, block + i % blocks, &queries[first + i / blocks], first + i / blocks,
                            dots[i], (float)tile->top_level / 2, &hits[found]);
    return found;
}

INLINE size_t scan_group(scan_tile tile, const scan_query *queries, size_t first, size_t count, size_t span,
                         scan_hit *hits)
{
    size_t found = 0, block = 0;
    for (; block + BLOCKS <= tile.blocks; block += BLOCKS)
        found += scan_patch(&tile, block, BLOCKS, queries, first, count, span, hits + found);
    if (block < tile.blocks) found += scan_patch(&tile, block, 1, queries, first, count, span, hits + found);
    return found;
}

#include "kernels/scan_loops.h"

static size_t scan(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    return tile->top_level == 3 ? scan_codes_avx512bw(tile, queries, count, hits)
                                : scan_bytes(tile, queries, count, hits);
}

const scan_kernels scan_avx512bw = {prepare_avx512bw, prepare_coarse_avx512bw, widen_avx512bw, scan};
