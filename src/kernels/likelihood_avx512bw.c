#include "kernels/likelihood_x86.h"

enum { WIDTH = 16 };

#include "kernels/vectors.h"

/* The first `count` of 16 lanes. */
static inline __mmask16 first_lanes(size_t count)
{
    return count < 16 ? (__mmask16)((1U << count) - 1) : UINT16_MAX;
}

INLINE longs all_longs(uint64_t word)
{
    return (longs)_mm512_broadcastq_epi64(_mm_cvtsi64_si128((long long)word));
}

/* The set bits of each byte, which is below 16. */
INLINE longs count_nibbles(longs nibbles)
{
    return (longs)_mm512_shuffle_epi8(_mm512_broadcast_i32x4(nibble_counts()), (__m512i)nibbles);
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

typedef __mmask16 lane_mask;

INLINE floats multiply_add(floats a, floats b, floats c)
{
    return (floats)_mm512_fmadd_ps((__m512)a, (__m512)b, (__m512)c);
}

INLINE floats larger(floats a, floats b)
{
    return (floats)_mm512_max_ps((__m512)a, (__m512)b);
}

INLINE ints smaller_ints(ints a, ints b)
{
    return (ints)_mm512_min_epi32((__m512i)a, (__m512i)b);
}

INLINE lane_mask greater(floats a, floats b)
{
    return _mm512_cmp_ps_mask((__m512)a, (__m512)b, _CMP_GT_OQ);
}

INLINE lane_mask at_most(floats a, floats b)
{
    return _mm512_cmp_ps_mask((__m512)a, (__m512)b, _CMP_LE_OQ);
}

INLINE floats choose(lane_mask mask, floats set, floats clear)
{
    return (floats)_mm512_mask_blend_ps(mask, (__m512)clear, (__m512)set);
}

INLINE bool any_lane(lane_mask mask)
{
    return mask;
}

/* `row` has LOOK_UP_ENTRIES, and the places are below `used`. */
INLINE floats look_up(const float *row, int used, ints places)
{
    (void)used;
    return (floats)_mm512_permutexvar_ps((__m512i)places, _mm512_loadu_ps(row));
}

INLINE void store_first(float *out, size_t count, floats values)
{
    _mm512_mask_storeu_ps(out, first_lanes(count), (__m512)values);
}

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

const likelihood_kernels likelihood_avx512bw = {count_cells, maximise_avx512bw, one_sided_avx512bw,
                                                count_signs};
