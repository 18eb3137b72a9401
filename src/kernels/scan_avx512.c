/* The scan with VNNI, whose one instruction serves every kind of tile. */
#include <stdbool.h>
#include <string.h>

#include "kernels/scan_avx512.h"

enum { BLOCKS = 2 }; /* that share each load of a query's values */

/* Held as __m512i, whose lanes are 64-bit, GCC would copy every sum twice in each step. */
typedef int32_t sixteen_sums __attribute__((vector_size(64)));

INLINE __m512i coarse_values(const float *differences, __m512 scale)
{
    __m512i values = _mm512_cvtps_epi32(_mm512_mul_ps(_mm512_loadu_ps(differences), scale));
    return _mm512_max_epi32(_mm512_min_epi32(values, _mm512_set1_epi32(COARSE_RANGE)),
                            _mm512_set1_epi32(-COARSE_RANGE));
}

/* False where some 32 dimensions exceed COARSE_SUM. */
INLINE bool round_coarsely(const float *differences, size_t stride, int8_t *values, scan_query *query)
{
    const __m512 scale = _mm512_set1_ps(1 / query->step);
    __m512i sums = _mm512_setzero_si512();
    __m128i worst = _mm_setzero_si128();
    for (size_t d = 0; d < stride; d += 32) {
        __m512i a = coarse_values(differences + d, scale), b = coarse_values(differences + d + 16, scale);
        __m256i bytes = in_scan_order(a, b),
                quarters = _mm256_sad_epu8(_mm256_abs_epi8(bytes), _mm256_setzero_si256());
        _mm256_storeu_si256((__m256i *)(values + d), bytes);
        sums = _mm512_add_epi32(sums, _mm512_add_epi32(a, b));
        __m128i halves =
            _mm_add_epi32(_mm256_castsi256_si128(quarters), _mm256_extracti128_si256(quarters, 1));
        worst = _mm_max_epi32(worst, _mm_add_epi32(halves, _mm_unpackhi_epi64(halves, halves)));
    }
    query->sum = (float)_mm512_reduce_add_epi32(sums);
    return _mm_cvtsi128_si32(worst) <= COARSE_SUM;
}

/* All are measured before any is rounded, so that their square roots overlap. */
static void prepare_coarse(const scan_point *points, size_t count, const float *centre, size_t stride,
                           void *space, scan_query *queries)
{
    float *differences = space;
    int8_t *values = (int8_t *)(differences + SCAN_QUERIES * stride);
    const float factor = coarse_step_factor(stride);
    for (size_t q = 0; q < count; q++) {
        const int16_t *point = points[q].values;
        __m512 step = _mm512_set1_ps(points[q].step), squares = _mm512_setzero_ps();
        for (size_t d = 0; d < stride; d += 16) {
            __m512 difference = difference_at(point + d, step, centre + d);
            squares = _mm512_fmadd_ps(difference, difference, squares);
            _mm512_storeu_ps(differences + q * stride + d, difference);
        }
        float base = fold((floats)squares), natural = sqrtf(base) * factor;
        queries[q] = (scan_query){.values = values + q * stride,
                                  .step = natural > SMALLEST_STEP ? natural : SMALLEST_STEP,
                                  .base = base};
    }
    for (size_t q = 0; q < count; q++)
        while (!round_coarsely(differences + q * stride, stride, values + q * stride, &queries[q]))
            queries[q].step *= COARSER;
}

/* Writes 32 dimensions of a block. A level's high bit is the sign; its low bit is sign == magnitude. */
INLINE void widen_planes(__m512i signs, __m512i magnitudes, uint8_t *out)
{
    const __m512i even = _mm512_set1_epi8(0x55), three = _mm512_set1_epi8(3);
    __m512i differ = _mm512_xor_si512(signs, magnitudes);
    __m512i pairs[2] = {_mm512_or_si512(_mm512_slli_epi32(_mm512_and_si512(signs, even), 1),
                                        _mm512_andnot_si512(differ, even)),
                        _mm512_or_si512(_mm512_andnot_si512(even, signs),
                                        _mm512_andnot_si512(_mm512_srli_epi32(differ, 1), even))};
    for (size_t j = 0; j < 8; j++) {
        _mm512_storeu_si512(out + j * 4 * BLOCK_ROWS, _mm512_and_si512(pairs[j & 1], three));
        pairs[j & 1] = _mm512_srli_epi32(pairs[j & 1], 2);
    }
}

static void widen(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                  uint8_t *levels)
{
    for (size_t member = 0; member < count; member += BLOCK_ROWS) {
        const uint64_t *block[BLOCK_ROWS];
        pick_codes(codes, words, picks, count, member, BLOCK_ROWS, block);
        for (size_t d = 0; d < stride; d += 64) {
            __m512i signs[2], magnitudes[2];
            gather_word(block, d / 64, signs);
            gather_word(block, words + d / 64, magnitudes);
            widen_planes(signs[0], magnitudes[0], levels + tile_place(member, d, stride));
            if (d + 32 < stride)
                widen_planes(signs[1], magnitudes[1], levels + tile_place(member, d + 32, stride));
        }
    }
}

/* `count` queries from `first` against `blocks` blocks from `block`, with every sum in a register. */
INLINE size_t scan_patch(const scan_tile *tile, size_t block, size_t blocks,
                         const scan_query *restrict queries, size_t first, size_t count,
                         scan_hit *restrict hits)
{
    const uint8_t *levels = tile->levels + block * BLOCK_ROWS * tile->stride;
    sixteen_sums dots[SCAN_QUERIES * BLOCKS];
#pragma GCC unroll 16
    for (size_t i = 0; i < count * blocks; i++) dots[i] = (sixteen_sums){0};
    for (size_t d = 0; d < tile->stride; d += 4) {
#pragma GCC unroll 16
        for (size_t i = 0; i < count * blocks; i++) {
            int32_t four;
            memcpy(&four, queries[first + i / blocks].values + d, sizeof four);
            __m512i members = _mm512_loadu_si512(levels + (i % blocks * tile->stride + d) * BLOCK_ROWS);
            dots[i] = (sixteen_sums)_mm512_dpbusd_epi32((__m512i)dots[i], members, _mm512_set1_epi32(four));
        }
    }
    size_t found = 0;
#pragma GCC unroll 16
    for (size_t i = 0; i < count * blocks; i++) {
        found += test_block(tile, block + i % blocks, &queries[first + i / blocks], first + i / blocks,
                            (__m512i)dots[i], (float)tile->top_level / 2, &hits[found]);
    }
    return found;
}

INLINE size_t scan_group(scan_tile tile, const scan_query *queries, size_t first, size_t count,
                         scan_hit *hits)
{
    size_t found = 0, block = 0;
    for (; block + BLOCKS <= tile.blocks; block += BLOCKS)
        found += scan_patch(&tile, block, BLOCKS, queries, first, count, hits + found);
    if (block < tile.blocks) found += scan_patch(&tile, block, 1, queries, first, count, hits + found);
    return found;
}

static size_t scan(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    if (count == SCAN_QUERIES) return scan_group(*tile, queries, 0, SCAN_QUERIES, hits);
    size_t found = 0;
    if (count & 4) found += scan_group(*tile, queries, 0, 4, hits);
    if (count & 2) found += scan_group(*tile, queries, count & 4, 2, hits + found);
    if (count & 1) found += scan_group(*tile, queries, count - 1, 1, hits + found);
    return found;
}

const scan_kernels scan_avx512 = {prepare_avx512bw, prepare_coarse, widen, scan};
