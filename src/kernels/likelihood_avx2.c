#include "kernels/likelihood_x86.h"

#include <string.h>

/* The set bits of each 64-bit lane, whose bytes come as their low and their high four bits. */
static inline __m256i count_nibbles(__m256i low, __m256i high)
{
    const __m256i ones =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    __m256i bytes = _mm256_add_epi8(_mm256_shuffle_epi8(ones, low), _mm256_shuffle_epi8(ones, high));
    return _mm256_sad_epu8(bytes, _mm256_setzero_si256());
}

static inline __m256i nibbles(const uint64_t *words, int half)
{
    return _mm256_and_si256(_mm256_srli_epi64(_mm256_loadu_si256((const __m256i *)words), 4 * half),
                            _mm256_set1_epi8(15));
}

/* `words` is a multiple of 4. */
static inline __attribute__((always_inline)) void count_pair(const uint64_t *restrict a, const uint64_t *b,
                                                             size_t words, pair_bits *restrict bits, size_t i)
{
    __m256i four = _mm256_setzero_si256(), fifth = four;
    for (size_t word = 0; word < words; word += 4) {
        __m256i planes[5][2];
        for (int half = 0; half < 2; half++) {
            __m256i a_large = nibbles(a + words + word, half), b_large = nibbles(b + words + word, half);
            planes[0][half] = _mm256_xor_si256(nibbles(a + word, half), nibbles(b + word, half));
            planes[1][half] = _mm256_xor_si256(a_large, b_large);
            planes[2][half] = _mm256_and_si256(a_large, b_large);
            planes[3][half] = _mm256_and_si256(planes[0][half], planes[1][half]);
            planes[4][half] = _mm256_and_si256(planes[0][half], planes[2][half]);
        }
        for (int p = 0; p < 4; p++)
            four =
                _mm256_add_epi64(four, _mm256_slli_epi64(count_nibbles(planes[p][0], planes[p][1]), 16 * p));
        fifth = _mm256_add_epi64(fifth, count_nibbles(planes[4][0], planes[4][1]));
    }
    store_bits(four, fifth, bits, i);
}

/* Inlined with a constant `words`, the loop over words unrolls and the query stays in registers. */
static inline __attribute__((always_inline)) void count_batch(const uint64_t *query, const uint64_t *codes,
                                                              const uint32_t *picks, size_t count,
                                                              size_t words, pair_bits *bits)
{
    for (size_t i = 0; i < count; i++) {
        if (words % 4 == 0)
            count_pair(query, picked_code(codes, picks, i, words), words, bits, i);
        else
            count_bits(query, picked_code(codes, picks, i, words), words, bits, i);
    }
}

static void count_cells(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                        size_t projections, pair_counts *counts)
{
    size_t words = code_words(projections);
    pair_bits bits;
    switch (words) {
    case 2: count_batch(query, codes, picks, count, 2, &bits); break;
    case 4: count_batch(query, codes, picks, count, 4, &bits); break;
    default: count_batch(query, codes, picks, count, words, &bits);
    }
    counts_from_bits(&bits, count, projections, counts);
}

static __m256i highest_points(const pair_table *table, const pair_counts *counts, size_t first)
{
    __m256 cells[PAIR_CELLS], highest = _mm256_set1_ps(-INFINITY);
    for (size_t cell = 0; cell < PAIR_CELLS; cell++) cells[cell] = _mm256_load_ps(counts->of[cell] + first);
    __m256i best = _mm256_setzero_si256(), here = best;
    for (size_t point = 0; point < GRID_POINTS; point++) {
        __m256 height = _mm256_mul_ps(cells[0], _mm256_set1_ps(table->logs[point][0]));
        for (size_t cell = 1; cell < PAIR_CELLS; cell++)
            height = _mm256_fmadd_ps(cells[cell], _mm256_set1_ps(table->logs[point][cell]), height);
        __m256i higher = _mm256_castps_si256(_mm256_cmp_ps(height, highest, _CMP_GT_OQ));
        best = _mm256_max_epi32(best, _mm256_and_si256(higher, here));
        highest = _mm256_max_ps(height, highest);
        here = _mm256_add_epi32(here, _mm256_set1_epi32(1));
    }
    return best;
}

typedef struct {
    __m256 x, low, high;
} bracket;

