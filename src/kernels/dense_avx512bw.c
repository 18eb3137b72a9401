#include <immintrin.h>
#include <stdbool.h>

#include "kernels/dense.h"

#define INLINE static inline __attribute__((always_inline))

enum { TILE_ROWS = 12, SHORT_TILE_ROWS = 4 };

/* The first `count` of 32 lanes. */
INLINE uint32_t first_lanes(size_t count)
{
    return count < 32 ? (1U << count) - 1 : UINT32_MAX;
}

/* `count` rows against two panels. */
INLINE void multiply_tile(const float *rows, size_t count, size_t depth, const float *panels, size_t columns,
                          float *out)
{
    __m512 left[TILE_ROWS], right[TILE_ROWS];
#pragma GCC unroll 12
    for (size_t i = 0; i < count; i++) left[i] = right[i] = _mm512_setzero_ps();
    for (size_t d = 0; d < depth; d++) {
        __m512 low = _mm512_loadu_ps(panels + d * PANEL_COLUMNS);
        __m512 high = _mm512_loadu_ps(panels + (depth + d) * PANEL_COLUMNS);
#pragma GCC unroll 12
        for (size_t i = 0; i < count; i++) {
            __m512 value = _mm512_set1_ps(rows[i * depth + d]);
            left[i] = _mm512_fmadd_ps(value, low, left[i]);
            right[i] = _mm512_fmadd_ps(value, high, right[i]);
        }
    }
#pragma GCC unroll 12
    for (size_t i = 0; i < count; i++) {
        _mm512_storeu_ps(out + i * columns, left[i]);
        _mm512_storeu_ps(out + i * columns + PANEL_COLUMNS, right[i]);
    }
}

static void multiply(const float *rows, size_t count, size_t depth, const float *panels, size_t columns,
                     float *out)
{
    for (size_t column = 0; column < columns; column += 2 * PANEL_COLUMNS) {
        const float *pair = panels + column * depth;
        size_t row = 0;
        for (; row + TILE_ROWS <= count; row += TILE_ROWS)
            multiply_tile(rows + row * depth, TILE_ROWS, depth, pair, columns, out + row * columns + column);
        for (; row + SHORT_TILE_ROWS <= count; row += SHORT_TILE_ROWS)
            multiply_tile(rows + row * depth, SHORT_TILE_ROWS, depth, pair, columns,
                          out + row * columns + column);
        for (; row < count; row++)
            multiply_tile(rows + row * depth, 1, depth, pair, columns, out + row * columns + column);
    }
}

INLINE float fold(__m512 low, __m512 high)
{
    __m512 sixteen = _mm512_add_ps(low, high);
    __m256 eight = _mm256_add_ps(_mm512_castps512_ps256(sixteen), _mm512_extractf32x8_ps(sixteen, 1));
    __m128 four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps(eight, 1));
    __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)));
}

INLINE __m512 add_products(const float *a, const float *b, __mmask16 lanes, bool differences, __m512 sums)
{
    __m512 x = _mm512_maskz_loadu_ps(lanes, a), y = _mm512_maskz_loadu_ps(lanes, b);
    if (differences) x = y = _mm512_sub_ps(x, y);
    return _mm512_fmadd_ps(x, y, sums);
}

INLINE float sum_products(const float *a, const float *b, size_t count, bool differences)
{
    __m512 low = _mm512_setzero_ps(), high = low;
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        low = add_products(a + i, b + i, UINT16_MAX, differences, low);
        high = add_products(a + i + 16, b + i + 16, UINT16_MAX, differences, high);
    }
    uint32_t rest = first_lanes(count - i);
    if (rest) low = add_products(a + i, b + i, (__mmask16)rest, differences, low);
    if (rest >> 16) high = add_products(a + i + 16, b + i + 16, (__mmask16)(rest >> 16), differences, high);
    return fold(low, high);
}

static float dot(const float *a, const float *b, size_t count)
{
    return sum_products(a, b, count, false);
}

