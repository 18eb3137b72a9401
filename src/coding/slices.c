#include "coding/slices.h"

#include <string.h>

#include "coding/codes.h"

/* Returns the count with its padding. */
static uint32_t pad_planes(uint16_t *planes, uint32_t count, size_t projections)
{
    while (count % PLANES_AT_ONCE) planes[count++] = (uint16_t)(2 * projections * SLICE_WORDS);
    return count;
}

static void set_weight(uint64_t *slice, size_t projections, size_t row, size_t weight)
{
    uint64_t *counter = slice + (2 * projections + 1) * SLICE_WORDS + row / 64;
    for (size_t bit = 0; bit < COUNTER_BITS; bit++)
        counter[bit * SLICE_WORDS] |= ((3 * projections - weight) >> bit & 1) << row % 64;
}

sliced_query slice_query(const uint64_t *code, size_t projections, uint16_t *planes)
{
    const size_t words = code_words(projections);
    sliced_query query = {.planes = planes};
    for (size_t part = 0; part < 2; part++) {
        uint32_t count = 0;
        for (size_t w = 0; w < words; w++)
            for (uint64_t left = code[part * words + w]; left; left &= left - 1)
                planes[count++] =
                    (uint16_t)((part * projections + 64 * w + (size_t)__builtin_ctzll(left)) * SLICE_WORDS);
        query.weight += part ? count : 2 * count;
        planes += query.counts[part] = pad_planes(planes, count, projections);
    }
    return query;
}

void slice_codes(const uint64_t *codes, size_t count, size_t projections, uint64_t *slice)
{
    memset(slice, 0, slice_words(projections) * sizeof *slice);
    for (size_t row = 0; row < count; row++) {
        uint16_t planes[2 * MOST_SLICED_PROJECTIONS];
        const sliced_query ones = slice_query(codes + row * 2 * code_words(projections), projections, planes);
        for (size_t i = 0; i < ones.counts[0] + ones.counts[1]; i++)
            slice[planes[i] + row / 64] |= (uint64_t)1 << row % 64;
        set_weight(slice, projections, row, ones.weight);
    }
    /* The padding has set bits in the plane of zeros. */
    memset(slice + 2 * projections * SLICE_WORDS, 0, SLICE_WORDS * sizeof *slice);
}

sliced_query slice_bit_query(const uint8_t *row, size_t dimension, uint16_t *planes)
{
    uint32_t count = 0;
    for (size_t d = 0; d < dimension; count += row[d++]) planes[count] = (uint16_t)(d * SLICE_WORDS);
    return (sliced_query){{pad_planes(planes, count, dimension), 0}, 2 * count, planes};
}

/* Eight rows by eight dimensions at a time: a byte of `stacked` is one dimension of those rows. */
void slice_bits(const uint8_t *const *rows, size_t dimension, uint64_t *slice)
{
    memset(slice + 2 * dimension * SLICE_WORDS, 0, (1 + COUNTER_BITS) * SLICE_WORDS * sizeof *slice);
    for (size_t first = 0; first < SLICE_ROWS; first += 8) {
        uint64_t ones[8] = {0}; /* a count in each byte */
        for (size_t d = 0; d < dimension; d += 8) {
            uint64_t stacked = 0;
            for (size_t i = 0; i < 8; i++) {
                uint64_t word;
                memcpy(&word, rows[first + i] + d, sizeof word);
                stacked |= word << i;
                ones[i] += word;
            }
            for (size_t i = 0; i < 8 && d + i < dimension; i++)
                ((uint8_t *)(slice + (d + i) * SLICE_WORDS))[first / 8] = (uint8_t)(stacked >> 8 * i);
        }
        for (size_t i = 0; i < 8; i++) {
            const uint64_t pairs = (ones[i] & 0x00ff00ff00ff00ff) + (ones[i] >> 8 & 0x00ff00ff00ff00ff);
            set_weight(slice, dimension, first + i, 2 * (pairs * 0x0001000100010001 >> 48));
        }
    }
}
