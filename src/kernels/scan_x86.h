/* What the AVX2 kernels share. */
#ifndef DIBIT_KERNELS_SCAN_X86_H
#define DIBIT_KERNELS_SCAN_X86_H

#include "kernels/scan.h"
#include "kernels/vectors_avx2.h"

/* The scan of codes, in scan_codes_avx2.c. */
void prepare_coarse_avx2(const scan_point *points, size_t count, const float *centre, size_t stride,
                         void *space, scan_query *queries);
void widen_avx2(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                uint8_t *levels);
size_t scan_codes_avx2(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits);

/* For each mask of eight lanes, the numbers of its set lanes, one a byte; in select_avx2.c. */
extern const uint64_t set_lanes[256];

INLINE __m256i lanes_of(unsigned mask)
{
    return _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)&set_lanes[mask]));
}

INLINE __m256 difference_at(const int16_t *point, __m256 step, const float *centre)
{
    __m256 value = _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)point)));
    return _mm256_fmsub_ps(value, step, _mm256_loadu_ps(centre));
}

/* Always writes the hit, and counts it only if a member passed: a branch here would often be mispredicted. */
INLINE size_t test_block(const scan_tile *tile, size_t block, const scan_query *query, size_t index,
                         const __m256i dots[2], float middle, scan_hit *hit)
{
    unsigned mask = 0;
    for (size_t half = 0; half < 2; half++) {
        size_t member = block * BLOCK_ROWS + half * 8;
        __m256 centred = _mm256_fmadd_ps(_mm256_set1_ps(query->sum), _mm256_set1_ps(-middle),
                                         _mm256_cvtepi32_ps(dots[half]));
        __m256 partial = _mm256_fmadd_ps(
            _mm256_set1_ps(query->tail), _mm256_loadu_ps(tile->tails + member),
            _mm256_add_ps(_mm256_set1_ps(query->base), _mm256_loadu_ps(tile->offsets + member)));
        __m256 keys = _mm256_fmadd_ps(_mm256_mul_ps(centred, _mm256_set1_ps(query->step)),
                                      _mm256_loadu_ps(tile->scales + member), partial);
        _mm256_storeu_ps(hit->keys + half * 8, keys);
        mask |= (unsigned)_mm256_movemask_ps(_mm256_cmp_ps(keys, _mm256_set1_ps(query->cutoff), _CMP_LE_OQ))
                << half * 8;
    }
    /* The mask, the query and the block, in one store. */
    const uint64_t fields = (uint64_t)block << 32 | index << 16 | mask;
    __builtin_memcpy(&hit->mask, &fields, sizeof fields);
    return mask != 0;
}

#endif
