#include <math.h>
#include <string.h>

#include "kernels/dense.h"

static void multiply(const float *rows, size_t count, size_t depth, const float *panels, size_t columns,
                     float *out)
{
    for (size_t row = 0; row < count; row++) {
        for (size_t column = 0; column < columns; column += PANEL_COLUMNS) {
            const float *panel = panels + column * depth;
            float sums[PANEL_COLUMNS] = {0};
            for (size_t d = 0; d < depth; d++)
                for (size_t j = 0; j < PANEL_COLUMNS; j++)
                    sums[j] = fmaf(rows[row * depth + d], panel[d * PANEL_COLUMNS + j], sums[j]);
            memcpy(out + row * columns + column, sums, sizeof sums);
        }
    }
}

static float fold(float lanes[LANES])
{
    for (size_t half = LANES / 2; half; half /= 2)
        for (size_t i = 0; i < half; i++) lanes[i] += lanes[i + half];
    return lanes[0];
}

static float dot(const float *a, const float *b, size_t count)
{
    float lanes[LANES] = {0};
    for (size_t i = 0; i < count; i++) lanes[i % LANES] = fmaf(a[i], b[i], lanes[i % LANES]);
    return fold(lanes);
}

static float squared_distance(const float *a, const float *b, size_t count)
{
    float lanes[LANES] = {0};
    for (size_t i = 0; i < count; i++) lanes[i % LANES] = fmaf(a[i] - b[i], a[i] - b[i], lanes[i % LANES]);
    return fold(lanes);
}

static int64_t dot_unsigned(const uint8_t *a, const uint8_t *b, size_t count)
{
    int64_t sum = 0;
    for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static int64_t dot_signed(const int8_t *a, const int8_t *b, size_t count)
{
    int64_t sum = 0;
    for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void pack_code(const float *values, size_t count, float threshold, uint64_t *code)
{
    size_t words = (count + 63) / 64;
    memset(code, 0, 2 * words * sizeof *code);
    for (size_t i = 0; i < count; i++) {
        code[i / 64] |= (uint64_t)(values[i] > 0) << i % 64;
        code[words + i / 64] |= (uint64_t)(fabsf(values[i]) > threshold) << i % 64;
    }
}

static float dot_code(const float *values, const uint64_t *code, size_t count)
{
    size_t words = (count + 63) / 64;
    float lanes[LANES] = {0};
    for (size_t i = 0; i < count; i++) {
        float level = code[words + i / 64] >> i % 64 & 1 ? 3.0F : 1.0F;
        lanes[i % LANES] = fmaf(values[i], code[i / 64] >> i % 64 & 1 ? level : -level, lanes[i % LANES]);
    }
    return fold(lanes);
}

const dense_kernels dense_scalar = {multiply,   dot,       squared_distance, dot_unsigned,
                                    dot_signed, pack_code, dot_code};
