#include <arm_neon.h>
#include <string.h>

#include "kernels/likelihood_steps.h"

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
    size_t words = code_words(projections);
    pair_bits bits;
    for (size_t i = 0; i < count; i++)
        count_pair(query, picked_code(codes, picks, i, words), words, &bits, i);
    counts_from_bits(&bits, count, projections, counts);
}

static uint32x4_t highest_points(const pair_table *table, const float32x4_t cells[PAIR_CELLS])
{
    float32x4_t highest = vdupq_n_f32(-INFINITY);
    uint32x4_t best = vdupq_n_u32(0);
    for (uint32_t point = 0; point < GRID_POINTS; point++) {
        float32x4_t height = vmulq_n_f32(cells[0], table->logs[point][0]);
        for (size_t cell = 1; cell < PAIR_CELLS; cell++)
            height = vfmaq_n_f32(height, cells[cell], table->logs[point][cell]);
        best = vbslq_u32(vcgtq_f32(height, highest), vdupq_n_u32(point), best);
        highest = vmaxq_f32(height, highest);
    }
    return best;
}

/* Four terms of the slopes of four pairs, with one pair in each lane. */
static inline float32x4x4_t slope_terms(const pair_table *table, const pair_counts *counts, size_t first,
                                        const uint32_t points[4], size_t term)
{
    float by_pair[4][4];
    for (size_t i = 0; i < 4; i++) {
        const float(*terms)[SLOPE_TERMS] = table->slopes[points[i]];
        float32x4_t sum = vmulq_n_f32(vld1q_f32(terms[0] + term), counts->of[0][first + i]);
        for (size_t cell = 1; cell < PAIR_CELLS; cell++)
            sum = vfmaq_n_f32(sum, vld1q_f32(terms[cell] + term), counts->of[cell][first + i]);
        vst1q_f32(by_pair[i], sum);
    }
    return vld4q_f32((const float *)by_pair);
}

static inline float32x4_t find_roots(const float32x4x4_t slope[2])
{
    float32x4_t x = vdupq_n_f32(0), low = vdupq_n_f32(-1), high = vdupq_n_f32(1);
    float32x4_t value = slope[0].val[0], change = slope[0].val[1];
    for (int step = 0; step < NEWTON_STEPS; step++) {
        if (step > 0) {
            change = slope[1].val[3];
            value = vfmaq_f32(slope[1].val[2], change, x);
            for (int term = SLOPE_TERMS - 3; term >= 0; term--) {
                change = vfmaq_f32(value, change, x);
                value = vfmaq_f32(slope[term / 4].val[term % 4], value, x);
            }
        }
        float32x4_t next = vsubq_f32(x, vdivq_f32(value, change));
        low = vbslq_f32(vcgtzq_f32(value), x, low);
        high = vbslq_f32(vcgtzq_f32(value), high, x);
        x = vbslq_f32(vandq_u32(vcgeq_f32(next, low), vcleq_f32(next, high)), next,
                      vmulq_n_f32(vaddq_f32(low, high), 0.5F));
    }
    return x;
}

static inline float32x4_t pick_four(const float *values, const uint32_t points[4])
{
    const float four[4] = {values[points[0]], values[points[1]], values[points[2]], values[points[3]]};
    return vld1q_f32(four);
}

static float32x4_t maximise_four(const pair_table *table, const pair_counts *counts, size_t first)
{
    float32x4_t cells[PAIR_CELLS];
    for (size_t cell = 0; cell < PAIR_CELLS; cell++) cells[cell] = vld1q_f32(counts->of[cell] + first);
    uint32_t points[4];
    vst1q_u32(points, highest_points(table, cells));
    const float32x4x4_t slope[2] = {slope_terms(table, counts, first, points, 0),
                                    slope_terms(table, counts, first, points, 4)};

    float32x4_t d = vmulq_f32(find_roots(slope), pick_four(table->grid.half_width, points)),
                square = vmulq_f32(d, d);
    float32x4_t centre = pick_four(table->grid.rho, points), fifteen = vdupq_n_f32(15);
    float32x4_t above = vmulq_f32(d, vaddq_f32(square, fifteen)), below = vfmaq_n_f32(fifteen, square, 6);
    float32x4_t rho = vdivq_f32(vfmaq_f32(above, centre, below), vfmaq_f32(below, centre, above));

    float32x4_t mixed = vaddq_f32(cells[AGREE_MIXED], cells[DIFFER_MIXED]);
    uint32x4_t opposite = vceqzq_f32(vaddq_f32(mixed, vaddq_f32(cells[AGREE_SMALL], cells[AGREE_LARGE])));
    uint32x4_t equal = vceqzq_f32(vaddq_f32(mixed, vaddq_f32(cells[DIFFER_SMALL], cells[DIFFER_LARGE])));
    return vbslq_f32(equal, vdupq_n_f32(1), vbslq_f32(opposite, vdupq_n_f32(-1), rho));
}

static void maximise(const pair_table *table, const pair_counts *counts, size_t count, float *rho)
{
    float all[PAIR_BATCH];
    for (size_t i = 0; i < count; i += 4) vst1q_f32(all + i, maximise_four(table, counts, i));
    memcpy(rho, all, count * sizeof *rho);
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

const likelihood_kernels likelihood_neon = {count_cells, maximise, one_sided, count_signs};
