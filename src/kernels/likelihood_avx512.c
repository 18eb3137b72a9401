#include "kernels/likelihood_x86.h"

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
    size_t words = code_words(projections);
    pair_bits bits;
    for (size_t i = 0; i < count; i++)
        count_pair(query, picked_code(codes, picks, i, words), words, &bits, i);
    counts_from_bits(&bits, count, projections, counts);
}

const likelihood_kernels likelihood_avx512 = {count_cells, maximise_avx512bw, one_sided_avx512bw,
                                              count_signs};
