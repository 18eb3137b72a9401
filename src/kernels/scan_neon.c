#include <arm_neon.h>

#include "kernels/inline.h"
#include "kernels/scan.h"

enum { GROUP = 4 }; /* queries that share each load of a block */

INLINE float32x4_t difference_at(const int16_t *point, float step, const float *centre)
{
    return vfmaq_n_f32(vnegq_f32(vld1q_f32(centre)), vcvtq_f32_s32(vmovl_s16(vld1_s16(point))), step);
}

INLINE int8x8_t round_eight(const int16_t *point, float step, const float *centre, float scale)
{
    int32x4_t low = vcvtnq_s32_f32(vmulq_n_f32(difference_at(point, step, centre), scale));
    int32x4_t high = vcvtnq_s32_f32(vmulq_n_f32(difference_at(point + 4, step, centre + 4), scale));
    return vqmovn_s16(vqmovn_high_s32(vqmovn_s32(low), high));
}

/* Returns the squared length of the difference. */
INLINE float measure(const int16_t *point, float point_step, const float *centre, size_t stride,
                     float *largest)
{
    float32x4_t zero = vdupq_n_f32(0), squares[4] = {zero, zero, zero, zero},
                sizes = vdupq_n_f32(SMALLEST_SPREAD);
    for (size_t d = 0; d < stride; d += 16) {
        for (size_t j = 0; j < 4; j++) {
            float32x4_t difference = difference_at(point + d + 4 * j, point_step, centre + d + 4 * j);
            squares[j] = vfmaq_f32(squares[j], difference, difference);
            sizes = vmaxnmq_f32(sizes, vabsq_f32(difference));
        }
    }
    *largest = vmaxvq_f32(sizes);
    float32x4_t four = vaddq_f32(vaddq_f32(squares[0], squares[2]), vaddq_f32(squares[1], squares[3]));
    return vpadds_f32(vadd_f32(vget_low_f32(four), vget_high_f32(four)));
}

/* Writes the values, clamped to `range`, and their sum. Returns the most that 32 magnitudes add up to. */
INLINE int round_all(scan_point point, const float *centre, size_t stride, float scale, int8_t range,
                     int8_t *values, float *sum)
{
    int total = 0, worst = 0;
    for (size_t d = 0; d < stride; d += 32) {
        int8x8x4_t runs;
        int16x8_t sums = vdupq_n_s16(0), magnitudes = sums;
        for (size_t j = 0; j < 4; j++) {
            int8x8_t run = round_eight(point.values + d + 8 * j, point.step, centre + d + 8 * j, scale);
            runs.val[j] = vmax_s8(vmin_s8(run, vdup_n_s8(range)), vdup_n_s8((int8_t)-range));
            sums = vaddw_s8(sums, runs.val[j]);
            magnitudes = vaddw_s8(magnitudes, vabs_s8(runs.val[j]));
        }
        vst4_s8(values + d, runs); /* scan order interleaves four runs of eight dimensions */
        int size = vaddvq_s16(magnitudes);
        total += vaddvq_s16(sums);
        worst = size > worst ? size : worst;
    }
    *sum = (float)total;
    return worst;
}

static void prepare(const int16_t *point, float point_step, const float *centre, size_t stride,
                    int8_t *values, scan_query *query)
{
    float largest;
    query->base = measure(point, point_step, centre, stride, &largest);
    query->values = values;
    query->step = largest * (1.0F / QUERY_RANGE);
    round_all((scan_point){point, point_step}, centre, stride, QUERY_RANGE / largest, QUERY_RANGE, values,
              &query->sum);
}

static void prepare_coarse(const scan_point *points, size_t count, const float *centre, size_t stride,
                           void *space, scan_query *queries)
{
    for (size_t q = 0; q < count; q++) {
        int8_t *values = (int8_t *)space + q * stride;
        float largest, sum, base = measure(points[q].values, points[q].step, centre, stride, &largest);
        float step = fmaxf(sqrtf(base) * coarse_step_factor(stride), SMALLEST_STEP);
        while (round_all(points[q], centre, stride, 1 / step, COARSE_RANGE, values, &sum) > COARSE_SUM)
            step *= COARSER;
        queries[q] = (scan_query){.values = values, .step = step, .sum = sum, .base = base};
    }
}

/* The 32 bits from dimension d on, of one plane of four codes. */
INLINE uint8x16_t gather_bits(const uint64_t *const codes[4], size_t plane, size_t d)
{
    uint32_t bits[4];
    for (size_t i = 0; i < 4; i++) bits[i] = (uint32_t)(codes[i][plane + d / 64] >> d % 64);
    return vreinterpretq_u8_u32(vld1q_u32(bits));
}

