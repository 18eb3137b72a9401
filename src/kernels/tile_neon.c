#include "kernels/tile.h"
#include "kernels/vectors_neon.h"

enum { BLOCKS = 4 };

INLINE float largest_lane(floats a)
{
    return vmaxvq_f32((float32x4_t)a);
}

INLINE floats less_product(floats from, floats a, floats b)
{
    return (floats)vfmsq_f32((float32x4_t)from, (float32x4_t)a, (float32x4_t)b);
}

INLINE unsigned lanes_within(floats keys, floats cutoffs)
{
    return vaddvq_u32((uint32x4_t)((keys <= cutoffs) & (ints){1, 2, 4, 8}));
}

INLINE void store_low_bytes(int8_t *out, ints values)
{
    for (size_t i = 0; i < WIDTH; i++) out[i] = (int8_t)values[i];
}

/* Both sides of the dot product are signed. */
INLINE ints lift(ints bytes)
{
    return bytes;
}

/* Lane i of columns[j] is the j-th four bytes from `at` in rows[i]. */
INLINE void transpose_unit(const char *const rows[WIDTH], size_t at, ints columns[4])
{
    int32_t units[WIDTH * 4];
    for (size_t i = 0; i < WIDTH; i++) memcpy(units + 4 * i, rows[i] + at, 4 * sizeof *units);
    const int32x4x4_t turned = vld4q_s32(units);
    for (size_t j = 0; j < 4; j++) columns[j] = (ints)turned.val[j];
}

INLINE bool any_bit(longs a)
{
    return vmaxvq_u32((uint32x4_t)a);
}

INLINE doubles earlier_entries(doubles a, doubles b)
{
    return (doubles)vminq_f64((float64x2_t)a, (float64x2_t)b);
}

INLINE doubles later_entries(doubles a, doubles b)
{
    return (doubles)vmaxq_f64((float64x2_t)a, (float64x2_t)b);
}

/* For each lane of `own`, the one before it. */
INLINE doubles previous_entries(doubles own, doubles before)
{
    return (doubles)vextq_f64((float64x2_t)before, (float64x2_t)own, 1);
}

INLINE ints start_dots(const tile_point *query)
{
    (void)query;
    return (ints){0};
}

INLINE ints add_products(ints dots, ints members, ints four)
{
    return (ints)vdotq_s32((int32x4_t)dots, (int8x16_t)members, (int8x16_t)four);
}

INLINE ints finish_dots(ints dots)
{
    return dots;
}

#include "kernels/tile_loops.h"

const tile_kernels tile_neon = TILE_KERNELS;
