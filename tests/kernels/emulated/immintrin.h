/* Stands in for the compiler's header, so that the AVX-512 kernels run, through SIMDe, on a processor with
 * only AVX2. What SIMDe 0.7 lacks is written here lane by lane; masked loads and stores touch no other lane.
 */
#ifndef DIBIT_TESTS_EMULATED_IMMINTRIN_H
#define DIBIT_TESTS_EMULATED_IMMINTRIN_H

#include_next <immintrin.h>
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <math.h>
#include <simde/x86/avx512.h>
#include <string.h>

static inline void copy_lanes(void *to, const void *from, uint32_t mask, size_t lane_bytes)
{
    for (size_t i = 0; i < 32; i++)
        if (mask >> i & 1)
            memcpy((char *)to + i * lane_bytes, (const char *)from + i * lane_bytes, lane_bytes);
}

#define MASKED_LOAD(vector, mask, from, lane_bytes)                                                          \
    ({                                                                                                       \
        vector loaded = {0};                                                                                 \
        copy_lanes(&loaded, from, mask, lane_bytes);                                                         \
        loaded;                                                                                              \
    })

/* Converts 16 or 32 lanes, each by `how`. */
#define CONVERT(vector, to, from, value, how)                                                                \
    ({                                                                                                       \
        union {                                                                                              \
            __typeof__(value) whole;                                                                         \
            from lanes[sizeof(value) / sizeof(from)];                                                        \
        } in = {value};                                                                                      \
        union {                                                                                              \
            vector whole;                                                                                    \
            to lanes[sizeof(vector) / sizeof(to)];                                                           \
        } out;                                                                                               \
        for (size_t lane = 0; lane < sizeof(vector) / sizeof(to); lane++)                                    \
            out.lanes[lane] = (to)how(in.lanes[lane]);                                                       \
        out.whole;                                                                                           \
    })

/* Folds 16 lanes by an expression in `left` and `right`. */
#define REDUCE(type, value, expression)                                                                      \
    ({                                                                                                       \
        union {                                                                                              \
            __typeof__(value) whole;                                                                         \
            type lanes[16];                                                                                  \
        } in = {value};                                                                                      \
        for (size_t lane = 1; lane < 16; lane++) {                                                           \
            type left = in.lanes[0], right = in.lanes[lane];                                                 \
            in.lanes[0] = expression;                                                                        \
        }                                                                                                    \
        in.lanes[0];                                                                                         \
    })

static inline simde__m256 half_of(simde__m512 value, size_t half)
{
    simde__m256 part;
    memcpy(&part, (const char *)&value + half * sizeof part, sizeof part);
    return part;
}

static inline void masked_store(float *to, uint16_t mask, simde__m512 value)
{
    copy_lanes(to, &value, mask, sizeof *to);
}

static inline simde__m512 choose_quarters(simde__m512 low, simde__m512 high, unsigned choices)
{
    simde__m512 chosen;
    for (size_t i = 0; i < 4; i++)
        memcpy((char *)&chosen + 16 * i,
               (const char *)(i < 2 ? &low : &high) + 16 * (size_t)(choices >> 2 * i & 3), 16);
    return chosen;
}

static inline simde__m512i shift_words(simde__m512i high, simde__m512i low, size_t by)
{
    simde__m512i both[2] = {low, high};
    return simde_mm512_loadu_si512((const char *)both + 8 * by);
}

static inline long long sum_words(simde__m512i value)
{
    uint64_t words[8], sum = 0;
    memcpy(words, &value, sizeof words);
    for (size_t i = 0; i < 8; i++) sum += words[i];
    return (long long)sum;
}

/* SIMDe 0.7 gives these aliases the wrong arguments. */
#undef _mm512_madd_epi16
#undef _mm512_mask_cmple_epi32_mask
#define _mm512_madd_epi16 simde_mm512_madd_epi16
#define _mm512_mask_cmple_epi32_mask(mask, a, b) ((mask)&simde_mm512_cmple_epi32_mask(a, b))

#undef _mm512_alignr_epi64
#undef _mm512_mask_storeu_epi32
#undef _mm512_maskz_loadu_epi32
#undef _mm512_reduce_add_epi64
#undef _mm512_reduce_min_ps
#undef _mm512_shuffle_f32x4
#define _mm512_alignr_epi64 shift_words
#define _mm512_mask_storeu_epi32(to, mask, value)                                                            \
    masked_store((float *)(to), mask, simde_mm512_castsi512_ps(value))
#define _mm512_maskz_loadu_epi32(mask, from) MASKED_LOAD(simde__m512i, mask, from, 4)
#define _mm512_reduce_add_epi64 sum_words
#define _mm512_reduce_min_ps(value) REDUCE(float, value, fminf(left, right))
#define _mm512_shuffle_f32x4 choose_quarters

#undef _mm256_maskz_loadu_epi8
#undef _mm256_maskz_loadu_epi64
#undef _mm512_maskz_loadu_ps
#undef _mm512_mask_storeu_ps
#undef _mm512_extractf32x8_ps
#undef _mm512_cvtepi16_epi32
#undef _mm512_cvtepu16_epi32
#undef _mm512_cvtepu8_epi16
#undef _mm512_cvtepi32_epi8
#undef _mm512_cvtepi32_epi16
#undef _mm512_cvtepi32_ps
#undef _mm512_cvtps_epi32
#undef _mm512_cvt_roundps_epi32
#undef _mm512_reduce_add_epi32
#undef _mm512_reduce_max_ps
#undef _mm512_reduce_min_epu32
#define _mm256_maskz_loadu_epi8(mask, from) MASKED_LOAD(simde__m256i, mask, from, 1)
#define _mm256_maskz_loadu_epi64(mask, from) MASKED_LOAD(simde__m256i, (mask)&15, from, 8)
#define _mm512_maskz_loadu_ps(mask, from) MASKED_LOAD(simde__m512, mask, from, 4)
#define _mm512_mask_storeu_ps masked_store
#define _mm512_extractf32x8_ps half_of
#define _mm512_cvtepi16_epi32(value) CONVERT(simde__m512i, int32_t, int16_t, value, +)
#define _mm512_cvtepu16_epi32(value) CONVERT(simde__m512i, int32_t, uint16_t, value, +)
#define _mm512_cvtepu8_epi16(value) CONVERT(simde__m512i, int16_t, uint8_t, value, +)
#define _mm512_cvtepi32_epi8(value) CONVERT(simde__m128i, int8_t, int32_t, value, +)
#define _mm512_cvtepi32_epi16(value) CONVERT(simde__m256i, int16_t, int32_t, value, +)
#define _mm512_cvtepi32_ps(value) CONVERT(simde__m512, float, int32_t, value, +)
#define _mm512_cvtps_epi32(value) CONVERT(simde__m512i, int32_t, float, value, rintf)
#define _mm512_cvt_roundps_epi32(value, mode)                                                                \
    CONVERT(simde__m512i, int32_t, float, value, (((mode)&3) == _MM_FROUND_TO_NEG_INF ? floorf : rintf))
#define _mm512_reduce_add_epi32(value) REDUCE(int32_t, value, left + right)
#define _mm512_reduce_max_ps(value) REDUCE(float, value, fmaxf(left, right))
#define _mm512_reduce_min_epu32(value) REDUCE(uint32_t, value, left < right ? left : right)

#endif
