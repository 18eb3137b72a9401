/* The scan of codes by table look-up. A tile is [members / 64][stride / 2][64], with member 16j + i in byte
 * 4i + j. At half a byte for a level, the padding to 64 members fits the room of one padded to CODE_ROWS. */
#include "kernels/code_tables.h"
#include "kernels/scan_avx512.h"

enum { VECTOR = 64, MOST_VECTORS = 3 };

typedef int32_t table_offset;

INLINE const uint8_t *code_table(table_offset offset)
{
    return code_tables + TABLE_OF_ZEROS + offset;
}

INLINE floats subtract_centre(const scan_point *point, const float *centre, size_t stride, float *differences)
{
    const int16_t *values = point->values;
    const __m512 step = _mm512_set1_ps(point->step);
    __m512 squares = _mm512_setzero_ps();
#pragma GCC unroll 2
    for (size_t d = 0; d < stride; d += 16) {
        const __m512 difference = difference_at(values + d, step, centre + d);
        squares = _mm512_fmadd_ps(difference, difference, squares);
        _mm512_storeu_ps(differences + d, difference);
    }
    return (floats)squares;
}

/* Lane q of the result is the sum of sixteens[q], folded in the reference's order. */
INLINE __m256 fold_each(const floats sixteens[8])
{
    __m512 eights[4], fours[2];
    for (size_t q = 0; q < 4; q++)
        eights[q] =
            _mm512_add_ps(_mm512_shuffle_f32x4((__m512)sixteens[2 * q], (__m512)sixteens[2 * q + 1], 0x44),
                          _mm512_shuffle_f32x4((__m512)sixteens[2 * q], (__m512)sixteens[2 * q + 1], 0xee));
    for (size_t q = 0; q < 2; q++)
        fours[q] = _mm512_add_ps(_mm512_shuffle_f32x4(eights[2 * q], eights[2 * q + 1], 0x88),
                                 _mm512_shuffle_f32x4(eights[2 * q], eights[2 * q + 1], 0xdd));
    const __m512i firsts = _mm512_set_epi32(29, 25, 21, 17, 13, 9, 5, 1, 28, 24, 20, 16, 12, 8, 4, 0);
    const __m512 twos = _mm512_add_ps(
        _mm512_permutex2var_ps(fours[0], firsts, fours[1]),
        _mm512_permutex2var_ps(fours[0], _mm512_add_epi32(firsts, _mm512_set1_epi32(2)), fours[1]));
    return _mm256_add_ps(_mm512_castps512_ps256(twos), _mm512_extractf32x8_ps(twos, 1));
}

/* Writes the tables' offsets from TABLE_OF_ZEROS. Returns the sum of |y|, or -1 where some 32 dimensions
 * exceed COARSE_SUM. */
INLINE int choose_tables(const float *differences, size_t stride, float scale, table_offset *offsets)
{
    const uint64_t fields = 0x0001000100010001;
    uint64_t total = 0, excess = 0;
    for (size_t start = 0; start < stride; start += 128) {
        /* Four chunks' sums lie side by side in each 64-bit lane. */
        __m512i sums = _mm512_setzero_si512();
        for (size_t d = start; d < stride && d < start + 128; d += 32) {
            __m512i y = _mm512_packs_epi32(
                _mm512_cvtps_epi32(_mm512_mul_ps(_mm512_loadu_ps(differences + d), _mm512_set1_ps(scale))),
                _mm512_cvtps_epi32(
                    _mm512_mul_ps(_mm512_loadu_ps(differences + d + 16), _mm512_set1_ps(scale))));
            y = _mm512_max_epi16(_mm512_min_epi16(y, _mm512_set1_epi16(COARSE_RANGE)),
                                 _mm512_set1_epi16(-COARSE_RANGE));
            _mm512_storeu_si512(offsets + d / 2, _mm512_madd_epi16(y, _mm512_set1_epi32(256 << 16 | 16)));
            sums = _mm512_or_si512(_mm512_slli_epi64(sums, 16),
                                   _mm512_sad_epu8(_mm512_abs_epi16(y), _mm512_setzero_si512()));
        }
        const uint64_t chunks = (uint64_t)_mm512_reduce_add_epi64(sums);
        excess |= chunks + (0x7fff - COARSE_SUM) * fields;
        total += chunks * fields >> 48;
    }
    return excess & 0x8000 * fields ? -1 : (int)total;
}

