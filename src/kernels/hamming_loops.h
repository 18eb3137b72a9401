/* The kernels of hamming.h, for vectors of VECTOR_BYTES. A counter has a vector for each of its bits, and
 * planes are added to it by the carry-save adders of Harley and Seal. */
#include <string.h>

#include "kernels/hamming.h"

#define UNROLLED static inline __attribute__((always_inline))

typedef uint64_t bits __attribute__((vector_size(VECTOR_BYTES), may_alias));

UNROLLED void distances_in(const uint64_t *restrict query, const uint64_t *restrict codes,
                           const uint32_t *picks, size_t count, size_t words, uint16_t *restrict out)
{
    for (size_t i = 0; i < count; i++) {
        const uint64_t *code = codes + 2 * words * picks[i];
        int distance = 0;
        for (size_t w = 0; w < words; w++)
            distance += 2 * __builtin_popcountll(query[w] ^ code[w]) +
                        __builtin_popcountll(query[words + w] ^ code[words + w]);
        out[i] = (uint16_t)distance;
    }
}

static void distances(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                      size_t projections, uint16_t *out)
{
    const size_t words = (projections + 63) / 64;
    if (words == 4)
        distances_in(query, codes, picks, count, 4, out);
    else
        distances_in(query, codes, picks, count, words, out);
}

/* Adds a and b to `sum`, and returns the carry. */
UNROLLED bits add_two(bits *sum, bits a, bits b)
{
#ifdef THREE_INPUTS
    const bits before = *sum;
    *sum = THREE_INPUTS(before, a, b, 0x96);
    return THREE_INPUTS(before, *sum, a, 0xb2);
#else
    const bits either = a ^ b, carry = (a & b) | (*sum & either);
    *sum ^= either;
    return carry;
#endif
}

UNROLLED bits add_four(bits *counter, const uint64_t *part, const uint16_t *planes)
{
    const bits first = add_two(counter, *(const bits *)(part + planes[0]), *(const bits *)(part + planes[1])),
               second =
                   add_two(counter, *(const bits *)(part + planes[2]), *(const bits *)(part + planes[3]));
    return add_two(counter + 1, first, second);
}

UNROLLED bits add_eight(bits *counter, const uint64_t *part, const uint16_t *planes)
{
    const bits first = add_four(counter, part, planes), second = add_four(counter, part, planes + 4);
    return add_two(counter + 2, first, second);
}

/* Each plane counts for 2^shift. */
UNROLLED void add_planes(bits counter[COUNTER_BITS], size_t shift, const uint64_t *part,
                         const uint16_t *planes, size_t count)
{
    for (const uint16_t *end = planes + count; planes < end; planes += PLANES_AT_ONCE) {
        const bits first = add_eight(counter + shift, part, planes),
                   second = add_eight(counter + shift, part, planes + 8);
        bits carry = add_two(counter + shift + 3, first, second);
#pragma GCC unroll 16
        for (size_t bit = shift + 4; bit < COUNTER_BITS; bit++) {
            const bits next = counter[bit] & carry;
            counter[bit] ^= carry;
            carry = next;
        }
    }
}

/* A distance is the two weights less twice what the codes share, so the counter ends as 3k + the query's
 * weight
 * - the distance. */
static void keep_near(const uint64_t *slice, size_t projections, const sliced_query *query, size_t limit,
                      uint64_t marks[SLICE_WORDS])
{
    if (limit > 3 * projections) return;
    const size_t bar = 3 * projections + query->weight - limit;
    for (size_t word = 0; word < SLICE_WORDS; word += sizeof(bits) / sizeof *slice) {
        const uint64_t *part = slice + word;
        bits counter[COUNTER_BITS], above = {0}, kept;
#pragma GCC unroll 16
        for (size_t bit = 0; bit < COUNTER_BITS; bit++)
            counter[bit] = *(const bits *)(part + (2 * projections + 1 + bit) * SLICE_WORDS);
        add_planes(counter, 2, part, query->planes, query->counts[0]);
        add_planes(counter, 1, part, query->planes + query->counts[0], query->counts[1]);
#pragma GCC unroll 16
        for (size_t bit = 0; bit < COUNTER_BITS; bit++) {
            const uint64_t clear = (bar >> bit & 1) - 1;
            above = (above & counter[bit]) | ((above | counter[bit]) & clear);
        }
        memcpy(&kept, marks + word, sizeof kept);
        kept &= above;
        memcpy(marks + word, &kept, sizeof kept);
    }
}
