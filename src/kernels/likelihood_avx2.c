#include "kernels/likelihood_x86.h"
#include "kernels/vectors_avx2.h"

INLINE longs all_longs(uint64_t word)
{
    return (longs)_mm256_broadcastq_epi64(_mm_cvtsi64_si128((long long)word));
}

/* Of each lane. */
INLINE longs sum_bytes(longs bytes)
{
    return (longs)_mm256_sad_epu8((__m256i)bytes, _mm256_setzero_si256());
}

/* The lanes of both in order, each narrowed to 32 bits. */
INLINE ints join_lanes(longs low, longs high)
{
    return (ints)_mm256_permute4x64_epi64((__m256i)_mm256_shuffle_ps((__m256)low, (__m256)high, 0x88), 0xD8);
}

/* Lane i of out[j] is word `word + j` of code i. */
INLINE void load_two_words(const uint64_t *const *codes, size_t word, longs out[2])
{
    const __m256i even = load_from_both(codes[0] + word, codes[2] + word),
                  odd = load_from_both(codes[1] + word, codes[3] + word);
    out[0] = (longs)_mm256_unpacklo_epi64(even, odd);
    out[1] = (longs)_mm256_unpackhi_epi64(even, odd);
}

#include "kernels/count_loops.h"

#include "kernels/likelihood_loops.h"

static void maximise(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    maximise_batch(table, counts, count, rho);
}

static inline __m256i query_bins(const float *query, __m256 scale)
{
    __m256 place =
        _mm256_min_ps(_mm256_mul_ps(_mm256_loadu_ps(query), scale), _mm256_set1_ps(QUERY_BINS - 1));
    return _mm256_cvttps_epi32(_mm256_floor_ps(_mm256_max_ps(place, _mm256_set1_ps(-QUERY_BINS))));
}

/* All ones in the lanes whose bit is set, among 16 bits of a plane from projection j on. */
static inline __m256i expand_bits(const uint64_t *plane, size_t j)
{
    const __m256i bit =
        _mm256_setr_epi16(1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, INT16_MIN);
    int16_t bits;
    memcpy(&bits, (const char *)plane + j / 8, sizeof bits);
    return _mm256_cmpeq_epi16(_mm256_and_si256(_mm256_set1_epi16(bits), bit), bit);
}

static size_t list_cells(const one_sided_table *table, const float *query, const uint64_t *code,
                         size_t projections, uint16_t *cells)
{
    const uint64_t *magnitudes = code + code_words(projections);
    __m256 scale = _mm256_set1_ps(-table->bins_per_unit);
    size_t j = 0;
    for (; j + 16 <= projections; j += 16) {
        __m256i bins = _mm256_packs_epi32(query_bins(query + j, scale), query_bins(query + j + 8, scale));
        bins = _mm256_xor_si256(_mm256_permute4x64_epi64(bins, 0xD8), expand_bits(code, j));
        __m256i large = _mm256_and_si256(expand_bits(magnitudes, j), _mm256_set1_epi16(2 * QUERY_BINS));
        __m256i cell = _mm256_or_si256(_mm256_and_si256(bins, _mm256_set1_epi16(2 * QUERY_BINS - 1)), large);
        _mm256_storeu_si256((__m256i *)(cells + j), _mm256_mullo_epi16(cell, _mm256_set1_epi16(CELL_SCALE)));
    }
    return list_last_cells(table, query, code, j, projections, cells);
}

static void add_costs(const one_sided_table *table, const uint16_t *cells, size_t count, __m256i totals[4])
{
    __m256i low = _mm256_setzero_si256(), high = low;
    for (size_t j = 0; j < count; j += SLOPE_SUMS)
        for (size_t s = 0; s < SLOPE_SUMS; s++) {
            const __m256i *costs = (const __m256i *)listed_costs(table, cells[j + s]);
            low = _mm256_adds_epu16(low, _mm256_load_si256(costs));
            high = _mm256_adds_epu16(high, _mm256_load_si256(costs + 1));
        }
    totals[0] = _mm256_add_epi32(totals[0], _mm256_cvtepu16_epi32(_mm256_castsi256_si128(low)));
    totals[1] = _mm256_add_epi32(totals[1], _mm256_cvtepu16_epi32(_mm256_extracti128_si256(low, 1)));
    totals[2] = _mm256_add_epi32(totals[2], _mm256_cvtepu16_epi32(_mm256_castsi256_si128(high)));
    totals[3] = _mm256_add_epi32(totals[3], _mm256_cvtepu16_epi32(_mm256_extracti128_si256(high, 1)));
}

/* With its lane in the low five bits of each total, one minimum gives the first cheapest point. */
static size_t cheapest_point(const __m256i totals[4])
{
    __m256i least = _mm256_set1_epi32(-1);
    for (int part = 0; part < 4; part++) {
        __m256i lanes =
            _mm256_add_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(8 * part));
        lanes = _mm256_or_si256(lanes, _mm256_cmpgt_epi32(lanes, _mm256_set1_epi32(GRID_POINTS - 1)));
        least = _mm256_min_epu32(least, _mm256_or_si256(_mm256_slli_epi32(totals[part], 5), lanes));
    }
    __m128i half = _mm_min_epu32(_mm256_castsi256_si128(least), _mm256_extracti128_si256(least, 1));
    half = _mm_min_epu32(half, _mm_shuffle_epi32(half, 0x4E));
    half = _mm_min_epu32(half, _mm_shuffle_epi32(half, 0xB1));
    return (uint32_t)_mm_cvtsi128_si32(half) % COST_LANES;
}

static float one_sided(const one_sided_table *table, const float *query, const uint64_t *code,
                       size_t projections)
{
    uint16_t cells[MAX_PROJECTIONS];
    size_t length = list_cells(table, query, code, projections, cells);
    __m256i totals[4];
    for (size_t part = 0; part < 4; part++) totals[part] = _mm256_setzero_si256();
    for (size_t first = 0; first < length; first += COST_RUN)
        add_costs(table, cells + first, min_size(COST_RUN, length - first), totals);
    if (_mm256_extract_epi32(totals[3], UNEQUAL_LANE % 8) == 0) return 1;
    if (_mm256_extract_epi32(totals[3], UNOPPOSED_LANE % 8) == 0) return -1;
    return one_sided_peak(table, cheapest_point(totals), cells, length);
}

const likelihood_kernels likelihood_avx2 = {count_cells, maximise, one_sided};
