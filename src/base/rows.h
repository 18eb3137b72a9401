/* A run of rows in memory, of any type: dense vectors, sparse vectors, names or fixed-width records. */
#ifndef DIBIT_BASE_ROWS_H
#define DIBIT_BASE_ROWS_H

#include "base/memory.h"

typedef struct {
    dibit_type type;
    uint64_t dimension;
} row_shape;

/* Starts as {.shape = ...}. Values are in the machine's byte order; a name includes its closing NUL. */
typedef struct {
    row_shape shape;
    size_t count;
    buffer data;
    buffer ends; /* rows of varying size only: uint64_t [count], where each ends in `data` */
} row_block;

/* Rows that can be read in any order. */
typedef struct {
    void *state;
    /* Appends rows `first` to `first + count` to `out`, whose shape is the source's. */
    dibit_status (*read)(void *state, uint64_t first, size_t count, row_block *out);
    void (*close)(void *state);
} row_source;

size_t type_size(dibit_type type);
const char *type_name(dibit_type type);

/* The bytes of a row, or 0 where rows vary in size. */
static inline size_t shape_width(row_shape shape)
{
    return shape.type >= DIBIT_SPARSE ? 0 : shape.dimension * type_size(shape.type);
}

/* Row `row`; its bytes go to `size`, which may be NULL. */
const void *rows_at(const row_block *rows, size_t row, size_t *size);
void rows_append(row_block *rows, const void *row, size_t size);
/* Adds `count` undefined rows of fixed width. Returns where they start, or NULL. */
void *rows_extend(row_block *rows, size_t count);
/* Appends rows of `from`. Where the types differ, `rows` is float32, float64 or sparse, and wide enough. */
void rows_append_from(row_block *rows, const row_block *from, size_t first, size_t count);
/* `rows` itself where it has the type of `shape`; else `spare`, filled with them converted. NULL without
 * memory. */
const row_block *rows_as(const row_block *rows, row_shape shape, row_block *spare);
dibit_status rows_status(const row_block *rows);
/* Empties the block for rows of `shape`, keeping its memory. */
void rows_reset(row_block *rows, row_shape shape);
void rows_free(row_block *rows);

/* Converts `count` dense values. */
void values_to_floats(dibit_type type, const void *values, size_t count, float *out);
/* One of them, with all its digits. */
long double whole_value(dibit_type type, const void *values, size_t index);
/* The same less `offset`, which is taken off before they are rounded. */
void values_less_offset(dibit_type type, const void *values, size_t count, const double *offset, float *out);

/* Whether values may have more digits than float32. */
static inline bool is_wide(dibit_type type)
{
    return type == DIBIT_FLOAT64 || (type >= DIBIT_UINT32 && type <= DIBIT_INT64);
}

#endif
