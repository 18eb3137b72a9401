#include "tables/subspace.h"

#include <string.h>

#include "base/parallel.h"
#include "coding/gaussian.h"
#include "kernels/kernels.h"

enum { ITERATIONS = 2, RUN = 96, AXES_AT_ONCE = 32, MOST_THREADS = 4 /* each takes memory */ };

void axes_to_panels(const float *axes, size_t count, size_t dimension, float *panels)
{
    for (size_t axis = 0; axis < count; axis++)
        for (size_t d = 0; d < dimension; d++)
            panels[panel_place(d, axis, dimension)] = axes[axis * dimension + d];
}

static void remove_earlier(const float *axes, size_t axis, size_t dimension, float *restrict row)
{
    for (const float *earlier = axes; earlier < axes + axis * dimension; earlier += dimension) {
        const float along = kernels()->dense->dot(row, earlier, dimension);
        for (size_t d = 0; d < dimension; d++) row[d] -= along * earlier[d];
    }
}

/* Gram-Schmidt. Where a pass removes nearly all of a row, rounding is much of what is left, so it goes again.
 */
static void orthonormalise(float *axes, size_t count, size_t dimension)
{
    for (size_t axis = 0; axis < count; axis++) {
        float *row = axes + axis * dimension, after = kernels()->dense->dot(row, row, dimension);
        bool settled = false;
        for (int pass = 0; pass < 2 && !settled; pass++) {
            const float before = after;
            remove_earlier(axes, axis, dimension, row);
            after = kernels()->dense->dot(row, row, dimension);
            settled = after > before * 1e-3F && after > 1e-30F;
        }
        const float scale = settled ? 1 / sqrtf(after) : 0;
        for (size_t d = 0; d < dimension; d++) row[d] *= scale;
    }
}

typedef struct {
    size_t dimension, padded, axis_count;
    float *panels;                        /* of the axes */
    float *along, *turned, *run, *update; /* [RUN][axes]; its transpose; the run as panels; [axes][padded] */
} iteration;

/* Adds (run x axes)' x run to `next`. */
static void add_run(const iteration *it, const float *rows, size_t count, float *next)
{
    const dense_kernels *dense = kernels()->dense;
    dense->multiply(rows, count, it->dimension, it->panels, it->axis_count, it->along);
    for (size_t i = 0; i < count; i++) {
        for (size_t axis = 0; axis < it->axis_count; axis++)
            it->turned[axis * count + i] = it->along[i * it->axis_count + axis];
        for (size_t d = 0; d < it->dimension; d += PANEL_COLUMNS)
            memcpy(it->run + panel_place(i, d, count), rows + i * it->dimension + d,
                   min_size(PANEL_COLUMNS, it->dimension - d) * sizeof *rows);
    }
    dense->multiply(it->turned, it->axis_count, count, it->run, it->padded, it->update);
    for (size_t axis = 0; axis < it->axis_count; axis++)
        for (size_t d = 0; d < it->dimension; d++)
            next[axis * it->dimension + d] += it->update[axis * it->padded + d];
}

/* Replaces some axes by their products with the rows' covariance. Each axis has its own sums. */
static dibit_status multiply_axes(const float *rows, size_t count, size_t dimension, size_t axis_count,
                                  float *axes)
{
    pool memory = {0};
    iteration it = {.dimension = dimension, .padded = round_up(dimension, 32), .axis_count = axis_count};
    it.panels = pool_take(&memory, axis_count * dimension, sizeof(float));
    it.along = pool_take(&memory, RUN * axis_count, sizeof(float));
    it.turned = pool_take(&memory, RUN * axis_count, sizeof(float));
    it.run = pool_take(&memory, RUN * it.padded, sizeof(float));
    it.update = pool_take(&memory, axis_count * it.padded, sizeof(float));
    const dibit_status status = pool_status(&memory);
    if (status == DIBIT_OK) axes_to_panels(axes, axis_count, dimension, it.panels);
    memset(axes, 0, axis_count * dimension * sizeof *axes);
    for (size_t first = 0; first < count && status == DIBIT_OK; first += RUN)
        add_run(&it, rows + first * dimension, min_size(RUN, count - first), axes);
    pool_free(&memory);
    return status;
}

dibit_status principal_subspace(const float *rows, size_t count, size_t dimension, uint64_t seed,
                                const work_share *share, size_t axis_count, float *axes)
{
    const size_t first = AXES_AT_ONCE * share_start(axis_count / AXES_AT_ONCE, share->part, share->parts),
                 end = AXES_AT_ONCE * share_start(axis_count / AXES_AT_ONCE, share->part + 1, share->parts);
    failure failed = {0};
    for (size_t axis = first; axis < end; axis++)
        gaussian_row(seed, axis, dimension, axes + axis * dimension);
    for (int round = 0; round < ITERATIONS; round++) {
#pragma omp parallel for num_threads(min_size(share->threads, MOST_THREADS))
        for (size_t axis = first; axis < end; axis += AXES_AT_ONCE)
            failure_note(&failed, axis,
                         multiply_axes(rows, count, dimension, AXES_AT_ONCE, axes + axis * dimension));
        memset(axes, 0, first * dimension * sizeof *axes);
        memset(axes + end * dimension, 0, (axis_count - end) * dimension * sizeof *axes);
        share->add_up(share->context, axes, axis_count * dimension);
        orthonormalise(axes, axis_count, dimension);
    }
    return failure_status(&failed);
}
