/* The general operations on vectors.h's types, in AVX-512. */
#ifndef DIBIT_KERNELS_VECTORS_AVX512_H
#define DIBIT_KERNELS_VECTORS_AVX512_H

#include <immintrin.h>

enum { WIDTH = 16 };

#include "kernels/vectors.h"

/* Keeps the compiler from regrouping a chain of additions, which would spill its terms to memory. */
#ifdef __AVX512F__
#define KEEP_IN_REGISTER(sum) __asm__("" : "+v"(sum))
#else
#define KEEP_IN_REGISTER(sum) (void)(sum) /* in emulation */
#endif

/* The first `count` of 16 lanes. */
INLINE __mmask16 first_lanes(size_t count)
{
    return count < 16 ? (__mmask16)((1U << count) - 1) : UINT16_MAX;
}

typedef __mmask16 lane_mask;

INLINE floats multiply_add(floats a, floats b, floats c)
{
    return (floats)_mm512_fmadd_ps((__m512)a, (__m512)b, (__m512)c);
}

INLINE floats smaller(floats a, floats b)
{
    return (floats)_mm512_min_ps((__m512)a, (__m512)b);
}

INLINE floats larger(floats a, floats b)
{
    return (floats)_mm512_max_ps((__m512)a, (__m512)b);
}

INLINE ints smaller_ints(ints a, ints b)
{
    return (ints)_mm512_min_epi32((__m512i)a, (__m512i)b);
}

INLINE lane_mask greater(floats a, floats b)
{
    return _mm512_cmp_ps_mask((__m512)a, (__m512)b, _CMP_GT_OQ);
}

INLINE lane_mask at_most(floats a, floats b)
{
    return _mm512_cmp_ps_mask((__m512)a, (__m512)b, _CMP_LE_OQ);
}

INLINE floats choose(lane_mask mask, floats set, floats clear)
{
    return (floats)_mm512_mask_blend_ps(mask, (__m512)clear, (__m512)set);
}

INLINE bool any_lane(lane_mask mask)
{
    return mask;
}

/* `row` has 16, and the places are below `used`. */
INLINE floats look_up(const float *row, int used, ints places)
{
    (void)used;
    return (floats)_mm512_permutexvar_ps((__m512i)places, _mm512_loadu_ps(row));
}

INLINE void store_first(float *out, size_t count, floats values)
{
    _mm512_mask_storeu_ps(out, first_lanes(count), (__m512)values);
}

/* Up to `count` values, and zeros after them. */
INLINE floats load_first(const float *values, size_t count)
{
    return (floats)_mm512_maskz_loadu_ps(first_lanes(count), values);
}

/* The sum of the lanes, with the upper half added to the lower until one is left. */
INLINE float fold(floats lanes)
{
    __m256 eight =
        _mm256_add_ps(_mm512_castps512_ps256((__m512)lanes), _mm512_extractf32x8_ps((__m512)lanes, 1));
    __m128 four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps(eight, 1));
    __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)));
}

/* For each byte of `places`, which is below 16, that byte of `table`. */
INLINE chars look_up_bytes(__m128i table, chars places)
{
    return (chars)_mm512_shuffle_epi8(_mm512_broadcast_i32x4(table), (__m512i)places);
}

#endif
