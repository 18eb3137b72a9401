/* The scan of codes by table look-up. A tile is [members / 32][stride / 2][32], with member 8j + i in byte 4i
 * + j. */
#include "kernels/code_tables.h"
#include "kernels/scan_x86.h"

enum { VECTOR = 32, MOST_VECTORS = 2 };

typedef uint16_t table_offset;

INLINE const uint8_t *code_table(table_offset offset)
{
    return code_tables + offset;
}

INLINE floats subtract_centre(const scan_point *point, const float *centre, size_t stride, float *differences)
{
    const __m256 step = _mm256_set1_ps(point->step);
    const int16_t *values = point->values;
    __m256 lanes[2] = {_mm256_setzero_ps(), _mm256_setzero_ps()};
    for (size_t d = 0; d < stride; d += 32) {
        for (size_t j = 0; j < 4; j++) {
            __m256 difference = difference_at(values + d + 8 * j, step, centre + d + 8 * j);
            lanes[j & 1] = _mm256_fmadd_ps(difference, difference, lanes[j & 1]);
            _mm256_storeu_ps(differences + d + 8 * j, difference);
        }
    }
    return _mm256_add_ps(lanes[0], lanes[1]);
}

/* Lane q of the result is the sum of eights[q], folded in the reference's order. */
INLINE __m256 fold_each(const floats eights[8])
{
    __m256 fours[4], twos[2];
    for (size_t q = 0; q < 4; q++)
        fours[q] = _mm256_add_ps(_mm256_permute2f128_ps(eights[q], eights[q + 4], 0x20),
                                 _mm256_permute2f128_ps(eights[q], eights[q + 4], 0x31));
    for (size_t q = 0; q < 2; q++)
        twos[q] = _mm256_add_ps(_mm256_shuffle_ps(fours[2 * q], fours[2 * q + 1], 0x44),
                                _mm256_shuffle_ps(fours[2 * q], fours[2 * q + 1], 0xee));
    return _mm256_add_ps(_mm256_shuffle_ps(twos[0], twos[1], 0x88),
                         _mm256_shuffle_ps(twos[0], twos[1], 0xdd));
}

/* Writes the offsets of the tables. Returns the sum of |y|, or -1 where some 32 dimensions exceed COARSE_SUM.
 */
INLINE int choose_tables(const float *differences, size_t stride, float scale, table_offset *offsets)
{
    __m128i total = _mm_setzero_si128(), worst = total;
    for (size_t d = 0; d < stride; d += 32) {
        __m256i parts[4];
        for (size_t j = 0; j < 4; j++)
            parts[j] = _mm256_cvtps_epi32(
                _mm256_mul_ps(_mm256_loadu_ps(differences + d + 8 * j), _mm256_set1_ps(scale)));
        __m256i y = _mm256_packs_epi16(_mm256_packs_epi32(parts[0], parts[1]),
                                       _mm256_packs_epi32(parts[2], parts[3]));
        y = _mm256_max_epi8(_mm256_min_epi8(y, _mm256_set1_epi8(COARSE_RANGE)),
                            _mm256_set1_epi8(-COARSE_RANGE));
        __m256i table = _mm256_maddubs_epi16(_mm256_set1_epi16(16 << 8 | 1), y);
        _mm256_storeu_si256((__m256i *)(offsets + d / 2),
                            _mm256_add_epi16(_mm256_slli_epi16(table, 4), _mm256_set1_epi16(TABLE_OF_ZEROS)));
        __m256i quarters = _mm256_sad_epu8(_mm256_abs_epi8(y), _mm256_setzero_si256());
        __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(quarters), _mm256_extracti128_si256(quarters, 1));
        sum = _mm_add_epi32(sum, _mm_unpackhi_epi64(sum, sum));
        total = _mm_add_epi32(total, sum);
        worst = _mm_max_epi32(worst, sum);
    }
    return _mm_cvtsi128_si32(worst) > COARSE_SUM ? -1 : _mm_cvtsi128_si32(total);
}

/* Word `word` of eight codes: their low halves in `low`, their high halves in `high`. */
INLINE void gather_word(const uint64_t *const codes[8], size_t word, __m256i *low, __m256i *high)
{
    __m256 a = _mm256_castsi256_ps(_mm256_setr_epi64x((long long)codes[0][word], (long long)codes[1][word],
                                                      (long long)codes[4][word], (long long)codes[5][word]));
    __m256 b = _mm256_castsi256_ps(_mm256_setr_epi64x((long long)codes[2][word], (long long)codes[3][word],
                                                      (long long)codes[6][word], (long long)codes[7][word]));
    *low = _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0x88));
    *high = _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0xdd));
}

