/* Dense linear algebra by ScaLAPACK. Every call is collective and leaves its result on every rank.
 *
 * A matrix is spread block-cyclically over one rank for each 1,024 of its longer side. Smaller ones gain
 * nothing from more ranks, and on one rank their bits do not depend on how many the job has. */
#ifndef DIBIT_MPI_GRID_H
#define DIBIT_MPI_GRID_H

#include "comm/team.h"

/* Orthonormalises the columns of the seed's Gaussian matrix, into out[rows][columns]. rows >= columns. */
dibit_status orthonormal_matrix(team *t, uint64_t seed, size_t rows, size_t columns, float *out);

/* Writes row `row` of a centred sample. */
typedef void sample_reader(const void *context, size_t row, float *out);

/* The eigenvalues of a sample's second moments, largest first, in variances[dimension], and the first `kept`
 * eigenvectors as the columns of axes[dimension][kept]. */
dibit_status principal_axes(team *t, sample_reader *read, const void *context, size_t count, size_t dimension,
                            size_t kept, float *variances, float *axes);

#endif
