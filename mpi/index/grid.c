#include "index/grid.h"

#include <string.h>

#include "coding/gaussian.h"

/* ScaLAPACK ships no C header. The trailing size_t arguments are the lengths of Fortran strings. */
int Csys2blacs_handle(MPI_Comm comm);
void Cfree_blacs_system_handle(int handle);
void Cblacs_gridinit(int *context, const char *order, int rows, int columns);
void Cblacs_gridexit(int context);
void descinit_(int *descriptor, const int *m, const int *n, const int *mb, const int *nb,
               const int *row_source, const int *column_source, const int *context, const int *leading,
               int *info);
void psgeqrf_(const int *m, const int *n, float *a, const int *ia, const int *ja, const int *descriptor,
              float *tau, float *work, const int *work_count, int *info);
void psorgqr_(const int *m, const int *n, const int *k, float *a, const int *ia, const int *ja,
              const int *descriptor, const float *tau, float *work, const int *work_count, int *info);
void pssyevd_(const char *job, const char *triangle, const int *n, float *a, const int *ia, const int *ja,
              const int *a_descriptor, float *values, float *z, const int *iz, const int *jz,
              const int *z_descriptor, float *work, const int *work_count, int *integer_work,
              const int *integer_count, int *info, size_t, size_t);
void sgemm_(const char *transpose_a, const char *transpose_b, const int *m, const int *n, const int *k,
            const float *alpha, const float *a, const int *lda, const float *b, const int *ldb,
            const float *beta, float *c, const int *ldc, size_t, size_t);
int openblas_get_num_threads(void);
void openblas_set_num_threads(int threads);

enum { BLOCK = 32, PANEL = 128, SIDE_FOR_A_RANK = 1024, SAMPLE_RUN = 256 };

static const int zero = 0, one = 1, block = BLOCK, ask_size = -1;

typedef struct {
    team *team;
    int shape[2]; /* of the grid; ranks fill it row by row */
    int size[2];  /* of the matrix */
    int place[2], local[2];
    bool inside;
    int handle, context, descriptor[9], blas_threads;
    float *values; /* this rank's part, column by column */
    pool memory;
} grid;

static int local_count(int size, int place, int parts)
{
    int whole = size / (BLOCK * parts), rest = size % (BLOCK * parts) - place * BLOCK;
    return whole * BLOCK + (rest < 0 ? 0 : rest < BLOCK ? rest : BLOCK);
}

static size_t global_index(int local, int place, int parts)
{
    return ((size_t)(local / BLOCK) * (size_t)parts + (size_t)place) * BLOCK + (size_t)(local % BLOCK);
}

static size_t own_index(const grid *g, int axis, int local)
{
    return global_index(local, g->place[axis], g->shape[axis]);
}

static float *own_entry(const grid *g, float *values, int row, int column)
{
    return values + (size_t)column * (size_t)g->local[0] + (size_t)row;
}

static dibit_status check(const char *routine, int info)
{
    return info ? fail("ScaLAPACK's %s failed with code %d", routine, info) : DIBIT_OK;
}

static dibit_status grid_open(team *t, size_t rows, size_t columns, grid *g)
{
    const int ranks = (int)min_size(divide_up(rows, SIDE_FOR_A_RANK), (uint64_t)t->size);
    const int across = (int)clamp_size((uint64_t)sqrt((double)ranks * (double)columns / (double)rows), 1,
                                       divide_up(columns, BLOCK));
    *g = (grid){.team = t, .shape = {ranks / across, across}, .size = {(int)rows, (int)columns}};
    g->inside = t->rank < g->shape[0] * g->shape[1];
    g->blas_threads = openblas_get_num_threads();
    if (g->blas_threads != 1) openblas_set_num_threads(1);
    g->context = g->handle = Csys2blacs_handle(t->comm);
    Cblacs_gridinit(&g->context, "Row", g->shape[0], g->shape[1]);

    int info = 0;
    if (g->inside) {
        g->place[0] = t->rank / across;
        g->place[1] = t->rank % across;
        for (int axis = 0; axis < 2; axis++)
            g->local[axis] = local_count(g->size[axis], g->place[axis], g->shape[axis]);
        descinit_(g->descriptor, &g->size[0], &g->size[1], &block, &block, &zero, &zero, &g->context,
                  &g->local[0], &info);
    }
    size_t entries = (size_t)g->local[0] * (size_t)g->local[1];
    if (entries <= INT32_MAX) g->values = pool_take(&g->memory, entries, sizeof(float));
    if (entries > INT32_MAX)
        return agree(t, fail("the projection matrix is too large for ScaLAPACK: use fewer --projections"));
    return agree(t, g->memory.failed ? out_of_memory() : check("descinit", info));
}

