#include "kernels/dense.h"
#include "kernels/vectors_neon.h"

enum { TILE_ROWS = 5, SHORT_TILE_ROWS = 1, TILE_VECTORS = 4 };

INLINE int64_t dot_bytes(const uint8_t *a, const uint8_t *b, size_t count, bool is_signed)
{
    const size_t span = 32768; /* the most products of bytes that an int32 holds */
    int64_t total = 0;
    size_t i = 0;
    while (i + 16 <= count) {
        int32x4_t sums = vdupq_n_s32(0);
        for (size_t end = i + span < count ? i + span : count; i + 16 <= end; i += 16) {
            uint8x16_t x = vld1q_u8(a + i), y = vld1q_u8(b + i);
            sums = is_signed ? vdotq_s32(sums, vreinterpretq_s8_u8(x), vreinterpretq_s8_u8(y))
                             : vreinterpretq_s32_u32(vdotq_u32(vreinterpretq_u32_s32(sums), x, y));
        }
        total += vaddlvq_s32(sums);
    }
    for (; i < count; i++) total += is_signed ? (int8_t)a[i] * (int8_t)b[i] : a[i] * b[i];
    return total;
}

#include "kernels/dense_loops.h"

static const uint32_t lane_bits[4] = {1, 2, 4, 8};

static void pack_code(const float *values, size_t count, float threshold, uint64_t *code)
{
    size_t words = (count + 63) / 64;
    memset(code, 0, 2 * words * sizeof *code);
    const uint32x4_t bits = vld1q_u32(lane_bits);
    for (size_t i = 0; i < count; i += 4) {
        float last[4] = {0};
        size_t left = count - i < 4 ? count - i : 4;
        if (left < 4) memcpy(last, values + i, left * sizeof *last);
        float32x4_t x = vld1q_f32(left < 4 ? last : values + i);
        uint64_t large = vaddvq_u32(vandq_u32(vcgtq_f32(vabsq_f32(x), vdupq_n_f32(threshold)), bits));
        code[i / 64] |= (uint64_t)vaddvq_u32(vandq_u32(vcgtzq_f32(x), bits)) << i % 64;
        code[words + i / 64] |= (large & ((1U << left) - 1)) << i % 64;
    }
}

static float dot_code(const float *values, const uint64_t *code, size_t count)
{
    size_t words = (count + 63) / 64;
    floats lanes[VECTORS];
    clear_vectors(lanes, VECTORS);
    for (size_t i = 0; i < count; i += LANES) {
        uint32x4_t signs = vdupq_n_u32((uint32_t)(code[i / 64] >> i % 64));
        uint32x4_t magnitudes = vdupq_n_u32((uint32_t)(code[words + i / 64] >> i % 64));
        uint32x4_t bits = vld1q_u32(lane_bits);
        for (size_t j = 0; j < VECTORS; j++, bits = vshlq_n_u32(bits, 4)) {
            float32x4_t level = vbslq_f32(vtstq_u32(magnitudes, bits), vdupq_n_f32(3), vdupq_n_f32(1));
            level = vbslq_f32(vtstq_u32(signs, bits), level, vnegq_f32(level));
            lanes[j] = vfmaq_f32(lanes[j], vld1q_f32(values + i + 4 * j), level);
        }
    }
    return fold_lanes(lanes);
}

const dense_kernels dense_neon = DENSE_KERNELS;
