#include "coding/gaussian.h"

#include <Random123/philox.h>
#include <math.h>
#include <pthread.h>

/* Sixteen random bits pick one of 65,536 equally likely normal quantiles. That is fast enough to make the
 * matrix's rows on demand for sparse data, and leaves no dependence on how a maths library rounds. */
enum { QUANTILES = 1 << 16 };

static float quantiles[QUANTILES];
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void tabulate_quantiles(void)
{
    double x = 0;
    for (size_t i = 0; i < QUANTILES / 2; i++) {
        double upper_tail = 0.5 - ((double)i + 0.5) / QUANTILES, step;
        do {
            step = (erfc(x * M_SQRT1_2) / 2 - upper_tail) * sqrt(2 * M_PI) * exp(x * x / 2);
            x += step;
        } while (fabs(step) > 1e-7);
        quantiles[QUANTILES / 2 + i] = (float)(round(x * 0x1p16) / 0x1p16);
        quantiles[QUANTILES / 2 - 1 - i] = -quantiles[QUANTILES / 2 + i];
    }
}

static philox4x32_ctr_t draw(uint64_t seed, random_stream stream, uint64_t index, uint32_t part)
{
    philox4x32_ctr_t counter = {{(uint32_t)index, (uint32_t)(index >> 32), part, stream}};
    philox4x32_key_t key = {{(uint32_t)seed, (uint32_t)(seed >> 32)}};
    return philox4x32(counter, key);
}

uint64_t random_bits(uint64_t seed, random_stream stream, uint64_t index)
{
    philox4x32_ctr_t bits = draw(seed, stream, index, 0);
    return (uint64_t)bits.v[1] << 32 | bits.v[0];
}

void gaussian_row(uint64_t seed, uint64_t row, size_t count, float *out)
{
    pthread_once(&once, tabulate_quantiles);
    for (size_t first = 0; first < count; first += 8) {
        philox4x32_ctr_t bits = draw(seed, STREAM_MATRIX, row, (uint32_t)(first / 8));
        for (size_t i = 0; i < 8 && first + i < count; i++)
            out[first + i] = quantiles[bits.v[i / 2] >> i % 2 * 16 & (QUANTILES - 1)];
    }
}

uint64_t sample_id(uint64_t seed, random_stream stream, uint64_t total, uint64_t count, uint64_t index)
{
    uint64_t start = (uint64_t)((unsigned __int128)total * index / count);
    uint64_t end = (uint64_t)((unsigned __int128)total * (index + 1) / count);
    return start + random_bits(seed, stream, index) % (end - start);
}