static void grid_close(grid *g)
{
    if (g->inside) Cblacs_gridexit(g->context);
    Cfree_blacs_system_handle(g->handle);
    if (g->blas_threads != 1) openblas_set_num_threads(g->blas_threads);
    pool_free(&g->memory);
}

/* A workspace's size comes back as a float, which may have been rounded down. */
static float *take_workspace(grid *g, float asked, int *count)
{
    *count = (int)fmin(asked * 1.01 + 64, INT32_MAX);
    return pool_take(&g->memory, (size_t)*count, sizeof(float));
}

/* Fills out[rows][kept] on every rank, from the matrix's first columns, or its last ones backwards. */
static dibit_status collect(grid *g, const float *values, size_t kept, bool backwards, float *out)
{
    buffer all = {0};
    dibit_status status =
        team_concatenate(g->team, values, (size_t)g->local[0] * (size_t)g->local[1] * sizeof *values, &all);
    const float *next = (const float *)all.data;
    for (int rank = 0; rank < g->shape[0] * g->shape[1] && status == DIBIT_OK; rank++) {
        const int down = rank / g->shape[1], across = rank % g->shape[1],
                  rows = local_count(g->size[0], down, g->shape[0]);
        for (int j = 0; j < local_count(g->size[1], across, g->shape[1]); j++, next += rows) {
            size_t column = global_index(j, across, g->shape[1]);
            if (backwards) column = (size_t)g->size[1] - 1 - column;
            for (int i = 0; i < rows && column < kept; i++)
                out[global_index(i, down, g->shape[0]) * kept + column] = next[i];
        }
    }
    buffer_free(&all);
    return status;
}

static dibit_status factorise(grid *g, uint64_t seed, uint64_t *negative)
{
    const int *m = &g->size[0], *n = &g->size[1];
    float *row = pool_take(&g->memory, (size_t)*n, sizeof *row),
          *tau = pool_take(&g->memory, (size_t)*n, sizeof *tau);
    float asked[2] = {0};
    int info = 0, work_count;
    if (g->inside) {
        psgeqrf_(m, n, g->values, &one, &one, g->descriptor, tau, &asked[0], &ask_size, &info);
        psorgqr_(m, n, n, g->values, &one, &one, g->descriptor, tau, &asked[1], &ask_size, &info);
    }
    float *work = take_workspace(g, fmaxf(asked[0], asked[1]), &work_count);
    dibit_status status = agree(g->team, pool_status(&g->memory));
    if (status != DIBIT_OK || !g->inside) return status;

    for (int i = 0; i < g->local[0]; i++) {
        gaussian_row(seed, own_index(g, 0, i), (size_t)*n, row);
        for (int j = 0; j < g->local[1]; j++) *own_entry(g, g->values, i, j) = row[own_index(g, 1, j)];
    }
    psgeqrf_(m, n, g->values, &one, &one, g->descriptor, tau, work, &work_count, &info);
    if (info) return check("psgeqrf", info);
    for (int j = 0; j < g->local[1]; j++)
        for (int i = 0; i < g->local[0]; i++)
            if (own_index(g, 0, i) == own_index(g, 1, j))
                negative[own_index(g, 1, j)] = *own_entry(g, g->values, i, j) < 0;
    psorgqr_(m, n, n, g->values, &one, &one, g->descriptor, tau, work, &work_count, &info);
    return check("psorgqr", info);
}

dibit_status orthonormal_matrix(team *t, uint64_t seed, size_t rows, size_t columns, float *out)
{
    grid g;
    dibit_status status = grid_open(t, rows, columns, &g);
    uint64_t *negative = pool_take(&g.memory, columns, sizeof *negative);
    if (status == DIBIT_OK) status = agree(t, factorise(&g, seed, negative));
    if (status == DIBIT_OK) status = collect(&g, g.values, columns, false, out);
    if (status == DIBIT_OK) {
        /* With R's diagonal positive, Q is unique and uniformly distributed. */
        team_sum_each(t, negative, columns);
        for (size_t i = 0; i < rows; i++)
            for (size_t j = 0; j < columns; j++) out[i * columns + j] *= negative[j] ? -1.0F : 1.0F;
    }
    grid_close(&g);
    return status;
}

