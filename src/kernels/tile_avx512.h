/* What tile_loops.h needs of AVX-512, but for the products. */
#ifndef DIBIT_KERNELS_TILE_AVX512_H
#define DIBIT_KERNELS_TILE_AVX512_H

#include "kernels/tile.h"
#include "kernels/vectors_avx512.h"

/* One side of a product of bytes is unsigned, so a tile's values are lifted. */
enum { BLOCKS = 4, LIFT = 64 };

INLINE float largest_lane(floats a)
{
    return _mm512_reduce_max_ps((__m512)a);
}

INLINE floats less_product(floats from, floats a, floats b)
{
    return (floats)_mm512_fnmadd_ps((__m512)a, (__m512)b, (__m512)from);
}

INLINE unsigned lanes_within(floats keys, floats cutoffs)
{
    return _mm512_cmp_ps_mask((__m512)keys, (__m512)cutoffs, _CMP_LE_OQ);
}

INLINE void store_low_bytes(int8_t *out, ints values)
{
    _mm_storeu_si128((__m128i *)out, _mm512_cvtepi32_epi8((__m512i)values));
}

INLINE ints lift(ints bytes)
{
    return (ints)_mm512_add_epi8((__m512i)bytes, _mm512_set1_epi8(LIFT));
}

INLINE __m128i load_unit(const char *row, size_t at)
{
    return _mm_loadu_si128((const __m128i *)(row + at));
}

/* Lane i of columns[j] is the j-th four bytes from `at` in rows[i]. */
INLINE void transpose_unit(const char *const rows[WIDTH], size_t at, ints columns[4])
{
    __m512i units[4];
    for (size_t j = 0; j < 4; j++) {
        const __m512i low =
            _mm512_inserti32x4(_mm512_castsi128_si512(load_unit(rows[j], at)), load_unit(rows[4 + j], at), 1);
        units[j] = _mm512_inserti32x4(_mm512_inserti32x4(low, load_unit(rows[8 + j], at), 2),
                                      load_unit(rows[12 + j], at), 3);
    }
    const __m512i a = _mm512_unpacklo_epi32(units[0], units[1]),
                  b = _mm512_unpacklo_epi32(units[2], units[3]),
                  c = _mm512_unpackhi_epi32(units[0], units[1]),
                  d = _mm512_unpackhi_epi32(units[2], units[3]);
    columns[0] = (ints)_mm512_unpacklo_epi64(a, b);
    columns[1] = (ints)_mm512_unpackhi_epi64(a, b);
    columns[2] = (ints)_mm512_unpacklo_epi64(c, d);
    columns[3] = (ints)_mm512_unpackhi_epi64(c, d);
}

INLINE bool any_bit(longs a)
{
    return _mm512_cmpeq_epi64_mask((__m512i)a, _mm512_setzero_si512()) != 0xff;
}

INLINE doubles earlier_entries(doubles a, doubles b)
{
    return (doubles)_mm512_min_pd((__m512d)a, (__m512d)b);
}

INLINE doubles later_entries(doubles a, doubles b)
{
    return (doubles)_mm512_max_pd((__m512d)a, (__m512d)b);
}

/* For each lane of `own`, the one before it. */
INLINE doubles previous_entries(doubles own, doubles before)
{
    return (doubles)_mm512_alignr_epi64((__m512i)own, (__m512i)before, 7);
}

#endif
