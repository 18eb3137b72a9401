/* The loops of dense.h, for every instruction set. A set's file includes vectors_ISA.h, defines what is used
 * here and not defined, and then includes this.
 *
 * A tile of a product is up to TILE_ROWS rows by TILE_VECTORS vectors of columns, summed in registers. */
#ifndef DIBIT_KERNELS_DENSE_LOOPS_H
#define DIBIT_KERNELS_DENSE_LOOPS_H

#include "kernels/dense.h"
#include "kernels/vectors.h"

enum { VECTORS = LANES / WIDTH, TILE_COLUMNS = TILE_VECTORS * WIDTH };

INLINE void multiply_tile(const float *rows, size_t count, size_t depth, const float *panels, size_t columns,
                          float *out)
{
    floats sums[TILE_VECTORS][TILE_ROWS];
    for (size_t j = 0; j < TILE_VECTORS; j++) clear_vectors(sums[j], count);
    for (size_t d = 0; d < depth; d++) {
        floats entries[TILE_VECTORS];
        for (size_t j = 0; j < TILE_VECTORS; j++)
            entries[j] = *(const floats *)(panels + panel_place(d, j * WIDTH, depth));
#pragma GCC unroll 12
        for (size_t i = 0; i < count; i++) {
            const floats value = all_floats(rows[i * depth + d]);
            for (size_t j = 0; j < TILE_VECTORS; j++)
                sums[j][i] = multiply_add(value, entries[j], sums[j][i]);
        }
    }
#pragma GCC unroll 12
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < TILE_VECTORS; j++) ((floats *)(out + i * columns))[j] = sums[j][i];
}

static void multiply(const float *rows, size_t count, size_t depth, const float *panels, size_t columns,
                     float *out)
{
    for (size_t column = 0; column < columns; column += TILE_COLUMNS) {
        const float *panel = panels + column * depth;
        size_t row = 0;
        for (; row + TILE_ROWS <= count; row += TILE_ROWS)
            multiply_tile(rows + row * depth, TILE_ROWS, depth, panel, columns, out + row * columns + column);
        for (; SHORT_TILE_ROWS > 1 && row + SHORT_TILE_ROWS <= count; row += SHORT_TILE_ROWS)
            multiply_tile(rows + row * depth, SHORT_TILE_ROWS, depth, panel, columns,
                          out + row * columns + column);
        for (; row < count; row++)
            multiply_tile(rows + row * depth, 1, depth, panel, columns, out + row * columns + column);
    }
}

INLINE float fold_lanes(floats lanes[VECTORS])
{
#pragma GCC unroll 4
    for (size_t half = VECTORS / 2; half; half /= 2)
        for (size_t j = 0; j < half; j++) lanes[j] += lanes[j + half];
    return fold(lanes[0]);
}

INLINE floats add_products(floats a, floats b, bool differences, floats sums)
{
    if (differences) a = b = a - b;
    return multiply_add(a, b, sums);
}

INLINE float sum_products(const float *a, const float *b, size_t count, bool differences)
{
    floats lanes[VECTORS];
    clear_vectors(lanes, VECTORS);
    size_t i = 0;
    for (; i + LANES <= count; i += LANES)
        for (size_t j = 0; j < VECTORS; j++)
            lanes[j] = add_products(((const floats *)(a + i))[j], ((const floats *)(b + i))[j], differences,
                                    lanes[j]);
#pragma GCC unroll 8
    for (size_t j = 0; j < VECTORS; j++, i += WIDTH) {
        if (i >= count) break;
        lanes[j] =
            add_products(load_first(a + i, count - i), load_first(b + i, count - i), differences, lanes[j]);
    }
    return fold_lanes(lanes);
}

static float dot(const float *a, const float *b, size_t count)
{
    return sum_products(a, b, count, false);
}

static float squared_distance(const float *a, const float *b, size_t count)
{
    return sum_products(a, b, count, true);
}

static int64_t dot_unsigned(const uint8_t *a, const uint8_t *b, size_t count)
{
    return dot_bytes(a, b, count, false);
}

static int64_t dot_signed(const int8_t *a, const int8_t *b, size_t count)
{
    return dot_bytes((const uint8_t *)a, (const uint8_t *)b, count, true);
}

#define DENSE_KERNELS                                                                                        \
    {                                                                                                        \
        multiply, dot, squared_distance, dot_unsigned, dot_signed, pack_code, dot_code                       \
    }

#endif
