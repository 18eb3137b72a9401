/* The general operations on vectors.h's types, in NEON. */
#ifndef DIBIT_KERNELS_VECTORS_NEON_H
#define DIBIT_KERNELS_VECTORS_NEON_H

#include <arm_neon.h>

enum { WIDTH = 4 };

#include "kernels/vectors.h"

typedef ints lane_mask;

INLINE floats multiply_add(floats a, floats b, floats c)
{
    return (floats)vfmaq_f32((float32x4_t)c, (float32x4_t)a, (float32x4_t)b);
}

INLINE floats smaller(floats a, floats b)
{
    return (floats)vminq_f32((float32x4_t)a, (float32x4_t)b);
}

INLINE floats larger(floats a, floats b)
{
    return (floats)vmaxq_f32((float32x4_t)a, (float32x4_t)b);
}

INLINE ints smaller_ints(ints a, ints b)
{
    return (ints)vminq_s32((int32x4_t)a, (int32x4_t)b);
}

INLINE lane_mask greater(floats a, floats b)
{
    return a > b;
}

INLINE lane_mask at_most(floats a, floats b)
{
    return a <= b;
}

INLINE floats choose(lane_mask mask, floats set, floats clear)
{
    return (floats)vbslq_f32((uint32x4_t)mask, (float32x4_t)set, (float32x4_t)clear);
}

INLINE bool any_lane(lane_mask mask)
{
    return vmaxvq_u32((uint32x4_t)mask);
}

/* `row` has 16, and the places are below `used`. */
INLINE floats look_up(const float *row, int used, ints places)
{
    const uint8_t *entries = (const uint8_t *)row;
    const uint8x16_t bytes = (uint8x16_t)(places * 0x04040404 + 0x03020100);
    return (floats)(used <= WIDTH ? vqtbl1q_u8(vld1q_u8(entries), bytes)
                                  : vqtbl4q_u8(vld1q_u8_x4(entries), bytes));
}

INLINE void store_first(float *out, size_t count, floats values)
{
    for (size_t i = 0; i < count; i++) out[i] = values[i];
}

/* Up to `count` values, and zeros after them. */
INLINE floats load_first(const float *values, size_t count)
{
    if (count >= WIDTH) return *(const floats *)values;
    return (floats){values[0], count > 1 ? values[1] : 0, count > 2 ? values[2] : 0, 0};
}

/* The sum of the lanes, with the upper half added to the lower until one is left. */
INLINE float fold(floats lanes)
{
    return vpadds_f32(vadd_f32(vget_low_f32((float32x4_t)lanes), vget_high_f32((float32x4_t)lanes)));
}

#endif
