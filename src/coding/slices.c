#include "coding/slices.h"

#include <string.h>

#include "coding/codes.h"

void slice_query(const uint64_t *code, size_t projections, sliced_query *query)
{
    const size_t words = code_words(projections);
    uint16_t *next = query->planes;
    query->weight = 0;
    for (size_t part = 0; part < 2; part++) {
        uint32_t count = 0;
        for (size_t w = 0; w < words; w++)
            for (uint64_t left = code[part * words + w]; left; left &= left - 1)
                next[count++] =
                    (uint16_t)((part * projections + 64 * w + (size_t)__builtin_ctzll(left)) * SLICE_WORDS);
        query->weight += part ? count : 2 * count;
        while (count % PLANES_AT_ONCE) next[count++] = (uint16_t)(2 * projections * SLICE_WORDS);
        next += query->counts[part] = count;
    }
}

void slice_codes(const uint64_t *codes, size_t count, size_t projections, uint64_t *slice)
{
    uint64_t *zeros = slice + 2 * projections * SLICE_WORDS;
    memset(slice, 0, slice_words(projections) * sizeof *slice);
    for (size_t row = 0; row < count; row++) {
        sliced_query ones;
        slice_query(codes + row * 2 * code_words(projections), projections, &ones);
        for (size_t i = 0; i < ones.counts[0] + ones.counts[1]; i++)
            slice[ones.planes[i] + row / 64] |= (uint64_t)1 << row % 64;
        for (size_t bit = 0; bit < COUNTER_BITS; bit++)
            zeros[(1 + bit) * SLICE_WORDS + row / 64] |= ((3 * projections - ones.weight) >> bit & 1)
                                                         << row % 64;
    }
    memset(zeros, 0, SLICE_WORDS * sizeof *slice);
}
