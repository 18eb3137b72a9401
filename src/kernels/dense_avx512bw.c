#include "kernels/dense.h"
#include "kernels/vectors_avx512.h"

enum { TILE_ROWS = 12, SHORT_TILE_ROWS = 4, TILE_VECTORS = 2 };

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
        if (i < end) sums = add_bytes(a + i, b + i, (1U << (end - i)) - 1, is_signed, sums);
        total += _mm512_reduce_add_epi32(sums);
    }
    return total;
}

#include "kernels/dense_loops.h"

static void pack_code(const float *values, size_t count, float threshold, uint64_t *code)
{
    size_t words = (count + 63) / 64;
    for (size_t word = 0; word < words; word++) {
        uint64_t signs = 0, magnitudes = 0;
        for (size_t i = 64 * word; i < count && i < 64 * (word + 1); i += 16) {
            __mmask16 lanes = first_lanes(count - i);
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
    return fold((floats)_mm512_add_ps(low, high));
}

const dense_kernels dense_avx512bw = DENSE_KERNELS;
