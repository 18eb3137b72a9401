/* The scan of codes by table look-up. A tile is [members / 32][stride / 2][32], with member 8j + i in byte 4i
 * + j. */
#include "kernels/code_tables.h"
#include "kernels/scan_x86.h"

enum { GROUP = 4, VECTOR = 32 };

INLINE __m256 subtract_centre(const scan_point *point, const float *centre, size_t stride, float *differences)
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

/* Lane v of the result is the sum of eights[v], folded in the reference's order. */
INLINE __m256 fold_each(const __m256 eights[8])
{
    __m256 fours[4], twos[2];
    for (size_t v = 0; v < 4; v++)
        fours[v] = _mm256_add_ps(_mm256_permute2f128_ps(eights[v], eights[v + 4], 0x20),
                                 _mm256_permute2f128_ps(eights[v], eights[v + 4], 0x31));
    for (size_t v = 0; v < 2; v++)
        twos[v] = _mm256_add_ps(_mm256_shuffle_ps(fours[2 * v], fours[2 * v + 1], 0x44),
                                _mm256_shuffle_ps(fours[2 * v], fours[2 * v + 1], 0xee));
    return _mm256_add_ps(_mm256_shuffle_ps(twos[0], twos[1], 0x88),
                         _mm256_shuffle_ps(twos[0], twos[1], 0xdd));
}

/* Writes the offsets of the tables. Returns the sum of |y|, or -1 where some 32 dimensions exceed COARSE_SUM.
 */
INLINE int choose_tables(const float *differences, size_t stride, float scale, uint16_t *offsets)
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

