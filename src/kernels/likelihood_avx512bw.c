#include "kernels/likelihood_x86.h"

/* The first `count` of 16 lanes. */
static inline __mmask16 first_lanes(size_t count)
{
    return count < 16 ? (__mmask16)((1U << count) - 1) : UINT16_MAX;
}

#define INLINE static inline __attribute__((always_inline))

/* Up to four words of two codes, as the low and the high four bits of their bytes. */
INLINE void load_nibbles(const uint64_t *first, const uint64_t *second, __mmask8 lanes, __m512i halves[2])
{
    const __m512i both = _mm512_inserti64x4(_mm512_castsi256_si512(_mm256_maskz_loadu_epi64(lanes, first)),
                                            _mm256_maskz_loadu_epi64(lanes, second), 1);
    halves[0] = _mm512_and_si512(both, _mm512_set1_epi8(15));
    halves[1] = _mm512_and_si512(_mm512_srli_epi64(both, 4), _mm512_set1_epi8(15));
}

INLINE __m512i count_nibbles(const __m512i halves[2])
{
    const __m512i ones =
        _mm512_broadcast_i32x4(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    return _mm512_sad_epu8(
        _mm512_add_epi8(_mm512_shuffle_epi8(ones, halves[0]), _mm512_shuffle_epi8(ones, halves[1])),
        _mm512_setzero_si512());
}

/* Two pairs' counts, each over four lanes. A count is at most MAX_PROJECTIONS, so the first four share a
 * lane. */
INLINE void count_two(const uint64_t *restrict query, const uint64_t *first, const uint64_t *second,
                      size_t words, __m512i *four, __m512i *fifth)
{
    *four = *fifth = _mm512_setzero_si512();
    for (size_t word = 0; word < words; word += 4) {
        const __mmask8 lanes = (__mmask8)(first_lanes(words - word) & 15);
        __m512i a_signs[2], a_large[2], b_signs[2], b_large[2], planes[5][2];
        load_nibbles(query + word, query + word, lanes, a_signs);
        load_nibbles(query + words + word, query + words + word, lanes, a_large);
        load_nibbles(first + word, second + word, lanes, b_signs);
        load_nibbles(first + words + word, second + words + word, lanes, b_large);
        for (size_t half = 0; half < 2; half++) {
            planes[0][half] = _mm512_xor_si512(a_signs[half], b_signs[half]);
            planes[1][half] = _mm512_xor_si512(a_large[half], b_large[half]);
            planes[2][half] = _mm512_and_si512(a_large[half], b_large[half]);
            planes[3][half] = _mm512_and_si512(planes[0][half], planes[1][half]);
            planes[4][half] = _mm512_and_si512(planes[0][half], planes[2][half]);
        }
        for (unsigned p = 0; p < 4; p++)
            *four = _mm512_add_epi64(*four, _mm512_slli_epi64(count_nibbles(planes[p]), 16 * p));
        *fifth = _mm512_add_epi64(*fifth, count_nibbles(planes[4]));
    }
}

/* Lane i is the sum of the four lanes of pair i. */
INLINE __m512i sum_eight(const __m512i twos[4])
{
    const __m512i a = _mm512_add_epi64(_mm512_unpacklo_epi64(twos[0], twos[1]),
                                       _mm512_unpackhi_epi64(twos[0], twos[1])),
                  b = _mm512_add_epi64(_mm512_unpacklo_epi64(twos[2], twos[3]),
                                       _mm512_unpackhi_epi64(twos[2], twos[3])),
                  low = _mm512_set_epi64(13, 9, 12, 8, 5, 1, 4, 0),
                  high = _mm512_set_epi64(15, 11, 14, 10, 7, 3, 6, 2);
    return _mm512_add_epi64(_mm512_permutex2var_epi64(a, low, b), _mm512_permutex2var_epi64(a, high, b));
}

INLINE void store_field(__m512i sums, unsigned shift, int32_t *out)
{
    _mm256_storeu_si256((__m256i *)out,
                        _mm256_and_si256(_mm512_cvtepi64_epi32(_mm512_srli_epi64(sums, shift)),
                                         _mm256_set1_epi32(UINT16_MAX)));
}

/* Inlined with a constant `words`, the loop over words unrolls and the query stays in registers. */
INLINE void count_batch(const uint64_t *restrict query, const uint64_t *codes, const uint32_t *picks,
                        size_t count, size_t words, pair_bits *restrict bits)
{
    for (size_t first = 0; first < count; first += 8) {
        __m512i four[4], fifth[4];
#pragma GCC unroll 4
        for (size_t j = 0; j < 4; j++)
            count_two(query, picked_code(codes, picks, min_size(first + 2 * j, count - 1), words),
                      picked_code(codes, picks, min_size(first + 2 * j + 1, count - 1), words), words,
                      &four[j], &fifth[j]);
        const __m512i sums = sum_eight(four);
        store_field(sums, 0, bits->differ + first);
        store_field(sums, 16, bits->mixed + first);
        store_field(sums, 32, bits->large + first);
        store_field(sums, 48, bits->differ_mixed + first);
        store_field(sum_eight(fifth), 0, bits->differ_large + first);
    }
}

static void count_cells(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                        size_t projections, pair_counts *counts)
{
    const size_t words = code_words(projections);
    pair_bits bits;
    if (words == 4)
        count_batch(query, codes, picks, count, 4, &bits);
    else
        count_batch(query, codes, picks, count, words, &bits);
    counts_from_bits(&bits, count, projections, counts);
}

static __m512i highest_points(const pair_table *table, const pair_counts *counts, size_t first)
{
    __m512 cells[PAIR_CELLS], highest = _mm512_set1_ps(-INFINITY);
    for (size_t cell = 0; cell < PAIR_CELLS; cell++) cells[cell] = _mm512_load_ps(counts->of[cell] + first);
    __m512i best = _mm512_setzero_si512();
    for (int point = 0; point < GRID_POINTS; point++) {
        __m512 height = _mm512_mul_ps(cells[0], _mm512_set1_ps(table->logs[point][0]));
        for (size_t cell = 1; cell < PAIR_CELLS; cell++)
            height = _mm512_fmadd_ps(cells[cell], _mm512_set1_ps(table->logs[point][cell]), height);
        best = _mm512_mask_mov_epi32(best, _mm512_cmp_ps_mask(height, highest, _CMP_GT_OQ),
                                     _mm512_set1_epi32(point));
        highest = _mm512_max_ps(height, highest);
    }
    return best;
}

typedef struct {
    __m512 x, low, high;
} bracket;

static inline void narrow(bracket *b, __m512 value, __m512 change)
{
    __m512 next = _mm512_sub_ps(b->x, _mm512_div_ps(value, change));
    __mmask16 rising = _mm512_cmp_ps_mask(value, _mm512_setzero_ps(), _CMP_GT_OQ);
    b->low = _mm512_mask_blend_ps(rising, b->low, b->x);
    b->high = _mm512_mask_blend_ps(rising, b->x, b->high);
    __mmask16 inside =
        _mm512_cmp_ps_mask(next, b->low, _CMP_GE_OQ) & _mm512_cmp_ps_mask(next, b->high, _CMP_LE_OQ);
    b->x = _mm512_mask_blend_ps(inside, _mm512_mul_ps(_mm512_add_ps(b->low, b->high), _mm512_set1_ps(0.5F)),
                                next);
}

static inline void newton_step(bracket *b, const pair_hills *hills, size_t first)
{
    __m512 change = _mm512_load_ps(hills->slope[SLOPE_TERMS - 1] + first);
    __m512 value = _mm512_fmadd_ps(change, b->x, _mm512_load_ps(hills->slope[SLOPE_TERMS - 2] + first));
    for (int term = SLOPE_TERMS - 3; term >= 0; term--) {
        change = _mm512_fmadd_ps(change, b->x, value);
        value = _mm512_fmadd_ps(value, b->x, _mm512_load_ps(hills->slope[term] + first));
    }
    narrow(b, value, change);
}

static inline __mmask16 both_empty(const pair_counts *counts, size_t first, int a, int b)
{
    __m512 sum = _mm512_add_ps(_mm512_load_ps(counts->of[a] + first), _mm512_load_ps(counts->of[b] + first));
    return _mm512_cmp_ps_mask(sum, _mm512_setzero_ps(), _CMP_EQ_OQ);
}

static __m512 peaks(const pair_counts *counts, const pair_hills *hills, size_t first, __m512 x)
{
    __m512 d = _mm512_mul_ps(x, _mm512_load_ps(hills->half_width + first)), square = _mm512_mul_ps(d, d);
    __m512 centre = _mm512_load_ps(hills->rho + first), fifteen = _mm512_set1_ps(15);
    __m512 above = _mm512_mul_ps(d, _mm512_add_ps(square, fifteen));
    __m512 below = _mm512_fmadd_ps(square, _mm512_set1_ps(6), fifteen);
    __m512 rho = _mm512_div_ps(_mm512_fmadd_ps(centre, below, above), _mm512_fmadd_ps(centre, above, below));
    __mmask16 unmixed = both_empty(counts, first, AGREE_MIXED, DIFFER_MIXED);
    rho = _mm512_mask_blend_ps(unmixed & both_empty(counts, first, AGREE_SMALL, AGREE_LARGE), rho,
                               _mm512_set1_ps(-1));
    return _mm512_mask_blend_ps(unmixed & both_empty(counts, first, DIFFER_SMALL, DIFFER_LARGE), rho,
                                _mm512_set1_ps(1));
}

/* Each stage runs over the whole batch, so that the long chains of one vector overlap with the next's. */
void maximise_avx512bw(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    pair_hills hills;
    bracket brackets[PAIR_BATCH / 16];
    for (size_t i = 0; i < count; i += 16)
        _mm512_store_si512(hills.point + i, highest_points(table, counts, i));
    for (size_t i = 0; i < round_up(count, 16); i += 4) describe_hills(table, counts, &hills, i);
    for (size_t i = 0; i < count; i += 16) {
        brackets[i / 16] = (bracket){_mm512_setzero_ps(), _mm512_set1_ps(-1), _mm512_set1_ps(1)};
        narrow(&brackets[i / 16], _mm512_load_ps(hills.slope[0] + i), _mm512_load_ps(hills.slope[1] + i));
    }
    for (int step = 1; step < NEWTON_STEPS; step++)
        for (size_t i = 0; i < count; i += 16) newton_step(&brackets[i / 16], &hills, i);
    for (size_t i = 0; i < count; i += 16)
        _mm512_mask_storeu_ps(rho + i, first_lanes(count - i), peaks(counts, &hills, i, brackets[i / 16].x));
}

static size_t list_cells(const one_sided_table *table, const float *query, const uint64_t *code,
                         size_t projections, uint16_t *cells)
{
    const uint64_t *magnitudes = code + code_words(projections);
    const __m512 scale = _mm512_set1_ps(-table->bins_per_unit);
    const __m512i bin_bits = _mm512_set1_epi32(2 * QUERY_BINS - 1);
    size_t j = 0;
    for (; j + 16 <= projections; j += 16) {
        __m512 place =
            _mm512_min_ps(_mm512_mul_ps(_mm512_loadu_ps(query + j), scale), _mm512_set1_ps(QUERY_BINS - 1));
        place = _mm512_max_ps(place, _mm512_set1_ps(-QUERY_BINS));
        __m512i cell = _mm512_and_si512(
            _mm512_cvt_roundps_epi32(place, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC), bin_bits);
        cell = _mm512_mask_xor_epi32(cell, (__mmask16)(code[j / 64] >> j % 64), cell, bin_bits);
        cell = _mm512_mask_or_epi32(cell, (__mmask16)(magnitudes[j / 64] >> j % 64), cell,
                                    _mm512_set1_epi32(2 * QUERY_BINS));
        _mm256_storeu_si256((__m256i *)(cells + j),
                            _mm256_mullo_epi16(_mm512_cvtepi32_epi16(cell), _mm256_set1_epi16(CELL_SCALE)));
    }
    return list_last_cells(table, query, code, j, projections, cells);
}

float one_sided_avx512bw(const one_sided_table *table, const float *query, const uint64_t *code,
                         size_t projections)
{
    uint16_t cells[MAX_PROJECTIONS];
    size_t length = list_cells(table, query, code, projections, cells);
    __m512i low = _mm512_setzero_si512(), high = low;
    for (size_t first = 0; first < length; first += COST_RUN) {
        __m512i run = _mm512_setzero_si512();
        for (size_t j = first; j < min_size(first + COST_RUN, length); j += SLOPE_SUMS)
            for (size_t s = 0; s < SLOPE_SUMS; s++)
                run = _mm512_adds_epu16(run, _mm512_load_si512(listed_costs(table, cells[j + s])));
        low = _mm512_add_epi32(low, _mm512_cvtepu16_epi32(_mm512_castsi512_si256(run)));
        high = _mm512_add_epi32(high, _mm512_cvtepu16_epi32(_mm512_extracti64x4_epi64(run, 1)));
    }
    unsigned empty = (unsigned)_mm512_cmpeq_epi32_mask(high, _mm512_setzero_si512()) << 16;
    if (empty >> UNEQUAL_LANE & 1) return 1;
    if (empty >> UNOPPOSED_LANE & 1) return -1;

    /* With its lane in the low five bits of each total, one minimum gives the first cheapest point. */
    const __m512i lanes = _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    low = _mm512_or_si512(_mm512_slli_epi32(low, 5), lanes);
    high = _mm512_or_si512(_mm512_slli_epi32(high, 5), _mm512_add_epi32(lanes, _mm512_set1_epi32(16)));
    uint32_t least =
        _mm512_reduce_min_epu32(_mm512_mask_min_epu32(low, first_lanes(GRID_POINTS - 16), low, high));
    return one_sided_peak(table, least % COST_LANES, cells, length);
}

const likelihood_kernels likelihood_avx512bw = {count_cells, maximise_avx512bw, one_sided_avx512bw,
                                                count_signs};
