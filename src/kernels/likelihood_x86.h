/* The likelihood steps for which eight lanes are the natural width, shared by AVX2 and AVX-512. */
#ifndef DIBIT_KERNELS_LIKELIHOOD_X86_H
#define DIBIT_KERNELS_LIKELIHOOD_X86_H

#include "kernels/likelihood_steps.h"

#include <immintrin.h>

/* Both AVX-512 sets use these. */
void maximise_avx512bw(const pair_table *table, const pair_counts *counts, size_t count, float *rho);
float one_sided_avx512bw(const one_sided_table *table, const float *query, const uint64_t *code,
                         size_t projections);

INLINE __m256i load_from_both(const uint64_t *low, const uint64_t *high)
{
    return _mm256_loadu2_m128i((const __m128i *)high, (const __m128i *)low);
}

INLINE __m256 pair_slope(const pair_table *table, const pair_counts *counts, const pair_hills *hills,
                         size_t i)
{
    const float *slopes = hill_slopes(table, hills, i);
    __m256 sum = _mm256_mul_ps(_mm256_set1_ps(counts->of[0][i]), _mm256_load_ps(slopes));
    for (size_t cell = 1; cell < PAIR_CELLS; cell++)
        sum = _mm256_fmadd_ps(_mm256_set1_ps(counts->of[cell][i]),
                              _mm256_load_ps(slopes + cell * SLOPE_TERMS), sum);
    return sum;
}

/* Fills in pairs `first` to `first + 4` from their grid points. */
INLINE void describe_hills(const pair_table *table, const pair_counts *counts, pair_hills *hills,
                           size_t first)
{
    __m256 a = pair_slope(table, counts, hills, first), b = pair_slope(table, counts, hills, first + 1);
    __m256 c = pair_slope(table, counts, hills, first + 2), d = pair_slope(table, counts, hills, first + 3);
    __m256 ab_low = _mm256_unpacklo_ps(a, b), ab_high = _mm256_unpackhi_ps(a, b);
    __m256 cd_low = _mm256_unpacklo_ps(c, d), cd_high = _mm256_unpackhi_ps(c, d);
    __m256 terms[4] = {_mm256_shuffle_ps(ab_low, cd_low, 0x44), _mm256_shuffle_ps(ab_low, cd_low, 0xEE),
                       _mm256_shuffle_ps(ab_high, cd_high, 0x44), _mm256_shuffle_ps(ab_high, cd_high, 0xEE)};
    for (size_t term = 0; term < 4; term++) {
        _mm_store_ps(hills->slope[term] + first, _mm256_castps256_ps128(terms[term]));
        _mm_store_ps(hills->slope[term + 4] + first, _mm256_extractf128_ps(terms[term], 1));
    }
}

/* The one-sided MLE near a grid point, from the listed cells. */
static inline float one_sided_peak(const one_sided_table *table, size_t point, const uint16_t *cells,
                                   size_t length)
{
    __m256 sums[SLOPE_SUMS];
    for (size_t s = 0; s < SLOPE_SUMS; s++) sums[s] = _mm256_setzero_ps();
    for (size_t j = 0; j < length; j += SLOPE_SUMS)
        for (size_t s = 0; s < SLOPE_SUMS; s++)
            sums[s] = _mm256_add_ps(sums[s], _mm256_load_ps(listed_slope(table, point, cells[j + s])));
    float slope[SLOPE_TERMS];
    _mm256_storeu_ps(slope, _mm256_add_ps(_mm256_add_ps(sums[0], sums[1]), _mm256_add_ps(sums[2], sums[3])));
    return find_peak(&table->grid, point, slope);
}

#endif
