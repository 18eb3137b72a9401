#include "kernels/tile.h"
#include "kernels/vectors_avx2.h"

/* One side of a product of bytes is unsigned, so a tile's values are lifted. */
enum { BLOCKS = 2, LIFT = 64 };

INLINE float largest_lane(floats a)
{
    const __m128 four = _mm_max_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1)),
                 two = _mm_max_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)));
}

INLINE floats less_product(floats from, floats a, floats b)
{
    return _mm256_fnmadd_ps(a, b, from);
}

INLINE unsigned lanes_within(floats keys, floats cutoffs)
{
    return (unsigned)_mm256_movemask_ps(_mm256_cmp_ps(keys, cutoffs, _CMP_LE_OQ));
}

INLINE void store_low_bytes(int8_t *out, ints values)
{
    const __m256i low = _mm256_shuffle_epi8((__m256i)values, _mm256_set1_epi32(0x0c080400));
    _mm_storel_epi64((__m128i *)out,
                     _mm_unpacklo_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1)));
}

INLINE ints lift(ints bytes)
{
    return (ints)_mm256_add_epi8((__m256i)bytes, _mm256_set1_epi8(LIFT));
}

/* Lane i of columns[j] is the j-th four bytes from `at` in rows[i]. */
INLINE void transpose_unit(const char *const rows[WIDTH], size_t at, ints columns[4])
{
    __m256i units[4];
    for (size_t j = 0; j < 4; j++)
        units[j] = _mm256_loadu2_m128i((const __m128i *)(rows[4 + j] + at), (const __m128i *)(rows[j] + at));
    const __m256i a = _mm256_unpacklo_epi32(units[0], units[1]),
                  b = _mm256_unpacklo_epi32(units[2], units[3]),
                  c = _mm256_unpackhi_epi32(units[0], units[1]),
                  d = _mm256_unpackhi_epi32(units[2], units[3]);
    columns[0] = (ints)_mm256_unpacklo_epi64(a, b);
    columns[1] = (ints)_mm256_unpackhi_epi64(a, b);
    columns[2] = (ints)_mm256_unpacklo_epi64(c, d);
    columns[3] = (ints)_mm256_unpackhi_epi64(c, d);
}

INLINE bool any_bit(longs a)
{
    return !_mm256_testz_si256((__m256i)a, (__m256i)a);
}

INLINE doubles earlier_entries(doubles a, doubles b)
{
    return _mm256_min_pd(a, b);
}

INLINE doubles later_entries(doubles a, doubles b)
{
    return _mm256_max_pd(a, b);
}

/* For each lane of `own`, the one before it. */
INLINE doubles previous_entries(doubles own, doubles before)
{
    return _mm256_shuffle_pd(_mm256_permute2f128_pd(before, own, 0x21), own, 5);
}

/* A sum starts from what the lift will add to it, negated. */
INLINE ints start_dots(const tile_point *query)
{
    return (ints)_mm256_mullo_epi16((__m256i)all_ints(query->sums), _mm256_set1_epi16(-LIFT));
}

INLINE ints add_products(ints dots, ints members, ints four)
{
    /* Given the intrinsic, GCC regroups the additions and spills their terms. */
    __asm__("vpaddw %1, %0, %0" : "+x"(dots) : "x"(_mm256_maddubs_epi16((__m256i)members, (__m256i)four)));
    return dots;
}

INLINE ints finish_dots(ints dots)
{
    return (ints)_mm256_madd_epi16((__m256i)dots, _mm256_set1_epi16(1));
}

#include "kernels/tile_loops.h"

const tile_kernels tile_avx2 = TILE_KERNELS;
