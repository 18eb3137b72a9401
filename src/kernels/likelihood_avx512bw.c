#include "kernels/likelihood_x86.h"
#include "kernels/vectors_avx512.h"

INLINE longs all_longs(uint64_t word)
{
    return (longs)_mm512_broadcastq_epi64(_mm_cvtsi64_si128((long long)word));
}

/* Of each lane. */
INLINE longs sum_bytes(longs bytes)
{
    return (longs)_mm512_sad_epu8((__m512i)bytes, _mm512_setzero_si512());
}

/* The lanes of both in order, each narrowed to 32 bits. */
INLINE ints join_lanes(longs low, longs high)
{
    const __m512i even = _mm512_set_epi32(30, 28, 26, 24, 22, 20, 18, 16, 14, 12, 10, 8, 6, 4, 2, 0);
    return (ints)_mm512_permutex2var_epi32((__m512i)low, even, (__m512i)high);
}

INLINE __m512i load_alternate(const uint64_t *const *codes, size_t word)
{
    return _mm512_inserti64x4(_mm512_castsi256_si512(load_from_both(codes[0] + word, codes[2] + word)),
                              load_from_both(codes[4] + word, codes[6] + word), 1);
}

/* Lane i of out[j] is word `word + j` of code i. */
INLINE void load_two_words(const uint64_t *const *codes, size_t word, longs out[2])
{
    const __m512i even = load_alternate(codes, word), odd = load_alternate(codes + 1, word);
    out[0] = (longs)_mm512_unpacklo_epi64(even, odd);
    out[1] = (longs)_mm512_unpackhi_epi64(even, odd);
}

#include "kernels/count_loops.h"

#include "kernels/likelihood_loops.h"

void maximise_avx512bw(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    maximise_batch(table, counts, count, rho);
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

const likelihood_kernels likelihood_avx512bw = {count_cells, maximise_avx512bw, one_sided_avx512bw};