/* A level's high bit is the sign; its low bit is sign == magnitude. */
static void widen(const uint64_t *codes, size_t words, const uint32_t *picks, size_t count, size_t stride,
                  uint8_t *levels)
{
    const uint8x16_t one = vdupq_n_u8(1);
    for (size_t member = 0; member < count || member % BLOCK_ROWS; member += 4) {
        const uint64_t *four[4];
        pick_codes(codes, words, picks, count, member, 4, four);
        for (size_t d = 0; d < stride; d += 32) {
            uint8x16_t signs = gather_bits(four, 0, d),
                       same = vmvnq_u8(veorq_u8(signs, gather_bits(four, words, d)));
            for (size_t j = 0; j < 8; j++, signs = vshrq_n_u8(signs, 1), same = vshrq_n_u8(same, 1))
                vst1q_u8(levels + tile_place(member, d + 4 * j, stride),
                         vsliq_n_u8(same, vandq_u8(signs, one), 1));
        }
    }
}

/* Adds 16 dimensions of four members. Levels stop at 127, so the signed dot product serves. */
INLINE int32x4_t add_sixteen(int32x4_t dots, const uint8_t *levels, int8x16_t values)
{
    const int8_t *members = (const int8_t *)levels;
    dots = vdotq_laneq_s32(dots, vld1q_s8(members), values, 0);
    dots = vdotq_laneq_s32(dots, vld1q_s8(members + 4 * BLOCK_ROWS), values, 1);
    dots = vdotq_laneq_s32(dots, vld1q_s8(members + 8 * BLOCK_ROWS), values, 2);
    return vdotq_laneq_s32(dots, vld1q_s8(members + 12 * BLOCK_ROWS), values, 3);
}

/* Always writes the hit, and counts it only if a member passed: a branch here would often be mispredicted. */
INLINE size_t test_block(const scan_tile *tile, size_t block, const scan_query *query,
                         const int32x4_t dots[4], scan_hit *hit)
{
    static const uint32_t lane_bits[BLOCK_ROWS] = {1,   2,   4,    8,    16,   32,   64,    128,
                                                   256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    uint32x4_t passed = vdupq_n_u32(0);
#pragma GCC unroll 4
    for (size_t j = 0; j < 4; j++) {
        size_t member = block * BLOCK_ROWS + 4 * j;
        float32x4_t centred =
            vaddq_f32(vcvtq_f32_s32(dots[j]), vdupq_n_f32(query->sum * ((float)tile->top_level * -0.5F)));
        float32x4_t partial =
            vfmaq_n_f32(vaddq_f32(vdupq_n_f32(query->base), vld1q_f32(tile->offsets + member)),
                        vld1q_f32(tile->tails + member), query->tail);
        float32x4_t keys =
            vfmaq_f32(partial, vmulq_n_f32(centred, query->step), vld1q_f32(tile->scales + member));
        vst1q_f32(hit->keys + 4 * j, keys);
        passed = vorrq_u32(
            passed, vandq_u32(vcleq_f32(keys, vdupq_n_f32(query->cutoff)), vld1q_u32(lane_bits + 4 * j)));
    }
    hit->mask = (uint16_t)vaddvq_u32(passed);
    hit->block = (uint32_t)block;
    return hit->mask != 0;
}

INLINE size_t scan_group(scan_tile tile, const scan_query *restrict queries, size_t first, size_t count,
                         scan_hit *restrict hits)
{
    size_t found = 0;
    for (size_t block = 0; block < tile.blocks; block++) {
        const uint8_t *levels = tile.levels + block * BLOCK_ROWS * tile.stride;
        int32x4_t dots[GROUP * 4];
#pragma GCC unroll 16
        for (size_t i = 0; i < count * 4; i++) dots[i] = vdupq_n_s32(0);
        for (size_t d = 0; d < tile.stride; d += 16) {
#pragma GCC unroll 16
            for (size_t i = 0; i < count * 4; i++)
                dots[i] = add_sixteen(dots[i], levels + d * BLOCK_ROWS + i % 4 * 16,
                                      vld1q_s8(queries[first + i / 4].values + d));
        }
#pragma GCC unroll 4
        for (size_t q = 0; q < count; q++) {
            hits[found].query = (uint16_t)(first + q);
            found += test_block(&tile, block, &queries[first + q], dots + 4 * q, &hits[found]);
        }
    }
    return found;
}

static size_t scan(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    size_t found = 0, q = 0;
    for (; q + GROUP <= count; q += GROUP) found += scan_group(*tile, queries, q, GROUP, hits + found);
    if (count & 2) found += scan_group(*tile, queries, q, 2, hits + found);
    if (count & 1) found += scan_group(*tile, queries, count - 1, 1, hits + found);
    return found;
}

const scan_kernels scan_neon = {prepare, prepare_coarse, widen, scan};
