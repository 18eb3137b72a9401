/* The scan of codes by table look-up. A tile is [members / 64][stride / 2][64], with member 16j + i in byte
 * 4i + j. At half a byte for a level, the padding to 64 members fits the room of one padded to CODE_ROWS. */
#include "kernels/code_tables.h"
#include "kernels/scan_avx512.h"

enum { GROUP = 4, VECTOR = 64, VECTOR_BLOCKS = VECTOR / BLOCK_ROWS, MOST_VECTORS = 3 };

/* Lane v of the result is the sum of sixteens[v], folded in the reference's order. */
INLINE __m256 fold_each(const __m512 sixteens[8])
{
    __m512 eights[4], fours[2];
    for (size_t v = 0; v < 4; v++)
        eights[v] = _mm512_add_ps(_mm512_shuffle_f32x4(sixteens[2 * v], sixteens[2 * v + 1], 0x44),
                                  _mm512_shuffle_f32x4(sixteens[2 * v], sixteens[2 * v + 1], 0xee));
    for (size_t v = 0; v < 2; v++)
        fours[v] = _mm512_add_ps(_mm512_shuffle_f32x4(eights[2 * v], eights[2 * v + 1], 0x88),
                                 _mm512_shuffle_f32x4(eights[2 * v], eights[2 * v + 1], 0xdd));
    const __m512i firsts = _mm512_set_epi32(29, 25, 21, 17, 13, 9, 5, 1, 28, 24, 20, 16, 12, 8, 4, 0);
    const __m512 twos = _mm512_add_ps(
        _mm512_permutex2var_ps(fours[0], firsts, fours[1]),
        _mm512_permutex2var_ps(fours[0], _mm512_add_epi32(firsts, _mm512_set1_epi32(2)), fours[1]));
    return _mm256_add_ps(_mm512_castps512_ps256(twos), _mm512_extractf32x8_ps(twos, 1));
}

/* Writes the tables' offsets from TABLE_OF_ZEROS. Returns the sum of |y|, or -1 where some 32 dimensions
 * exceed COARSE_SUM. */
INLINE int choose_tables(const float *differences, size_t stride, float scale, int32_t *offsets)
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

