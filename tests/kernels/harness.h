/* The kernel harness: compares every set with the reference, bit for bit, and times the sets. It needs only
 * the C library, so that it can be cross-compiled. */
#ifndef DIBIT_TESTS_KERNELS_HARNESS_H
#define DIBIT_TESTS_KERNELS_HARNESS_H

#include "kernels/kernels.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

/* Seeded inputs. An array has exactly its size, so that AddressSanitizer sees any step past it, and lives
 * until release_arrays. */
uint64_t random_bits(void);
float random_normal(void);
void *random_bytes(size_t count);
float *random_floats(size_t count);
/* `count` codes, end to end, of rows at all correlations with `query`, the first two equal and opposite. */
uint64_t *random_codes(const float *query, size_t projections, size_t count, float threshold);
uint32_t *random_picks(size_t count, size_t limit);
scan_tile random_tile(size_t blocks, size_t stride, int top_level);
/* Points for prepare_coarse: mostly normal around `centre`, but some with spikes, a loud stretch or no
 * difference at all. */
void random_points(const float *centre, size_t stride, size_t count, scan_point *points);
scan_query random_query(size_t stride);
/* They lie end to end, and their keys are squared distances of about 2 x stride. */
const tile_point **random_tile_points(size_t count, size_t stride);
void release_arrays(void);

/* Each counts a difference from the reference against the set being compared. */
void expect_same(const char *kernel, size_t size, const void *expected, const void *got, size_t bytes);
void expect_equal(const char *kernel, size_t size, double expected, double got);
void compare_scans(const scan_kernels *scan);
void compare_tiles(const tile_kernels *tile);
void compare_selection(const select_kernels *select);

/* Prints each difference from the reference, and returns their number. */
size_t compare_set(const kernel_set *set);
void time_sets(void);

#endif