static inline void narrow(bracket *b, __m256 value, __m256 change)
{
    __m256 next = _mm256_sub_ps(b->x, _mm256_div_ps(value, change));
    __m256 rising = _mm256_cmp_ps(value, _mm256_setzero_ps(), _CMP_GT_OQ);
    b->low = _mm256_blendv_ps(b->low, b->x, rising);
    b->high = _mm256_blendv_ps(b->x, b->high, rising);
    __m256 inside =
        _mm256_and_ps(_mm256_cmp_ps(next, b->low, _CMP_GE_OQ), _mm256_cmp_ps(next, b->high, _CMP_LE_OQ));
    b->x =
        _mm256_blendv_ps(_mm256_mul_ps(_mm256_add_ps(b->low, b->high), _mm256_set1_ps(0.5F)), next, inside);
}

static inline void newton_step(bracket *b, const pair_hills *hills, size_t first)
{
    __m256 change = _mm256_load_ps(hills->slope[SLOPE_TERMS - 1] + first);
    __m256 value = _mm256_fmadd_ps(change, b->x, _mm256_load_ps(hills->slope[SLOPE_TERMS - 2] + first));
    for (int term = SLOPE_TERMS - 3; term >= 0; term--) {
        change = _mm256_fmadd_ps(change, b->x, value);
        value = _mm256_fmadd_ps(value, b->x, _mm256_load_ps(hills->slope[term] + first));
    }
    narrow(b, value, change);
}

static inline __m256 both_empty(const pair_counts *counts, size_t first, int a, int b)
{
    __m256 sum = _mm256_add_ps(_mm256_load_ps(counts->of[a] + first), _mm256_load_ps(counts->of[b] + first));
    return _mm256_cmp_ps(sum, _mm256_setzero_ps(), _CMP_EQ_OQ);
}

static __m256 peaks(const pair_counts *counts, const pair_hills *hills, size_t first, __m256 x)
{
    __m256 d = _mm256_mul_ps(x, _mm256_load_ps(hills->half_width + first)), square = _mm256_mul_ps(d, d);
    __m256 centre = _mm256_load_ps(hills->rho + first), fifteen = _mm256_set1_ps(15);
    __m256 above = _mm256_mul_ps(d, _mm256_add_ps(square, fifteen));
    __m256 below = _mm256_fmadd_ps(square, _mm256_set1_ps(6), fifteen);
    __m256 rho = _mm256_div_ps(_mm256_fmadd_ps(centre, below, above), _mm256_fmadd_ps(centre, above, below));
    __m256 unmixed = both_empty(counts, first, AGREE_MIXED, DIFFER_MIXED);
    __m256 opposite = _mm256_and_ps(unmixed, both_empty(counts, first, AGREE_SMALL, AGREE_LARGE));
    __m256 equal = _mm256_and_ps(unmixed, both_empty(counts, first, DIFFER_SMALL, DIFFER_LARGE));
    return _mm256_blendv_ps(_mm256_blendv_ps(rho, _mm256_set1_ps(-1), opposite), _mm256_set1_ps(1), equal);
}

/* Each stage runs over the whole batch, so that the long chains of one vector overlap with the next's. */
static void maximise(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    pair_hills hills;
    bracket brackets[PAIR_BATCH / 8];
    for (size_t i = 0; i < count; i += 8)
        _mm256_store_si256((__m256i *)(hills.point + i), highest_points(table, counts, i));
    for (size_t i = 0; i < count; i += 8) {
        describe_hills(table, counts, &hills, i);
        describe_hills(table, counts, &hills, i + 4);
    }
    for (size_t i = 0; i < count; i += 8) {
        brackets[i / 8] = (bracket){_mm256_setzero_ps(), _mm256_set1_ps(-1), _mm256_set1_ps(1)};
        narrow(&brackets[i / 8], _mm256_load_ps(hills.slope[0] + i), _mm256_load_ps(hills.slope[1] + i));
    }
    for (int step = 1; step < NEWTON_STEPS; step++)
        for (size_t i = 0; i < count; i += 8) newton_step(&brackets[i / 8], &hills, i);
    float all[PAIR_BATCH];
    for (size_t i = 0; i < count; i += 8)
        _mm256_storeu_ps(all + i, peaks(counts, &hills, i, brackets[i / 8].x));
    memcpy(rho, all, count * sizeof *rho);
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

const likelihood_kernels likelihood_avx2 = {count_cells, maximise, one_sided, count_signs};
