#include "kernels/likelihood_x86.h"

/* Sums a pair's counts over four lanes. A count is at most MAX_PROJECTIONS, so the first four share a lane.
 */
static inline void store_bits(__m256i four, __m256i fifth, pair_bits *bits, size_t i)
{
    __m256i halves = _mm256_add_epi64(_mm256_unpacklo_epi64(four, fifth), _mm256_unpackhi_epi64(four, fifth));
    __m128i sums = _mm_add_epi64(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
    uint64_t packed = (uint64_t)_mm_cvtsi128_si64(sums);
    bits->differ[i] = (uint16_t)packed;
    bits->mixed[i] = (uint16_t)(packed >> 16);
    bits->large[i] = (uint16_t)(packed >> 32);
    bits->differ_mixed[i] = (uint16_t)(packed >> 48);
    bits->differ_large[i] = _mm_extract_epi32(sums, 2);
}

static inline __m256i add_count(__m256i sums, __m256i bits, int shift)
{
    return _mm256_add_epi64(sums, _mm256_slli_epi64(_mm256_popcnt_epi64(bits), shift));
}

static inline void count_pair(const uint64_t *a, const uint64_t *b, size_t words, pair_bits *bits, size_t i)
{
    __m256i four = _mm256_setzero_si256(), fifth = four;
    for (size_t word = 0; word < words; word += 4) {
        __mmask8 lanes = (__mmask8)(words - word < 4 ? (1U << (words - word)) - 1 : 15);
        __m256i signs = _mm256_xor_si256(_mm256_maskz_loadu_epi64(lanes, a + word),
                                         _mm256_maskz_loadu_epi64(lanes, b + word));
        __m256i a_large = _mm256_maskz_loadu_epi64(lanes, a + words + word);
        __m256i b_large = _mm256_maskz_loadu_epi64(lanes, b + words + word);
        __m256i one = _mm256_xor_si256(a_large, b_large), both = _mm256_and_si256(a_large, b_large);
        four = add_count(add_count(four, signs, 0), one, 16);
        four = add_count(add_count(four, both, 32), _mm256_and_si256(signs, one), 48);
        fifth = add_count(fifth, _mm256_and_si256(signs, both), 0);
    }
    store_bits(four, fifth, bits, i);
}

static void count_cells(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                        size_t projections, pair_counts *counts)
{
    count_each(count_pair, query, codes, picks, count, projections, counts);
}

const likelihood_kernels likelihood_avx512 = {count_cells, maximise_avx512bw, one_sided_avx512bw};
