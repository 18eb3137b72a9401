#include "join/rotation.h"

#include <math.h>

#include "coding/gaussian.h"

enum { MOST_ROUNDS = 3 };

/* Every processor has vectors of this size, and all round them alike. */
typedef float four __attribute__((vector_size(16), aligned(4), may_alias));

float *make_signs(uint64_t seed, size_t width, pool *memory)
{
    float *signs = pool_take(memory, MOST_ROUNDS * width, sizeof *signs);
    for (size_t i = 0; signs && i < MOST_ROUNDS * width; i++)
        signs[i] = random_bits(seed, STREAM_JOIN_SIGNS, i) & 1 ? 1 : -1;
    return signs;
}

static four mix_lanes(four a)
{
    a = a * (four){1, -1, 1, -1} + (four){a[1], a[0], a[3], a[2]};
    return a * (four){1, 1, -1, -1} + (four){a[2], a[3], a[0], a[1]};
}

static void mix_four(four a, four b, four c, four d, four *out, size_t gap)
{
    out[0] = (a + b) + (c + d);
    out[gap] = (a - b) + (c - d);
    out[2 * gap] = (a + b) - (c + d);
    out[3 * gap] = (a - b) - (c - d);
}

static void mix_halves(four *v, size_t half, float scale)
{
    for (size_t i = 0; i < half; i++) {
        const four a = v[i] * scale, b = v[half + i] * scale;
        v[i] = a + b;
        v[half + i] = a - b;
    }
}

/* `count` is a power of two, and 4 or more. */
static void transform(const four *signs, size_t count, four *v)
{
    const float scale = 1 / sqrtf(4 * (float)count);
    for (size_t i = 0; i < count; i += 4)
        mix_four(mix_lanes(v[i] * signs[i] * scale), mix_lanes(v[i + 1] * signs[i + 1] * scale),
                 mix_lanes(v[i + 2] * signs[i + 2] * scale), mix_lanes(v[i + 3] * signs[i + 3] * scale),
                 v + i, 1);
    size_t gap = 4;
    for (; 4 * gap <= count; gap *= 4)
        for (four *block = v; block < v + count; block += 4 * gap)
            for (four *at = block; at < block + gap; at++)
                mix_four(at[0], at[gap], at[2 * gap], at[3 * gap], at, gap);
    if (gap < count) mix_halves(v, gap, 1);
}

/* One round leaves a sparse row with few distinct values, whose rounding errors would add up. A width that is
 * no power of two takes turns at its two ends. */
void rotate(const float *signs, size_t width, float *values)
{
    const size_t count = width / 4, window = (size_t)1 << (63 - __builtin_clzll(count));
    four *v = (four *)values;
    if (window < count) mix_halves(v, count / 2, (float)M_SQRT1_2);
    for (size_t round = 0; round < (window < count ? MOST_ROUNDS : 2); round++)
        transform((const four *)signs + round * window, window, v + round % 2 * (count - window));
}
