#include "kernels/scan_x86.h"

enum { GROUP = 4 }; /* queries that share each load of a block */

static void prepare(const int16_t *point, float point_step, const float *centre, size_t stride,
                    int8_t *values, scan_query *query)
{
    const __m256 step = _mm256_set1_ps(point_step), sign = _mm256_set1_ps(-0.0F);
    __m256 low = _mm256_setzero_ps(), high = low, largest = _mm256_set1_ps(SMALLEST_SPREAD);
    for (size_t d = 0; d < stride; d += 16) {
        __m256 a = difference_at(point + d, step, centre + d),
               b = difference_at(point + d + 8, step, centre + d + 8);
        low = _mm256_fmadd_ps(a, a, low);
        high = _mm256_fmadd_ps(b, b, high);
        largest = _mm256_max_ps(largest, _mm256_max_ps(_mm256_andnot_ps(sign, a), _mm256_andnot_ps(sign, b)));
    }
    largest = _mm256_max_ps(largest, _mm256_permute2f128_ps(largest, largest, 1));
    largest = _mm256_max_ps(largest, _mm256_permute_ps(largest, 0x4e));
    largest = _mm256_max_ps(largest, _mm256_permute_ps(largest, 0xb1));
    const __m256 scale = _mm256_div_ps(_mm256_set1_ps(QUERY_RANGE), largest);

    /* Packing leaves each 128-bit half as a 4 x 4 matrix of bytes; scan order is its transpose. */
    const __m256i transpose = _mm256_setr_epi8(0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15, 0, 4, 8,
                                               12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15);
    __m256i sums = _mm256_setzero_si256();
    for (size_t d = 0; d < stride; d += 32) {
        __m256i parts[4];
        for (size_t j = 0; j < 4; j++)
            parts[j] = _mm256_cvtps_epi32(
                _mm256_mul_ps(difference_at(point + d + 8 * j, step, centre + d + 8 * j), scale));
        __m256i first = _mm256_packs_epi32(parts[0], parts[1]),
                second = _mm256_packs_epi32(parts[2], parts[3]);
        sums =
            _mm256_add_epi32(sums, _mm256_madd_epi16(_mm256_add_epi16(first, second), _mm256_set1_epi16(1)));
        _mm256_storeu_si256((__m256i *)(values + d),
                            _mm256_shuffle_epi8(_mm256_packs_epi16(first, second), transpose));
    }
    __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    sum = _mm_add_epi32(sum, _mm_unpackhi_epi64(sum, sum));

    query->values = values;
    query->step = _mm256_cvtss_f32(largest) * (1.0F / QUERY_RANGE);
    query->sum = (float)_mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_epi64(sum, 32)));
    query->base = fold(_mm256_add_ps(low, high));
}

INLINE __m256i load_four(const int8_t *values)
{
    return _mm256_broadcastd_epi32(_mm_loadu_si32(values));
}

/* Adds `steps` steps of four dimensions to the totals. The sums stay in 16 bits meanwhile, which is the limit
 * on `steps`: each adds up to 2 x top_level x QUERY_RANGE. */
INLINE void add_steps(const uint8_t *levels, const scan_query *queries, size_t count, size_t first,
                      size_t steps, __m256i totals[GROUP][2])
{
    __m256i sums[GROUP][2];
    for (size_t q = 0; q < count; q++) sums[q][0] = sums[q][1] = _mm256_setzero_si256();
#pragma GCC unroll 2
    for (size_t step = first; step < first + steps; step++) {
        const __m256i *members = (const __m256i *)(levels + step * 4 * BLOCK_ROWS);
        __m256i low = _mm256_loadu_si256(members), high = _mm256_loadu_si256(members + 1);
        for (size_t q = 0; q < count; q++) {
            __m256i values = load_four(queries[q].values + 4 * step);
            sums[q][0] = _mm256_add_epi16(sums[q][0], _mm256_maddubs_epi16(low, values));
            sums[q][1] = _mm256_add_epi16(sums[q][1], _mm256_maddubs_epi16(high, values));
        }
    }
    for (size_t q = 0; q < count; q++)
        for (size_t half = 0; half < 2; half++)
            totals[q][half] =
                _mm256_add_epi32(totals[q][half], _mm256_madd_epi16(sums[q][half], _mm256_set1_epi16(1)));
}

INLINE size_t scan_group(scan_tile tile, const scan_query *restrict queries, size_t first, size_t count,
                         size_t span, scan_hit *restrict hits)
{
    const size_t steps = tile.stride / 4;
    size_t found = 0;
    for (size_t block = 0; block < tile.blocks; block++) {
        const uint8_t *levels = tile.levels + block * BLOCK_ROWS * tile.stride;
        __m256i totals[GROUP][2];
        for (size_t q = 0; q < count; q++) totals[q][0] = totals[q][1] = _mm256_setzero_si256();
        for (size_t step = 0; step < steps; step += span)
            add_steps(levels, queries + first, count, step, span, totals);
#pragma GCC unroll 4
        for (size_t q = 0; q < count; q++)
            found += test_block(&tile, block, &queries[first + q], first + q, totals[q],
                                (float)tile.top_level / 2, &hits[found]);
    }
    return found;
}

#include "kernels/scan_loops.h"

static size_t scan(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    return tile->top_level == 3 ? scan_codes_avx2(tile, queries, count, hits)
                                : scan_bytes(tile, queries, count, hits);
}

const scan_kernels scan_avx2 = {prepare, prepare_coarse_avx2, widen_avx2, scan};