/* Each rank forms its own blocks of the moments, from the sample's entries in its rows and in its columns. */
static void add_moments(grid *g, sample_reader *read, const void *context, size_t count, float *row,
                        float *const sides[2])
{
    const float weight = 1 / (float)count, keep = 1;
    for (size_t first = 0; first < count; first += SAMPLE_RUN) {
        const int run = (int)min_size(SAMPLE_RUN, count - first);
        for (int s = 0; s < run; s++) {
            read(context, first + (size_t)s, row);
            for (int axis = 0; axis < 2; axis++)
                for (int i = 0; i < g->local[axis]; i += BLOCK)
                    memcpy(sides[axis] + (size_t)s * (size_t)g->local[axis] + i, row + own_index(g, axis, i),
                           min_size(BLOCK, (size_t)(g->local[axis] - i)) * sizeof *row);
        }
        /* Only the lower triangle is read. */
        for (int column = 0, top = 0; column < g->local[1]; column += PANEL) {
            while (top < g->local[0] && own_index(g, 0, top) < own_index(g, 1, column)) top++;
            const int height = g->local[0] - top,
                      width = (int)min_size(PANEL, (size_t)(g->local[1] - column));
            sgemm_("N", "T", &height, &width, &run, &weight, sides[0] + top, &g->local[0], sides[1] + column,
                   &g->local[1], &keep, own_entry(g, g->values, top, column), &g->local[0], 1, 1);
        }
    }
}

static dibit_status diagonalise(grid *g, sample_reader *read, const void *context, size_t count,
                                float *values, float *vectors)
{
    const int *n = &g->size[0], integer_count = 7 * *n + 8 * g->shape[1] + 2;
    float *row = pool_take(&g->memory, (size_t)*n, sizeof *row), *sides[2], asked = 0;
    for (int axis = 0; axis < 2; axis++)
        sides[axis] = pool_take(&g->memory, SAMPLE_RUN * (size_t)g->local[axis], sizeof(float));
    int *integer_work = pool_take(&g->memory, (size_t)integer_count, sizeof *integer_work), info = 0,
        work_count, unused;
    if (g->inside)
        pssyevd_("V", "L", n, g->values, &one, &one, g->descriptor, values, vectors, &one, &one,
                 g->descriptor, &asked, &ask_size, &unused, &one, &info, 1, 1);
    /* The size that it asks for leaves out what its last step, psormtr, needs for small matrices. */
    float *work = take_workspace(g, asked + (float)(BLOCK * (2 * *n + 2 * BLOCK)), &work_count);
    dibit_status status = agree(g->team, pool_status(&g->memory));
    if (status != DIBIT_OK || !g->inside) return status;
    add_moments(g, read, context, count, row, sides);
    pssyevd_("V", "L", n, g->values, &one, &one, g->descriptor, values, vectors, &one, &one, g->descriptor,
             work, &work_count, integer_work, &integer_count, &info, 1, 1);
    return check("pssyevd", info);
}

dibit_status principal_axes(team *t, sample_reader *read, const void *context, size_t count, size_t dimension,
                            size_t kept, float *variances, float *axes)
{
    grid g;
    dibit_status status = grid_open(t, dimension, dimension, &g);
    float *vectors = pool_take(&g.memory, (size_t)g.local[0] * (size_t)g.local[1], sizeof *vectors);
    float *rising = pool_take(&g.memory, dimension, sizeof *rising);
    if (status == DIBIT_OK) status = agree(t, diagonalise(&g, read, context, count, rising, vectors));
    if (status == DIBIT_OK) status = collect(&g, vectors, kept, true, axes);
    if (status == DIBIT_OK) {
        team_broadcast(t, rising, dimension * sizeof *rising, 0);
        for (size_t i = 0; i < dimension; i++) variances[i] = rising[dimension - 1 - i];
    }
    grid_close(&g);
    return status;
}
