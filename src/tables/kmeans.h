/* k-means on points in memory, by Lloyd's iteration ("Least Squares Quantization in PCM", 1982). The result
 * does not depend on the number of threads. */
#ifndef DIBIT_TABLES_KMEANS_H
#define DIBIT_TABLES_KMEANS_H

#include <math.h>

#include "base/memory.h"

/* Centres laid out for finding the nearest. */
typedef struct {
    size_t count, columns, stride;
    float *panels, *halves; /* halves: |centre|^2 / 2 */
} centre_set;

void centre_set_init(centre_set *set, size_t count, size_t stride, pool *memory);
void centre_set_fill(centre_set *set, const float *centres);
dibit_status nearest_centres(const centre_set *set, const float *points, size_t count, int threads,
                             uint32_t *nearest);

/* In many dimensions the centres explain little of the points' variance, and the shortest ones are near to
 * all. Bringing them to one length, as in spherical k-means, evens the parts and halves their pairs on text
 * embeddings. This is the factor for a centre of `length`, given the share of the variance that is explained.
 */
static inline double evening_scale(double length, double mean_length, double explained)
{
    return length > 0 ? 1 + fmin(fmax((0.9 - explained) / 0.3, 0), 1) * (mean_length / length - 1) : 0;
}

/* Drops points equal to an earlier one, so that many copies of a row cannot claim many centres. */
dibit_status drop_copies(float *points, size_t *count, size_t stride);
/* Writes centres[centre_count][stride], with 1 <= centre_count <= count, and adds the points' squared
 * distances from them to `error`. The points are left shifted. */
dibit_status kmeans(float *points, size_t count, size_t stride, size_t centre_count, uint64_t seed,
                    int threads, float *centres, double *error);
/* Reorders centres so that those near each other in the list are near each other in space. */
dibit_status order_centres(float *centres, size_t count, size_t stride);

#endif
