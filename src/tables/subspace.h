/* The leading principal subspace of a sample, by randomised subspace iteration from the seed's Gaussian
 * matrix.
 *
 * It uses dibit's own kernels, not a BLAS, so that every rank and processor gets the same bits. It is also
 * far quicker than a full eigendecomposition. */
#ifndef DIBIT_TABLES_SUBSPACE_H
#define DIBIT_TABLES_SUBSPACE_H

#include "base/memory.h"

/* Ranks that hold the same rows divide the axes. */
typedef struct {
    size_t part, parts, threads;
    void (*add_up)(void *context, float *values, size_t count); /* of which all ranks but one give zeros */
    void *context;
} work_share;

/* `rows` are [count][dimension] and centred. Fills axes[axis_count][dimension] with orthonormal rows, the
 * leading ones first; those beyond the sample's rank are zeros. `axis_count` is a multiple of 32. */
dibit_status principal_subspace(const float *rows, size_t count, size_t dimension, uint64_t seed,
                                const work_share *share, size_t axis_count, float *axes);
/* Lays out the first `count` axes as the multiply kernel's panels, which start as zeros. */
void axes_to_panels(const float *axes, size_t count, size_t dimension, float *panels);

#endif