/* The bits of `set` where `mask` has ones, and of `clear` elsewhere. */
INLINE __m512i choose_bits(__m512i mask, __m512i set, __m512i clear)
{
    return _mm512_ternarylogic_epi32(mask, set, clear, 0xca);
}

/* Within each 32-bit lane, byte b of vector j changes places with byte j of vector b. */
INLINE void transpose_bytes(__m512i vectors[4])
{
    const __m512i even = _mm512_set1_epi16(255), low = _mm512_set1_epi32(0xffff);
    for (size_t j = 0; j < 4; j += 2) {
        const __m512i first = vectors[j], second = vectors[j + 1];
        vectors[j] = choose_bits(even, first, _mm512_slli_epi32(second, 8));
        vectors[j + 1] = choose_bits(even, _mm512_srli_epi32(first, 8), second);
    }
    for (size_t j = 0; j < 2; j++) {
        const __m512i first = vectors[j], second = vectors[j + 2];
        vectors[j] = choose_bits(low, first, _mm512_slli_epi32(second, 16));
        vectors[j + 2] = choose_bits(low, _mm512_srli_epi32(first, 16), second);
    }
}

/* Writes 32 dimensions, in the order in which packing leaves a query's: four of the first sixteen, then
 * four of the second. */
INLINE void widen_planes(__m512i signs[4], __m512i magnitudes[4], uint8_t *out)
{
    const __m512i low = _mm512_set1_epi8(0x33), nibble = _mm512_set1_epi8(15);
    transpose_bytes(signs);
    transpose_bytes(magnitudes);
    for (size_t b = 0; b < 4; b++) {
        const __m512i pairs[2] = {choose_bits(low, signs[b], _mm512_slli_epi32(magnitudes[b], 2)),
                                  choose_bits(low, _mm512_srli_epi32(signs[b], 2), magnitudes[b])};
        for (size_t j = 0; j < 2; j++) {
            uint8_t *step = out + (b % 2 * 8 + b / 2 * 2 + j) * VECTOR;
            _mm512_storeu_si512(step, _mm512_and_si512(pairs[j], nibble));
            _mm512_storeu_si512(step + 4 * VECTOR, _mm512_and_si512(_mm512_srli_epi32(pairs[j], 4), nibble));
        }
    }
}

void widen_avx512bw(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                    uint8_t *levels)
{
    for (size_t first = 0; first < count; first += VECTOR, levels += stride / 2 * VECTOR) {
        const uint64_t *members[VECTOR];
        pick_codes(codes, words, picks, count, first, VECTOR, members);
        for (size_t d = 0; d < stride; d += 64) {
            __m512i planes[2][2][4]; /* [half of the word][signs, magnitudes][block] */
            for (size_t i = 0; i < 8; i++) {
                __m512i halves[2];
                gather_word(members + i % 4 * BLOCK_ROWS, i / 4 * words + d / 64, halves);
                planes[0][i / 4][i % 4] = halves[0];
                planes[1][i / 4][i % 4] = halves[1];
            }
            widen_planes(planes[0][0], planes[0][1], levels + d / 2 * VECTOR);
            if (d + 32 < stride) widen_planes(planes[1][0], planes[1][1], levels + (d + 32) / 2 * VECTOR);
        }
    }
}

/* Tests the blocks of one vector, whose dots are a quarter of its members each. */
INLINE size_t test_members(const scan_tile *tile, size_t block, const scan_query *query, size_t index,
                           const ints dots[4], bool last, scan_hit *hits)
{
    scan_hit *hit = hits;
#pragma GCC unroll 4
    for (size_t j = 0; j < 4; j++) {
        if (j == 2 && last && block + 2 == tile->blocks) break;
        hit += test_block(tile, block + j, query, index, (__m512i)dots[j], 1.5F, hit);
    }
    return (size_t)(hit - hits);
}

#include "kernels/scan_codes_loops.h"

void prepare_coarse_avx512bw(const scan_point *points, size_t count, const float *centre, size_t stride,
                             void *space, scan_query *queries)
{
    prepare_coarse(points, count, centre, stride, space, queries);
}

size_t scan_codes_avx512bw(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    return scan_codes(tile, queries, count, hits);
}
