#include "kernels/likelihood_steps.h"
#include "kernels/vectors_neon.h"

/* Two words of a plane, or its last one and zeros. */
static inline uint8x16_t load_words(const uint64_t *plane, size_t word, size_t words)
{
    return vreinterpretq_u8_u64(word + 1 < words ? vld1q_u64(plane + word)
                                                 : vcombine_u64(vld1_u64(plane + word), vdup_n_u64(0)));
}

static inline void count_pair(const uint64_t *a, const uint64_t *b, size_t words, pair_bits *bits, size_t i)
{
    uint16x8_t differ = vdupq_n_u16(0), mixed = differ, large = differ, differ_mixed = differ,
               differ_large = differ;
    for (size_t word = 0; word < words; word += 2) {
        uint8x16_t signs = veorq_u8(load_words(a, word, words), load_words(b, word, words));
        uint8x16_t a_large = load_words(a + words, word, words), b_large = load_words(b + words, word, words);
        uint8x16_t one = veorq_u8(a_large, b_large), both = vandq_u8(a_large, b_large);
        differ = vpadalq_u8(differ, vcntq_u8(signs));
        mixed = vpadalq_u8(mixed, vcntq_u8(one));
        large = vpadalq_u8(large, vcntq_u8(both));
        differ_mixed = vpadalq_u8(differ_mixed, vcntq_u8(vandq_u8(signs, one)));
        differ_large = vpadalq_u8(differ_large, vcntq_u8(vandq_u8(signs, both)));
    }
    bits->differ[i] = vaddvq_u16(differ);
    bits->mixed[i] = vaddvq_u16(mixed);
    bits->large[i] = vaddvq_u16(large);
    bits->differ_mixed[i] = vaddvq_u16(differ_mixed);
    bits->differ_large[i] = vaddvq_u16(differ_large);
}

static void count_cells(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                        size_t projections, pair_counts *counts)
{
    count_each(count_pair, query, codes, picks, count, projections, counts);
}

/* Fills in pairs `first` to `first + 4` from their grid points. */
INLINE void describe_hills(const pair_table *table, const pair_counts *counts, pair_hills *hills,
                           size_t first)
{
    float by_pair[SLOPE_TERMS / 4][4][4];
    for (size_t i = 0; i < 4; i++) {
        const float *slopes = hill_slopes(table, hills, first + i);
        for (size_t term = 0; term < SLOPE_TERMS; term += 4) {
            float32x4_t sum = vmulq_n_f32(vld1q_f32(slopes + term), counts->of[0][first + i]);
            for (size_t cell = 1; cell < PAIR_CELLS; cell++)
                sum = vfmaq_n_f32(sum, vld1q_f32(slopes + cell * SLOPE_TERMS + term),
                                  counts->of[cell][first + i]);
            vst1q_f32(by_pair[term / 4][i], sum);
        }
    }
    for (size_t term = 0; term < SLOPE_TERMS; term += 4) {
        const float32x4x4_t by_term = vld4q_f32((const float *)by_pair[term / 4]);
        for (size_t j = 0; j < 4; j++) vst1q_f32(hills->slope[term + j] + first, by_term.val[j]);
    }
}

#include "kernels/likelihood_loops.h"

static void maximise(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    maximise_batch(table, counts, count, rho);
}

static inline int16x4_t query_bins(const float *query, float scale)
{
    float32x4_t place = vmulq_n_f32(vld1q_f32(query), scale), top = vdupq_n_f32(QUERY_BINS - 1);
    place = vmaxq_f32(vbslq_f32(vcltq_f32(place, top), place, top), vdupq_n_f32(-QUERY_BINS));
    return vmovn_s32(vcvtmq_s32_f32(place));
}

/* All ones in the lanes whose bit is set, among 8 bits of a plane from projection j on. */
static inline uint16x8_t expand_bits(const uint64_t *plane, size_t j)
{
    static const uint16_t lane_bits[8] = {1, 2, 4, 8, 16, 32, 64, 128};
    return vtstq_u16(vdupq_n_u16((uint16_t)(plane[j / 64] >> j % 64)), vld1q_u16(lane_bits));
}

static size_t list_cells(const one_sided_table *table, const float *query, const uint64_t *code,
                         size_t projections, uint16_t *cells)
{
    const uint64_t *magnitudes = code + code_words(projections);
    float scale = -table->bins_per_unit;
    size_t j = 0;
    for (; j + 8 <= projections; j += 8) {
        int16x8_t bins = vcombine_s16(query_bins(query + j, scale), query_bins(query + j + 4, scale));
        uint16x8_t cell = vandq_u16(veorq_u16(vreinterpretq_u16_s16(bins), expand_bits(code, j)),
                                    vdupq_n_u16(2 * QUERY_BINS - 1));
        cell = vorrq_u16(cell, vandq_u16(expand_bits(magnitudes, j), vdupq_n_u16(2 * QUERY_BINS)));
        vst1q_u16(cells + j, vmulq_n_u16(cell, CELL_SCALE));
    }
    return list_last_cells(table, query, code, j, projections, cells);
}

static void add_costs(const one_sided_table *table, const uint16_t *cells, size_t count,
                      uint32_t totals[COST_LANES])
{
    uint16x8_t zero = vdupq_n_u16(0), run[4] = {zero, zero, zero, zero};
    for (size_t j = 0; j < count; j++)
        for (size_t part = 0; part < 4; part++)
            run[part] = vqaddq_u16(run[part], vld1q_u16(listed_costs(table, cells[j]) + 8 * part));
    for (size_t part = 0; part < 4; part++) {
        uint32_t *eight = totals + 8 * part;
        vst1q_u32(eight, vaddw_u16(vld1q_u32(eight), vget_low_u16(run[part])));
        vst1q_u32(eight + 4, vaddw_high_u16(vld1q_u32(eight + 4), run[part]));
    }
}

static float one_sided(const one_sided_table *table, const float *query, const uint64_t *code,
                       size_t projections)
{
    uint16_t cells[MAX_PROJECTIONS];
    size_t length = list_cells(table, query, code, projections, cells);
    uint32_t totals[COST_LANES] = {0};
    for (size_t first = 0; first < length; first += COST_RUN)
        add_costs(table, cells + first, min_size(COST_RUN, length - first), totals);
    if (totals[UNEQUAL_LANE] == 0) return 1;
    if (totals[UNOPPOSED_LANE] == 0) return -1;

    size_t best = 0;
    for (size_t point = 1; point < GRID_POINTS; point++) best = totals[point] < totals[best] ? point : best;
    float32x4_t sums[2][SLOPE_SUMS];
    for (size_t s = 0; s < SLOPE_SUMS; s++) sums[0][s] = sums[1][s] = vdupq_n_f32(0);
    for (size_t j = 0; j < length; j += SLOPE_SUMS)
        for (size_t s = 0; s < SLOPE_SUMS; s++)
            for (size_t half = 0; half < 2; half++)
                sums[half][s] =
                    vaddq_f32(sums[half][s], vld1q_f32(listed_slope(table, best, cells[j + s]) + 4 * half));
    float slope[SLOPE_TERMS];
    for (size_t half = 0; half < 2; half++)
        vst1q_f32(slope + 4 * half, vaddq_f32(vaddq_f32(sums[half][0], sums[half][1]),
                                              vaddq_f32(sums[half][2], sums[half][3])));
    return find_peak(&table->grid, best, slope);
}

const likelihood_kernels likelihood_neon = {count_cells, maximise, one_sided};
