#include "kernels/dense.h"
#include "kernels/vectors_avx2.h"

enum { TILE_ROWS = 6, SHORT_TILE_ROWS = 1, TILE_VECTORS = 2 };

INLINE __m256i load_words(const uint8_t *bytes, bool is_signed)
{
    __m128i narrow = _mm_loadu_si128((const __m128i *)bytes);
    return is_signed ? _mm256_cvtepi8_epi16(narrow) : _mm256_cvtepu8_epi16(narrow);
}

INLINE int64_t dot_bytes(const uint8_t *a, const uint8_t *b, size_t count, bool is_signed)
{
    const size_t span = 32768; /* the most products of bytes that an int32 holds */
    int64_t total = 0;
    size_t i = 0;
    while (i + 16 <= count) {
        __m256i sums = _mm256_setzero_si256();
        for (size_t end = i + span < count ? i + span : count; i + 16 <= end; i += 16)
            sums = _mm256_add_epi32(
                sums, _mm256_madd_epi16(load_words(a + i, is_signed), load_words(b + i, is_signed)));
        __m128i four = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
        __m128i two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
        total += _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_srli_epi64(two, 32)));
    }
    for (; i < count; i++) total += is_signed ? (int8_t)a[i] * (int8_t)b[i] : a[i] * b[i];
    return total;
}

#include "kernels/dense_loops.h"

static void pack_code(const float *values, size_t count, float threshold, uint64_t *code)
{
    size_t words = (count + 63) / 64;
    memset(code, 0, 2 * words * sizeof *code);
    uint8_t *signs = (uint8_t *)code, *magnitudes = (uint8_t *)(code + words);
    for (size_t i = 0; i < count; i += 8) {
        float last[8] = {0};
        size_t left = count - i < 8 ? count - i : 8;
        if (left < 8) memcpy(last, values + i, left * sizeof *last);
        __m256 x = _mm256_loadu_ps(left < 8 ? last : values + i),
               size = _mm256_andnot_ps(_mm256_set1_ps(-0.0F), x);
        signs[i / 8] = (uint8_t)_mm256_movemask_ps(_mm256_cmp_ps(x, _mm256_setzero_ps(), _CMP_GT_OQ));
        magnitudes[i / 8] =
            (uint8_t)(_mm256_movemask_ps(_mm256_cmp_ps(size, _mm256_set1_ps(threshold), _CMP_GT_OQ)) &
                      ((1 << left) - 1));
    }
}

/* Moves bit i of the word to the sign of lane i, for the eight bits from `first`. */
INLINE __m256 bits_to_signs(uint32_t word, size_t first)
{
    __m256i shifts =
        _mm256_sub_epi32(_mm256_setr_epi32(31, 30, 29, 28, 27, 26, 25, 24), _mm256_set1_epi32((int)first));
    return _mm256_castsi256_ps(_mm256_sllv_epi32(_mm256_set1_epi32((int)word), shifts));
}

static float dot_code(const float *values, const uint64_t *code, size_t count)
{
    size_t words = (count + 63) / 64;
    floats lanes[VECTORS];
    clear_vectors(lanes, VECTORS);
    for (size_t i = 0; i < count; i += LANES) {
        uint32_t signs = (uint32_t)(code[i / 64] >> i % 64),
                 magnitudes = (uint32_t)(code[words + i / 64] >> i % 64);
        for (size_t j = 0; j < 4; j++) {
            __m256 level =
                _mm256_blendv_ps(_mm256_set1_ps(-1), _mm256_set1_ps(-3), bits_to_signs(magnitudes, 8 * j));
            level = _mm256_xor_ps(level, _mm256_and_ps(bits_to_signs(signs, 8 * j), _mm256_set1_ps(-0.0F)));
            lanes[j] = _mm256_fmadd_ps(_mm256_loadu_ps(values + i + 8 * j), level, lanes[j]);
        }
    }
    return fold_lanes(lanes);
}

const dense_kernels dense_avx2 = DENSE_KERNELS;
