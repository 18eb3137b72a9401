#include <arm_neon.h>
#include <stdbool.h>
#include <string.h>

#include "kernels/dense.h"

#define INLINE static inline __attribute__((always_inline))

enum { TILE_ROWS = 5, VECTORS = LANES / 4 };

INLINE void multiply_tile(const float *rows, size_t count, size_t depth, const float *panel, size_t columns,
                          float *out)
{
    float32x4_t sums[TILE_ROWS * 4];
#pragma GCC unroll 20
    for (size_t i = 0; i < count * 4; i++) sums[i] = vdupq_n_f32(0);
    for (size_t d = 0; d < depth; d++) {
#pragma GCC unroll 20
        for (size_t i = 0; i < count * 4; i++)
            sums[i] = vfmaq_n_f32(sums[i], vld1q_f32(panel + d * PANEL_COLUMNS + i % 4 * 4),
                                  rows[i / 4 * depth + d]);
    }
#pragma GCC unroll 20
    for (size_t i = 0; i < count * 4; i++) vst1q_f32(out + i / 4 * columns + i % 4 * 4, sums[i]);
}

static void multiply(const float *rows, size_t count, size_t depth, const float *panels, size_t columns,
                     float *out)
{
    for (size_t column = 0; column < columns; column += PANEL_COLUMNS) {
        const float *panel = panels + column * depth;
        size_t row = 0;
        for (; row + TILE_ROWS <= count; row += TILE_ROWS)
            multiply_tile(rows + row * depth, TILE_ROWS, depth, panel, columns, out + row * columns + column);
        for (; row < count; row++)
            multiply_tile(rows + row * depth, 1, depth, panel, columns, out + row * columns + column);
    }
}

INLINE float fold(float32x4_t lanes[VECTORS])
{
    for (size_t half = VECTORS / 2; half; half /= 2)
        for (size_t j = 0; j < half; j++) lanes[j] = vaddq_f32(lanes[j], lanes[j + half]);
    return vpadds_f32(vadd_f32(vget_low_f32(lanes[0]), vget_high_f32(lanes[0])));
}

INLINE void add_products(const float *a, const float *b, bool differences, float32x4_t lanes[VECTORS])
{
    for (size_t j = 0; j < VECTORS; j++) {
        float32x4_t x = vld1q_f32(a + 4 * j), y = vld1q_f32(b + 4 * j);
        if (differences) x = y = vsubq_f32(x, y);
        lanes[j] = vfmaq_f32(lanes[j], x, y);
    }
}

INLINE float sum_products(const float *a, const float *b, size_t count, bool differences)
{
    float32x4_t lanes[VECTORS];
    for (size_t j = 0; j < VECTORS; j++) lanes[j] = vdupq_n_f32(0);
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) add_products(a + i, b + i, differences, lanes);
    if (i < count) {
        float last_a[LANES] = {0}, last_b[LANES] = {0};
        memcpy(last_a, a + i, (count - i) * sizeof *a);
        memcpy(last_b, b + i, (count - i) * sizeof *b);
        add_products(last_a, last_b, differences, lanes);
    }
    return fold(lanes);
}

static float dot(const float *a, const float *b, size_t count)
{
    return sum_products(a, b, count, false);
}

static float squared_distance(const float *a, const float *b, size_t count)
{
    return sum_products(a, b, count, true);
}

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

static int64_t dot_unsigned(const uint8_t *a, const uint8_t *b, size_t count)
{
    return dot_bytes(a, b, count, false);
}

static int64_t dot_signed(const int8_t *a, const int8_t *b, size_t count)
{
    return dot_bytes((const uint8_t *)a, (const uint8_t *)b, count, true);
}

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
    float32x4_t lanes[VECTORS];
    for (size_t j = 0; j < VECTORS; j++) lanes[j] = vdupq_n_f32(0);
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
    return fold(lanes);
}

const dense_kernels dense_neon = {multiply,   dot,       squared_distance, dot_unsigned,
                                  dot_signed, pack_code, dot_code};
