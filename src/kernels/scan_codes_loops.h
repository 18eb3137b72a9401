/* The loops of the scan of codes by table look-up (code_tables.h). A set's file includes vectors_ISA.h,
 * defines what is used here and not defined, and then includes this.
 *
 * A vector has a byte for each of VECTOR members. GROUP queries share the loads of up to MOST_VECTORS. */
#ifndef DIBIT_KERNELS_SCAN_CODES_LOOPS_H
#define DIBIT_KERNELS_SCAN_CODES_LOOPS_H

#include "kernels/code_tables.h"
#include "kernels/scan.h"
#include "kernels/vectors.h"

enum { GROUP = 4, VECTOR_BLOCKS = VECTOR / BLOCK_ROWS };

INLINE void prepare_coarse(const scan_point *points, size_t count, const float *centre, size_t stride,
                           void *space, scan_query *queries)
{
    float *differences = space, bases[SCAN_QUERIES], scales[SCAN_QUERIES], steps[SCAN_QUERIES];
    table_offset *offsets = (table_offset *)(differences + SCAN_QUERIES * stride);
    floats squares[SCAN_QUERIES];
    clear_vectors(squares, SCAN_QUERIES);
    for (size_t q = 0; q < count; q++)
        squares[q] = subtract_centre(&points[q], centre, stride, differences + q * stride);
    const __m256 base = fold_each(squares);
    const __m256 step =
        _mm256_max_ps(_mm256_mul_ps(_mm256_sqrt_ps(base), _mm256_set1_ps(coarse_step_factor(stride))),
                      _mm256_set1_ps(SMALLEST_STEP));
    _mm256_storeu_ps(bases, base);
    _mm256_storeu_ps(steps, step);
    _mm256_storeu_ps(scales, _mm256_div_ps(_mm256_set1_ps(1), step));

    for (size_t q = 0; q < count; q++, differences += stride, offsets += stride / 2) {
        int sum;
        while ((sum = choose_tables(differences, stride, scales[q], offsets)) < 0) {
            steps[q] *= COARSER;
            scales[q] = 1 / steps[q];
        }
        queries[q] = (scan_query){
            .values = (const int8_t *)offsets, .step = steps[q], .sum = (float)sum, .base = bases[q]};
    }
}

/* Sums of 16 bits: `whole` takes two members' bytes as one number, and `odd` the upper member's alone. */
typedef struct {
    shorts whole, odd;
} totals;

INLINE void add_chunk(const uint8_t *levels, size_t apart, size_t vectors,
                      const table_offset *const offsets[GROUP], size_t count, size_t first,
                      totals all[GROUP][MOST_VECTORS])
{
    chars sums[GROUP][MOST_VECTORS];
#pragma GCC unroll 16
    for (size_t step = 0; step < CHUNK_STEPS; step++) {
        chars members[MOST_VECTORS];
        for (size_t r = 0; r < vectors; r++)
            members[r] = *(const chars *)(levels + r * apart + (first + step) * VECTOR);
        for (size_t q = 0; q < count; q++) {
            const __m128i table = _mm_load_si128((const __m128i *)code_table(offsets[q][first + step]));
            for (size_t r = 0; r < vectors; r++) {
                chars sum = look_up_bytes(table, members[r]);
                if (step) sum += sums[q][r];
                KEEP_IN_REGISTER(sum);
                sums[q][r] = sum;
            }
        }
    }
    for (size_t q = 0; q < count; q++) {
        for (size_t r = 0; r < vectors; r++) {
            all[q][r].whole += (shorts)sums[q][r];
            all[q][r].odd += (shorts)sums[q][r] >> 8;
        }
    }
}

/* Scans `vectors` x VECTOR members from block `block` on, for `count` queries from `first` on. */
INLINE size_t scan_members(const scan_tile *restrict tile, size_t block, size_t vectors,
                           const scan_query *restrict queries, size_t first, size_t count,
                           scan_hit *restrict hits)
{
    const size_t steps = tile->stride / 2;
    const table_offset *offsets[GROUP];
    totals all[GROUP][MOST_VECTORS];
    for (size_t q = 0; q < count; q++) {
        offsets[q] = (const table_offset *)queries[first + q].values;
        for (size_t r = 0; r < vectors; r++) all[q][r] = (totals){{0}, {0}};
    }
    for (size_t step = 0; step < steps; step += CHUNK_STEPS)
        add_chunk(tile->levels + block / VECTOR_BLOCKS * steps * VECTOR, steps * VECTOR, vectors, offsets,
                  count, step, all);

    scan_hit *hit = hits;
#pragma GCC unroll 1
    for (size_t q = 0; q < count; q++) {
        const scan_query query = queries[first + q];
        for (size_t r = 0; r < vectors; r++) {
            const unsigned_ints odd = (unsigned_ints)all[q][r].odd,
                                even = (unsigned_ints)(all[q][r].whole - (all[q][r].odd << 8));
            const ints dots[4] = {(ints)(even & 0xffff), (ints)(odd & 0xffff), (ints)(even >> 16),
                                  (ints)(odd >> 16)};
            hit +=
                test_members(tile, block + r * VECTOR_BLOCKS, &query, first + q, dots, r + 1 == vectors, hit);
        }
    }
    return (size_t)(hit - hits);
}

INLINE size_t scan_group(const scan_tile *tile, const scan_query *queries, size_t first, size_t count,
                         scan_hit *hits)
{
    size_t found = 0;
    for (size_t block = 0; block < tile->blocks;) {
        const size_t left = (tile->blocks - block + VECTOR_BLOCKS / 2) / VECTOR_BLOCKS;
        /* A lone vector shares no table, so the last four go as two and two. */
        const size_t vectors = left == 1 ? 1 : left == 2 || left == 4 ? 2 : MOST_VECTORS;
        if (vectors == MOST_VECTORS)
            found += scan_members(tile, block, MOST_VECTORS, queries, first, count, hits + found);
        else if (vectors == 2)
            found += scan_members(tile, block, 2, queries, first, count, hits + found);
        else
            found += scan_members(tile, block, 1, queries, first, count, hits + found);
        block += vectors * VECTOR_BLOCKS;
    }
    return found;
}

INLINE size_t scan_codes(const scan_tile *tile, const scan_query *queries, size_t count, scan_hit *hits)
{
    const scan_tile members = *tile;
    size_t found = 0, q = 0;
    for (; q + GROUP <= count; q += GROUP) found += scan_group(&members, queries, q, GROUP, hits + found);
    for (; q < count; q++) found += scan_group(&members, queries, q, 1, hits + found);
    return found;
}

#endif