static float squared_distance(const float *a, const float *b, size_t count)
{
    return sum_products(a, b, count, true);
}

INLINE __m512i load_words(const uint8_t *bytes, __mmask32 lanes, bool is_signed)
{
    __m256i narrow = _mm256_maskz_loadu_epi8(lanes, bytes);
    return is_signed ? _mm512_cvtepi8_epi16(narrow) : _mm512_cvtepu8_epi16(narrow);
}

INLINE __m512i add_bytes(const uint8_t *a, const uint8_t *b, __mmask32 lanes, bool is_signed, __m512i sums)
{
    return _mm512_add_epi32(
        sums, _mm512_madd_epi16(load_words(a, lanes, is_signed), load_words(b, lanes, is_signed)));
}

INLINE int64_t dot_bytes(const uint8_t *a, const uint8_t *b, size_t count, bool is_signed)
{
    const size_t span = 32768; /* the most products of bytes that an int32 holds */
    int64_t total = 0;
    for (size_t first = 0; first < count; first += span) {
        size_t i = first, end = first + span < count ? first + span : count;
        __m512i sums = _mm512_setzero_si512();
        for (; i + 32 <= end; i += 32) sums = add_bytes(a + i, b + i, UINT32_MAX, is_signed, sums);
        if (i < end) sums = add_bytes(a + i, b + i, first_lanes(end - i), is_signed, sums);
        total += _mm512_reduce_add_epi32(sums);
    }
    return total;
}

static int64_t dot_unsigned(const uint8_t *a, const uint8_t *b, size_t count)
{
    return dot_bytes(a, b, count, false);
}

static int64_t dot_signed(const int8_t *a, const int8_t *b, size_t count)
{
    return dot_bytes((const uint8_t *)a, (const uint8_t *)b, count, true);
}

static void pack_code(const float *values, size_t count, float threshold, uint64_t *code)
{
    size_t words = (count + 63) / 64;
    for (size_t word = 0; word < words; word++) {
        uint64_t signs = 0, magnitudes = 0;
        for (size_t i = 64 * word; i < count && i < 64 * (word + 1); i += 16) {
            __mmask16 lanes = (__mmask16)first_lanes(count - i);
            __m512 x = _mm512_maskz_loadu_ps(lanes, values + i);
            __mmask16 large = _mm512_cmp_ps_mask(_mm512_abs_ps(x), _mm512_set1_ps(threshold), _CMP_GT_OQ);
            signs |= (uint64_t)_mm512_cmp_ps_mask(x, _mm512_setzero_ps(), _CMP_GT_OQ) << i % 64;
            magnitudes |= (uint64_t)(large & lanes) << i % 64;
        }
        code[word] = signs;
        code[words + word] = magnitudes;
    }
}

INLINE __m512 add_levels(const float *values, const uint64_t *code, size_t words, size_t i, __m512 sums)
{
    __mmask16 positive = (__mmask16)(code[i / 64] >> i % 64),
              large = (__mmask16)(code[words + i / 64] >> i % 64);
    __m512 level = _mm512_mask_blend_ps(large, _mm512_set1_ps(-1), _mm512_set1_ps(-3));
    level = _mm512_mask_blend_ps(positive, level, _mm512_abs_ps(level));
    return _mm512_fmadd_ps(_mm512_loadu_ps(values + i), level, sums);
}

static float dot_code(const float *values, const uint64_t *code, size_t count)
{
    size_t words = (count + 63) / 64;
    __m512 low = _mm512_setzero_ps(), high = low;
    for (size_t i = 0; i < count; i += LANES) {
        low = add_levels(values, code, words, i, low);
        high = add_levels(values, code, words, i + 16, high);
    }
    return fold(low, high);
}

const dense_kernels dense_avx512bw = {multiply,   dot,       squared_distance, dot_unsigned,
                                      dot_signed, pack_code, dot_code};
