/* The general operations on vectors.h's types, in AVX2. */
#ifndef DIBIT_KERNELS_VECTORS_AVX2_H
#define DIBIT_KERNELS_VECTORS_AVX2_H

#include <immintrin.h>

enum { WIDTH = 8 };

#include "kernels/vectors.h"

/* Keeps the compiler from regrouping a chain of additions, which would spill its terms to memory. */
#define KEEP_IN_REGISTER(sum) __asm__("" : "+x"(sum))

typedef ints lane_mask;

INLINE floats multiply_add(floats a, floats b, floats c)
{
    return _mm256_fmadd_ps(a, b, c);
}

INLINE floats smaller(floats a, floats b)
{
    return _mm256_min_ps(a, b);
}

INLINE floats larger(floats a, floats b)
{
    return _mm256_max_ps(a, b);
}

INLINE ints smaller_ints(ints a, ints b)
{
    return (ints)_mm256_min_epi32((__m256i)a, (__m256i)b);
}

INLINE lane_mask greater(floats a, floats b)
{
    return (ints)_mm256_cmp_ps(a, b, _CMP_GT_OQ);
}

INLINE lane_mask at_most(floats a, floats b)
{
    return (ints)_mm256_cmp_ps(a, b, _CMP_LE_OQ);
}

INLINE floats choose(lane_mask mask, floats set, floats clear)
{
    /* Given the intrinsic, GCC first compares the mask with zero. */
    floats chosen;
    __asm__("vblendvps %3, %2, %1, %0" : "=x"(chosen) : "x"(clear), "x"(set), "x"(mask));
    return chosen;
}

INLINE bool any_lane(lane_mask mask)
{
    return _mm256_movemask_ps((__m256)mask);
}

/* `row` has 16, and the places are below `used`. */
INLINE floats look_up(const float *row, int used, ints places)
{
    const __m256 low = _mm256_permutevar8x32_ps(_mm256_loadu_ps(row), (__m256i)places);
    if (used <= WIDTH) return low;
    return choose(places << 28, _mm256_permutevar8x32_ps(_mm256_loadu_ps(row + WIDTH), (__m256i)places), low);
}

INLINE void store_first(float *out, size_t count, floats values)
{
    for (size_t i = 0; i < count; i++) out[i] = values[i];
}

/* Up to `count` values, and zeros after them. */
INLINE floats load_first(const float *values, size_t count)
{
    const ints used = (ints){0, 1, 2, 3, 4, 5, 6, 7} < (int32_t)count;
    return _mm256_maskload_ps(values, (__m256i)used);
}

/* The sum of the lanes, with the upper half added to the lower until one is left. */
INLINE float fold(floats lanes)
{
    __m128 four = _mm_add_ps(_mm256_castps256_ps128(lanes), _mm256_extractf128_ps(lanes, 1));
    __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)));
}

/* For each byte of `places`, which is below 16, that byte of `table`. */
INLINE chars look_up_bytes(__m128i table, chars places)
{
    return (chars)_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(table), (__m256i)places);
}

#endif