void prepare_coarse_avx512bw(const scan_point *points, size_t count, const float *centre, size_t stride,
                             void *space, scan_query *queries)
{
    float *differences = space, bases[SCAN_QUERIES], scales[SCAN_QUERIES], steps[SCAN_QUERIES];
    int32_t *offsets = (int32_t *)(differences + SCAN_QUERIES * stride);
    __m512 squares[SCAN_QUERIES];
    for (size_t v = 0; v < SCAN_QUERIES; v++) {
        squares[v] = _mm512_setzero_ps();
        if (v >= count) continue;
        const int16_t *values = points[v].values;
        const __m512 step = _mm512_set1_ps(points[v].step);
        __m512 sum = squares[v];
#pragma GCC unroll 2
        for (size_t d = 0; d < stride; d += 16) {
            const __m512 difference = difference_at(values + d, step, centre + d);
            sum = _mm512_fmadd_ps(difference, difference, sum);
            _mm512_storeu_ps(differences + v * stride + d, difference);
        }
        squares[v] = sum;
    }
    const __m256 base = fold_each(squares);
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

/* The bits of `set` where `mask` has ones, and of `clear` elsewhere. */
INLINE __m512i choose_bits(__m512i mask, __m512i set, __m512i clear)
{
    return _mm512_ternarylogic_epi32(mask, set, clear, 0xca);
}

/* Within each 32-bit lane, byte b of vector j changes places with byte j of vector b. */
INLINE void transpose_bytes(__m512i v[4])
{
    const __m512i even = _mm512_set1_epi16(255), low = _mm512_set1_epi32(0xffff);
    for (size_t j = 0; j < 4; j += 2) {
        const __m512i first = v[j], second = v[j + 1];
        v[j] = choose_bits(even, first, _mm512_slli_epi32(second, 8));
        v[j + 1] = choose_bits(even, _mm512_srli_epi32(first, 8), second);
    }
    for (size_t j = 0; j < 2; j++) {
        const __m512i first = v[j], second = v[j + 2];
        v[j] = choose_bits(low, first, _mm512_slli_epi32(second, 16));
        v[j + 2] = choose_bits(low, _mm512_srli_epi32(first, 16), second);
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
        for (size_t i = 0; i < VECTOR; i++)
            members[i] = codes + 2 * words * picks[first + i < count ? first + i : count - 1];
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

/* Sums of 16 bits: `whole` takes two members' bytes as one number, and `odd` the upper member's alone. */
typedef struct {
    __m512i whole, odd;
} totals;

INLINE void add_chunk(const uint8_t *levels, size_t apart, size_t vectors,
                      const int32_t *const offsets[GROUP], size_t count, size_t first,
                      totals all[GROUP][MOST_VECTORS])
{
    __m512i sums[GROUP][MOST_VECTORS];
#pragma GCC unroll 16
    for (size_t step = 0; step < CHUNK_STEPS; step++) {
        __m512i members[MOST_VECTORS];
        for (size_t r = 0; r < vectors; r++)
            members[r] = _mm512_loadu_si512(levels + r * apart + (first + step) * VECTOR);
        for (size_t v = 0; v < count; v++) {
            const __m512i table = _mm512_broadcast_i32x4(
                _mm_load_si128((const __m128i *)(code_tables + TABLE_OF_ZEROS + offsets[v][first + step])));
            for (size_t r = 0; r < vectors; r++) {
                const __m512i terms = _mm512_shuffle_epi8(table, members[r]);
                sums[v][r] = step ? _mm512_add_epi8(sums[v][r], terms) : terms;
                KEEP_IN_REGISTER(sums[v][r]);
            }
        }
    }
    for (size_t v = 0; v < count; v++) {
        for (size_t r = 0; r < vectors; r++) {
            all[v][r].whole = _mm512_add_epi16(all[v][r].whole, sums[v][r]);
            all[v][r].odd = _mm512_add_epi16(all[v][r].odd, _mm512_srli_epi16(sums[v][r], 8));
        }
    }
}

/* Scans `vectors` x 64 members from block `block` on, for `count` queries from `first` on. */
INLINE size_t scan_members(const scan_tile *restrict tile, size_t block, size_t vectors,
                           const scan_query *restrict queries, size_t first, size_t count,
                           scan_hit *restrict hits)
{
    const size_t steps = tile->stride / 2;
    const int32_t *offsets[GROUP];
    totals all[GROUP][MOST_VECTORS];
    for (size_t v = 0; v < count; v++) {
        offsets[v] = (const int32_t *)queries[first + v].values;
        for (size_t r = 0; r < vectors; r++)
            all[v][r] = (totals){_mm512_setzero_si512(), _mm512_setzero_si512()};
    }
    for (size_t step = 0; step < steps; step += CHUNK_STEPS)
        add_chunk(tile->levels + block / VECTOR_BLOCKS * steps * VECTOR, steps * VECTOR, vectors, offsets,
                  count, step, all);

    scan_hit *hit = hits;
#pragma GCC unroll 1
    for (size_t v = 0; v < count; v++) {
        const scan_query query = queries[first + v];
        for (size_t r = 0; r < vectors; r++) {
            const size_t at = block + r * VECTOR_BLOCKS;
            const __m512i odd = all[v][r].odd,
                          even = _mm512_sub_epi16(all[v][r].whole, _mm512_slli_epi16(odd, 8)),
                          low = _mm512_set1_epi32(0xffff);
            hit += test_block(tile, at, &query, first + v, _mm512_and_si512(even, low), 1.5F, hit);
            hit += test_block(tile, at + 1, &query, first + v, _mm512_and_si512(odd, low), 1.5F, hit);
            if (r + 1 == vectors && at + 2 == tile->blocks) break;
            hit += test_block(tile, at + 2, &query, first + v, _mm512_srli_epi32(even, 16), 1.5F, hit);
            hit += test_block(tile, at + 3, &query, first + v, _mm512_srli_epi32(odd, 16), 1.5F, hit);
        }
    }
    return (size_t)(hit - hits);
}

INLINE size_t scan_group(const scan_tile *tile, const scan_query *queries, size_t first, size_t count,
                         scan_hit *hits)
{
    size_t found = 0;
    for (size_t block = 0; block < tile->blocks;) {
        /* A lone vector shares no table, so the last four go as two and two. */
        const size_t left = (tile->blocks - block + 2) / VECTOR_BLOCKS, vectors = left == 4 ? 2
                                                                                  : left < MOST_VECTORS
                                                                                      ? left
                                                                                      : MOST_VECTORS;
        if (vectors == 3)
            found += scan_members(tile, block, 3, queries, first, count, hits + found);
        else if (vectors == 2)
            found += scan_members(tile, block, 2, queries, first, count, hits + found);
        else
            found += scan_members(tile, block, 1, queries, first, count, hits + found);
        block += vectors * VECTOR_BLOCKS;
    }
    return found;
}

size_t scan_codes_avx512bw(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    const scan_tile members = *tile;
    size_t found = 0, v = 0;
    for (; v + GROUP <= count; v += GROUP) found += scan_group(&members, queries, v, GROUP, hits + found);
    for (; v < count; v++) found += scan_group(&members, queries, v, 1, hits + found);
    return found;
}