/* Within each 32-bit lane, byte b of vector j changes places with byte j of vector b. */
INLINE void transpose_bytes(__m256i vectors[4])
{
    for (size_t j = 0; j < 4; j += 2) {
        __m256i odd = _mm256_set1_epi16(-256), first = vectors[j], second = vectors[j + 1];
        vectors[j] = _mm256_or_si256(_mm256_andnot_si256(odd, first), _mm256_slli_epi16(second, 8));
        vectors[j + 1] = _mm256_or_si256(_mm256_srli_epi16(first, 8), _mm256_and_si256(odd, second));
    }
    for (size_t j = 0; j < 2; j++) {
        __m256i first = vectors[j], second = vectors[j + 2];
        vectors[j] = _mm256_blend_epi16(first, _mm256_slli_epi32(second, 16), 0xaa);
        vectors[j + 2] = _mm256_blend_epi16(_mm256_srli_epi32(first, 16), second, 0xaa);
    }
}

/* Writes 32 dimensions, in the order in which packing leaves a query's: of every eight, the first four come
 * first. */
INLINE void widen_planes(__m256i signs[4], __m256i magnitudes[4], uint8_t *out)
{
    const __m256i low = _mm256_set1_epi8(0x33), nibble = _mm256_set1_epi8(15);
    transpose_bytes(signs);
    transpose_bytes(magnitudes);
    for (size_t b = 0; b < 4; b++) {
        __m256i pairs[2] = {_mm256_or_si256(_mm256_and_si256(low, signs[b]),
                                            _mm256_slli_epi16(_mm256_and_si256(low, magnitudes[b]), 2)),
                            _mm256_or_si256(_mm256_srli_epi16(_mm256_andnot_si256(low, signs[b]), 2),
                                            _mm256_andnot_si256(low, magnitudes[b]))};
        for (size_t j = 0; j < 2; j++) {
            _mm256_storeu_si256((__m256i *)out + 2 * b + j, _mm256_and_si256(pairs[j], nibble));
            _mm256_storeu_si256((__m256i *)out + 8 + 2 * b + j,
                                _mm256_and_si256(_mm256_srli_epi16(pairs[j], 4), nibble));
        }
    }
}

void widen_avx2(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                uint8_t *levels)
{
    for (size_t first = 0; first < count; first += VECTOR, levels += stride / 2 * VECTOR) {
        const uint64_t *members[VECTOR];
        pick_codes(codes, words, picks, count, first, VECTOR, members);
        for (size_t d = 0; d < stride; d += 64) {
            __m256i signs[2][4], magnitudes[2][4];
            for (size_t j = 0; j < 4; j++) {
                gather_word(members + 8 * j, d / 64, &signs[0][j], &signs[1][j]);
                gather_word(members + 8 * j, words + d / 64, &magnitudes[0][j], &magnitudes[1][j]);
            }
            widen_planes(signs[0], magnitudes[0], levels + d / 2 * VECTOR);
            if (d + 32 < stride) widen_planes(signs[1], magnitudes[1], levels + (d + 32) / 2 * VECTOR);
        }
    }
}

/* Tests the blocks of one vector, whose dots are a quarter of its members each. */
INLINE size_t test_members(const scan_tile *tile, size_t block, const scan_query *query, size_t index,
                           const ints dots[4], bool last, scan_hit *hits)
{
    (void)last;
    const __m256i halves[4] = {(__m256i)dots[0], (__m256i)dots[1], (__m256i)dots[2], (__m256i)dots[3]};
    const size_t found = test_block(tile, block, query, index, halves, 1.5F, hits);
    return found + test_block(tile, block + 1, query, index, halves + 2, 1.5F, hits + found);
}

#include "kernels/scan_codes_loops.h"

void prepare_coarse_avx2(const scan_point *points, size_t count, const float *centre, size_t stride,
                         void *space, scan_query *queries)
{
    prepare_coarse(points, count, centre, stride, space, queries);
}

size_t scan_codes_avx2(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    return scan_codes(tile, queries, count, hits);
}
