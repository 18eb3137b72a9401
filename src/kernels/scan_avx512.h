/* What the AVX-512 kernels share. */
#ifndef DIBIT_KERNELS_SCAN_AVX512_H
#define DIBIT_KERNELS_SCAN_AVX512_H

#include "kernels/scan.h"
#include "kernels/vectors_avx512.h"

void prepare_avx512bw(const int16_t *point, float point_step, const float *centre, size_t stride,
                      int8_t *values, scan_query *query);
/* The scan of codes, in scan_codes_avx512bw.c. */
void prepare_coarse_avx512bw(const scan_point *points, size_t count, const float *centre, size_t stride,
                             void *space, scan_query *queries);
void widen_avx512bw(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                    uint8_t *levels);
size_t scan_codes_avx512bw(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits);

INLINE __m512 difference_at(const int16_t *point, __m512 step, const float *centre)
{
    __m512 value = _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(_mm256_loadu_si256((const __m256i *)point)));
    return _mm512_fmsub_ps(value, step, _mm512_loadu_ps(centre));
}

/* 32 values as bytes. In scan order, the four bytes of lane i are dimensions i, i + 8, i + 16 and i + 24. */
INLINE __m256i in_scan_order(__m512i a, __m512i b)
{
    const __m512i byte = _mm512_set1_epi32(0xff);
    __m512i both =
        _mm512_or_si512(_mm512_and_si512(a, byte), _mm512_slli_epi32(_mm512_and_si512(b, byte), 16));
    return _mm256_or_si256(_mm512_castsi512_si256(both),
                           _mm256_slli_epi32(_mm512_extracti64x4_epi64(both, 1), 8));
}

INLINE __m512i eight_words(const uint64_t *const codes[8], size_t word)
{
    return _mm512_set_epi64((long long)codes[7][word], (long long)codes[6][word], (long long)codes[5][word],
                            (long long)codes[4][word], (long long)codes[3][word], (long long)codes[2][word],
                            (long long)codes[1][word], (long long)codes[0][word]);
}

/* Word `word` of a block's codes: their low halves in halves[0], their high halves in halves[1]. */
INLINE void gather_word(const uint64_t *const codes[BLOCK_ROWS], size_t word, __m512i halves[2])
{
    const __m512i even = _mm512_set_epi32(30, 28, 26, 24, 22, 20, 18, 16, 14, 12, 10, 8, 6, 4, 2, 0);
    __m512i a = eight_words(codes, word), b = eight_words(codes + 8, word);
    halves[0] = _mm512_permutex2var_epi32(a, even, b);
    halves[1] = _mm512_permutex2var_epi32(a, _mm512_add_epi32(even, _mm512_set1_epi32(1)), b);
}

/* Always writes the hit, and counts it only if a member passed: a branch here would often be mispredicted. */
INLINE size_t test_block(const scan_tile *tile, size_t block, const scan_query *query, size_t index,
                         __m512i dots, float middle, scan_hit *hit)
{
    size_t member = block * BLOCK_ROWS;
    __m512 centred =
        _mm512_fmadd_ps(_mm512_set1_ps(query->sum), _mm512_set1_ps(-middle), _mm512_cvtepi32_ps(dots));
    __m512 partial =
        _mm512_fmadd_ps(_mm512_set1_ps(query->tail), _mm512_loadu_ps(tile->tails + member),
                        _mm512_add_ps(_mm512_set1_ps(query->base), _mm512_loadu_ps(tile->offsets + member)));
    __m512 keys = _mm512_fmadd_ps(_mm512_mul_ps(centred, _mm512_set1_ps(query->step)),
                                  _mm512_loadu_ps(tile->scales + member), partial);
    const uint64_t mask = _mm512_cmp_ps_mask(keys, _mm512_set1_ps(query->cutoff), _CMP_LE_OQ);
    _mm512_storeu_ps(hit->keys, keys);
    /* The mask, the query and the block, in one store. */
    const uint64_t fields = (uint64_t)block << 32 | index << 16 | mask;
    __builtin_memcpy(&hit->mask, &fields, sizeof fields);
    return mask != 0;
}

#endif
