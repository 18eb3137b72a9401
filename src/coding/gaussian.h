/* Random numbers that depend on the seed and their own place alone, so that every rank can make any of them.
 * The generator is Philox (Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3"). */
#ifndef DIBIT_CODING_GAUSSIAN_H
#define DIBIT_CODING_GAUSSIAN_H

#include <stddef.h>
#include <stdint.h>

/* Independent sequences under one seed. Stored indexes depend on these values. */
typedef enum {
    STREAM_MATRIX,
    STREAM_OFFSETS,
    STREAM_SUBSPACE_SAMPLE,
    STREAM_GROUP_SAMPLE,
    STREAM_CELL_SAMPLE,
    STREAM_CENTRES,
    STREAM_WORK_SAMPLE,
    STREAM_RECALL_SAMPLE,
    STREAM_JOIN_PASS,
    STREAM_JOIN_SIGNS
} random_stream;

uint64_t random_bits(uint64_t seed, random_stream stream, uint64_t index);
/* The first `count` standard normal entries of a row of the matrix. */
void gaussian_row(uint64_t seed, uint64_t row, size_t count, float *out);
/* Member `index` of a sample of `count` distinct, rising ids below `total`: one from each of `count` even
 * strata. */
uint64_t sample_id(uint64_t seed, random_stream stream, uint64_t total, uint64_t count, uint64_t index);

#endif
