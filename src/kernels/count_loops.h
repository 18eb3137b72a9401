/* `count_cells` of likelihood.h for the sets that count bits by looking up four at a time. A set's file
 * includes vectors_ISA.h, defines what is used here and not defined, and then includes this.
 *
 * Each 64-bit lane holds a word of a different code, so no sum has to cross lanes. */
#ifndef DIBIT_KERNELS_COUNT_LOOPS_H
#define DIBIT_KERNELS_COUNT_LOOPS_H

#include "kernels/likelihood_steps.h"
#include "kernels/vectors.h"

enum { DIFFER, MIXED, LARGE, DIFFER_AND_MIXED, DIFFER_AND_LARGE, BIT_COUNTS };
enum { LANE_CODES = WIDTH / 2, BYTE_RUN = 30 /* words whose counts fit in bytes */ };

INLINE longs nibbles(longs bits, int half)
{
    return bits >> 4 * half & 0x0f0f0f0f0f0f0f0f;
}

/* Adds one word of each code to the counts, of which every byte has its own. */
INLINE void count_word(const uint64_t *query, size_t words, longs signs, longs magnitudes,
                       longs bytes[BIT_COUNTS])
{
    const __m128i ones = _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
    const longs query_large = all_longs(query[words]);
    for (int half = 0; half < 2; half++) {
        const longs differ = nibbles(signs ^ query[0], half), mixed = nibbles(magnitudes ^ query_large, half),
                    large = ~mixed & nibbles(query_large, half);
        const longs planes[BIT_COUNTS] = {differ, mixed, large, differ & mixed, differ & large};
        for (size_t p = 0; p < BIT_COUNTS; p++) {
            bytes[p] += (longs)look_up_bytes(ones, (chars)planes[p]);
            KEEP_IN_REGISTER(bytes[p]);
        }
    }
}

INLINE void count_words(const uint64_t *query, const uint64_t *const codes[LANE_CODES], size_t words,
                        size_t word, size_t end, longs bytes[BIT_COUNTS])
{
    longs signs[2], magnitudes[2];
#pragma GCC unroll 2
    for (; word + 2 <= end; word += 2) {
        load_two_words(codes, word, signs);
        load_two_words(codes, words + word, magnitudes);
        count_word(query + word, words, signs[0], magnitudes[0], bytes);
        count_word(query + word + 1, words, signs[1], magnitudes[1], bytes);
    }
    if (word < end) {
        /* Nothing follows the last magnitudes, so they are loaded with the word before them. */
        load_two_words(codes, word, signs);
        load_two_words(codes, words + word - 1, magnitudes);
        count_word(query + word, words, signs[0], magnitudes[1], bytes);
    }
}

INLINE void count_codes(const uint64_t *query, const uint64_t *const codes[LANE_CODES], size_t words,
                        longs sums[BIT_COUNTS])
{
    for (size_t word = 0; word < words; word += BYTE_RUN) {
        longs bytes[BIT_COUNTS] = {0};
        count_words(query, codes, words, word, min_size(word + BYTE_RUN, words), bytes);
        for (size_t p = 0; p < BIT_COUNTS; p++) sums[p] += sum_bytes(bytes[p]);
    }
}

INLINE void store_cells(const ints bits[BIT_COUNTS], size_t projections, size_t first, size_t count,
                        pair_counts *counts)
{
    const ints agree_mixed = bits[MIXED] - bits[DIFFER_AND_MIXED],
               agree_large = bits[LARGE] - bits[DIFFER_AND_LARGE];
    const ints cells[PAIR_CELLS] = {(int32_t)projections - bits[DIFFER] - agree_mixed - agree_large,
                                    agree_mixed,
                                    agree_large,
                                    bits[DIFFER] - bits[DIFFER_AND_MIXED] - bits[DIFFER_AND_LARGE],
                                    bits[DIFFER_AND_MIXED],
                                    bits[DIFFER_AND_LARGE]};
    for (size_t cell = 0; cell < PAIR_CELLS; cell++)
        *(floats *)(counts->of[cell] + first) = __builtin_convertvector(cells[cell], floats);
    if (first + WIDTH <= count) return;
    ints lanes;
    for (int32_t lane = 0; lane < WIDTH; lane++) lanes[lane] = lane;
    for (size_t cell = 0; cell < PAIR_CELLS; cell++)
        *(ints *)(counts->of[cell] + first) &= lanes < (int32_t)(count - first);
}

/* Inlined with a constant `words`, the query is split into nibbles only once. */
INLINE void count_vectors(const uint64_t *restrict query, const uint64_t *codes, const uint32_t *picks,
                          size_t count, size_t words, size_t projections, pair_counts *restrict counts)
{
    const uint64_t *picked[PAIR_BATCH];
    for (size_t i = 0; i < count; i++) picked[i] = picked_code(codes, picks, i, words);
    for (size_t i = count; i % LANE_CODES; i++) picked[i] = query;
    for (size_t i = 0; i < count; i += WIDTH) {
        longs low[BIT_COUNTS] = {0}, high[BIT_COUNTS] = {0};
        count_codes(query, picked + i, words, low);
        if (i + LANE_CODES < count) count_codes(query, picked + i + LANE_CODES, words, high);
        ints bits[BIT_COUNTS];
        for (size_t p = 0; p < BIT_COUNTS; p++) bits[p] = join_lanes(low[p], high[p]);
        store_cells(bits, projections, i, count, counts);
    }
}

static void count_cells(const uint64_t *query, const uint64_t *codes, const uint32_t *picks, size_t count,
                        size_t projections, pair_counts *counts)
{
    if (count <= 2) {
        count_each(count_bits, query, codes, picks, count, projections, counts);
        return;
    }
    const size_t words = code_words(projections);
    clear_padding(counts, count);
    if (words == 2)
        count_vectors(query, codes, picks, count, 2, projections, counts);
    else if (words == 4)
        count_vectors(query, codes, picks, count, 4, projections, counts);
    else
        count_vectors(query, codes, picks, count, words, projections, counts);
}

#endif