void prepare_coarse_avx2(const scan_point *points, size_t count, const float *centre, size_t stride,
                         void *space, scan_query *queries)
{
    float *differences = space, bases[SCAN_QUERIES], scales[SCAN_QUERIES], steps[SCAN_QUERIES];
    uint16_t *offsets = (uint16_t *)(differences + SCAN_QUERIES * stride);
    __m256 eights[SCAN_QUERIES];
    for (size_t v = 0; v < SCAN_QUERIES; v++)
        eights[v] = v < count ? subtract_centre(&points[v], centre, stride, differences + v * stride)
                              : _mm256_setzero_ps();
    const __m256 base = fold_each(eights);
    const __m256 step =
        _mm256_max_ps(_mm256_mul_ps(_mm256_sqrt_ps(base), _mm256_set1_ps(coarse_step_factor(stride))),
                      _mm256_set1_ps(SMALLEST_STEP));
    _mm256_storeu_ps(bases, base);
    _mm256_storeu_ps(steps, step);
    _mm256_storeu_ps(scales, _mm256_div_ps(_mm256_set1_ps(1), step));

    for (size_t v = 0; v < count; v++, differences += stride, offsets += stride / 2) {
        int sum;
        while ((sum = choose_tables(differences, stride, scales[v], offsets)) < 0) {
            steps[v] *= COARSER;
            scales[v] = 1 / steps[v];
        }
        queries[v] = (scan_query){
            .values = (const int8_t *)offsets, .step = steps[v], .sum = (float)sum, .base = bases[v]};
    }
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
INLINE void transpose_bytes(__m256i v[4])
{
    for (size_t j = 0; j < 4; j += 2) {
        __m256i odd = _mm256_set1_epi16(-256), first = v[j], second = v[j + 1];
        v[j] = _mm256_or_si256(_mm256_andnot_si256(odd, first), _mm256_slli_epi16(second, 8));
        v[j + 1] = _mm256_or_si256(_mm256_srli_epi16(first, 8), _mm256_and_si256(odd, second));
    }
    for (size_t j = 0; j < 2; j++) {
        __m256i first = v[j], second = v[j + 2];
        v[j] = _mm256_blend_epi16(first, _mm256_slli_epi32(second, 16), 0xaa);
        v[j + 2] = _mm256_blend_epi16(_mm256_srli_epi32(first, 16), second, 0xaa);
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
        for (size_t i = 0; i < VECTOR; i++)
            members[i] = codes + 2 * words * picks[first + i < count ? first + i : count - 1];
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

/* Sums of 16 bits: `whole` takes two members' bytes as one number, and `odd` the upper member's alone. */
typedef struct {
    __m256i whole, odd;
} totals;

INLINE void add_chunk(const uint8_t *levels, size_t apart, size_t vectors,
                      const uint16_t *const offsets[GROUP], size_t count, size_t first, totals all[GROUP][2])
{
    __m256i sums[GROUP][2];
#pragma GCC unroll 16
    for (size_t step = 0; step < CHUNK_STEPS; step++) {
        __m256i members[2];
        for (size_t r = 0; r < vectors; r++)
            members[r] = _mm256_loadu_si256((const __m256i *)(levels + r * apart) + first + step);
        for (size_t v = 0; v < count; v++) {
            __m256i table = _mm256_broadcastsi128_si256(
                _mm_load_si128((const __m128i *)(code_tables + offsets[v][first + step])));
            for (size_t r = 0; r < vectors; r++) {
                __m256i terms = _mm256_shuffle_epi8(table, members[r]);
                sums[v][r] = step ? _mm256_add_epi8(sums[v][r], terms) : terms;
                /* Keeps the compiler from regrouping the additions, which would spill the terms to memory. */
                __asm__("" : "+x"(sums[v][r]));
            }
        }
    }
    for (size_t v = 0; v < count; v++) {
        for (size_t r = 0; r < vectors; r++) {
            all[v][r].whole = _mm256_add_epi16(all[v][r].whole, sums[v][r]);
            all[v][r].odd = _mm256_add_epi16(all[v][r].odd, _mm256_srli_epi16(sums[v][r], 8));
        }
    }
}

/* Scans `vectors` x 32 members from block `block` on, for `count` queries from `first` on. */
INLINE size_t scan_members(const scan_tile *restrict tile, size_t block, size_t vectors,
                           const scan_query *restrict queries, size_t first, size_t count,
                           scan_hit *restrict hits)
{
    const size_t steps = tile->stride / 2;
    const uint16_t *offsets[GROUP];
    totals all[GROUP][2];
    for (size_t v = 0; v < count; v++) {
        offsets[v] = (const uint16_t *)queries[first + v].values;
        for (size_t r = 0; r < vectors; r++)
            all[v][r] = (totals){_mm256_setzero_si256(), _mm256_setzero_si256()};
    }
    for (size_t step = 0; step < steps; step += CHUNK_STEPS)
        add_chunk(tile->levels + block / 2 * steps * VECTOR, steps * VECTOR, vectors, offsets, count, step,
                  all);

    scan_hit *hit = hits;
#pragma GCC unroll 1
    for (size_t v = 0; v < count; v++) {
        for (size_t r = 0; r < vectors; r++) {
            const __m256i odd = all[v][r].odd,
                          even = _mm256_sub_epi16(all[v][r].whole, _mm256_slli_epi16(odd, 8)),
                          low = _mm256_set1_epi32(0xffff);
            const __m256i dots[4] = {_mm256_and_si256(even, low), _mm256_and_si256(odd, low),
                                     _mm256_srli_epi32(even, 16), _mm256_srli_epi32(odd, 16)};
            hit += test_block(tile, block + 2 * r, &queries[first + v], first + v, dots, 1.5F, hit);
            hit += test_block(tile, block + 2 * r + 1, &queries[first + v], first + v, dots + 2, 1.5F, hit);
        }
    }
    return (size_t)(hit - hits);
}

INLINE size_t scan_group(const scan_tile *tile, const scan_query *queries, size_t first, size_t count,
                         scan_hit *hits)
{
    size_t found = 0, block = 0;
    for (; block + 4 <= tile->blocks; block += 4)
        found += scan_members(tile, block, 2, queries, first, count, hits + found);
    if (block < tile->blocks) found += scan_members(tile, block, 1, queries, first, count, hits + found);
    return found;
}

size_t scan_codes_avx2(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    const scan_tile members = *tile;
    size_t found = 0, v = 0;
    for (; v + GROUP <= count; v += GROUP) found += scan_group(&members, queries, v, GROUP, hits + found);
    for (; v < count; v++) found += scan_group(&members, queries, v, 1, hits + found);
    return found;
}
