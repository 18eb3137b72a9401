/* The distance between two packed codes: twice the signs in which they differ, plus the magnitudes in which
 * they differ. It bounds the MLE for a small part of its cost (estimate/ceilings.h). */
#ifndef DIBIT_KERNELS_HAMMING_H
#define DIBIT_KERNELS_HAMMING_H

#include <stddef.h>
#include <stdint.h>

enum {
    SLICE_ROWS = 512,
    SLICE_WORDS = SLICE_ROWS / 64,
    MOST_SLICED_PROJECTIONS = 1024,
    COUNTER_BITS = 14, /* enough for 9 x MOST_SLICED_PROJECTIONS */
    PLANES_AT_ONCE = 16
};

/* A slice holds SLICE_ROWS codes transposed, so that one plane has the same bit of each. The planes are: k of
 * signs, k of magnitudes, one of zeros, and the COUNTER_BITS of each code's distance from a code of all ones.
 */
static inline size_t slice_words(size_t projections)
{
    return (2 * projections + 1 + COUNTER_BITS) * SLICE_WORDS;
}

/* The planes where a code has a one, as offsets in words: for its signs and for its magnitudes, each padded
 * with the plane of zeros to a multiple of PLANES_AT_ONCE. */
typedef struct {
    uint32_t counts[2];
    uint32_t weight; /* its distance from a code of zeros */
    const uint16_t *planes;
} sliced_query;

typedef struct {
    /* From `query` to each picked code. */
    void (*distances)(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                      size_t projections, uint16_t *out);
    /* Clears the marks of the codes at a distance of `limit` or more. `slice` is aligned to 64 bytes. */
    void (*keep_near)(const uint64_t *slice, size_t projections, const sliced_query *query, size_t limit,
                      uint64_t marks[SLICE_WORDS]);
} hamming_kernels;

/* The first is plain C with 128-bit vectors, and serves NEON too. */
extern const hamming_kernels hamming_scalar, hamming_avx2, hamming_avx512bw;

#endif
