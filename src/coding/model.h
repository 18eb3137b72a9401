/* All that turns a row into a record: the projection and the tables. Every rank holds the same model. */
#ifndef DIBIT_CODING_MODEL_H
#define DIBIT_CODING_MODEL_H

#include "base/rows.h"

typedef struct router router;

typedef struct {
    /* Stored in the manifest. */
    row_shape shape;
    dibit_metric metric;
    dibit_preset preset;
    dibit_tables tables;
    uint64_t seed;
    uint32_t projections;         /* k */
    double code_width;            /* w */
    uint32_t hashes, table_count; /* K and L; 0 with cells */
    double bin_width;
    uint32_t group_count, cell_count; /* 0 without cells */
    bool orthogonal;        /* the matrix was computed and is stored; else it is i.i.d., made from the seed */
    bool principal;         /* it spans the leading principal subspace, and records note what lies outside */
    float typical_norm;     /* root mean square, over the training rows */
    float typical_residual; /* their mean squared distance from their cells' centres */

    /* Stored beside it: see model_arrays. */
    float *mean;            /* [dimension], where orthogonal */
    float *matrix;          /* [dimension][projections], where orthogonal */
    float *group_centres;   /* [group_count][model_stride] */
    uint32_t *group_starts; /* [group_count + 1]: a group's cells are consecutive */
    float *centres;         /* [cell_count][model_stride] */

    /* Made by model_prepare (tables/prepare.h). */
    float *panels;  /* the matrix as the projection kernel reads it; dense rows only */
    float *offsets; /* [table_count][hashes], in bins */
    router *router;
    pool memory;
} model;

enum { MODEL_ARRAYS = 5 };

typedef struct {
    void *data;
    size_t size; /* bytes; may be 0 */
} model_array;

/* Projections are padded with zeros to this length. */
static inline size_t model_stride(const model *m)
{
    return round_up(m->projections, 32);
}

/* The columns of a point: the codes' projections, or the keys' where those are more; padded. */
static inline size_t projection_columns(const model *m)
{
    return round_up(max_size(m->projections, (size_t)m->hashes * m->table_count), 32);
}

/* Checks the first group of fields, which may come from a damaged file, and gives the stored arrays' bytes.
 */
dibit_status model_check(const model *m, uint64_t *stored_bytes);
/* Allocates those of the stored arrays that are still NULL. */
dibit_status model_allocate(model *m);
/* The stored arrays, in file order. */
void model_arrays(const model *m, model_array arrays[MODEL_ARRAYS]);
/* Makes what projection needs, before there are cells. */
dibit_status model_prepare_projection(model *m);
/* The memory of a prepared model. */
uint64_t model_bytes(const model *m);
/* Safe on {0}. */
void model_free(model *m);

#endif
