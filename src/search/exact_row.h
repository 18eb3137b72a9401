/* Rows as they are scored exactly, and the one definition of an exact score. */
#ifndef DIBIT_SEARCH_EXACT_ROW_H
#define DIBIT_SEARCH_EXACT_ROW_H

#include "base/rows.h"
#include "base/scores.h"
#include "kernels/dense.h"

/* The values follow. A sparse row has its count of entries, as a uint64_t, before them. Rows are padded to 8
 * bytes. */
typedef struct {
    uint64_t id;
    double squared_length;
} exact_row;

/* Bytes and sparse rows are scored as they are; every other type as float32. */
row_shape exact_shape(row_shape stored);
/* The form that queries of `given` shape take against members of exact shape `members`. */
row_shape exact_query_shape(row_shape members, row_shape given);

/* The size of an exact row whose values take `value_bytes`. */
static inline size_t exact_row_bytes(row_shape shape, size_t value_bytes)
{
    return sizeof(exact_row) + (shape.type == DIBIT_SPARSE ? sizeof(uint64_t) : 0) + round_up(value_bytes, 8);
}

static inline const dibit_entry *exact_entries(const exact_row *row, size_t *count)
{
    const uint64_t *head = (const uint64_t *)(row + 1);
    *count = *head;
    return (const dibit_entry *)(head + 1);
}

static inline size_t exact_row_size(row_shape shape, const exact_row *row)
{
    return exact_row_bytes(shape, shape.type == DIBIT_SPARSE
                                      ? *(const uint64_t *)(row + 1) * sizeof(dibit_entry)
                                      : shape_width(shape));
}

double exact_squared_length(row_shape shape, const exact_row *row);
/* Appends a row of `rows`, which are in an exact shape. Returns it, or NULL where `out` could not grow. */
const exact_row *exact_row_append(buffer *out, const row_block *rows, size_t row, uint64_t id);

typedef struct {
    dibit_metric metric;
    row_shape queries, members;
} exact_scoring;

/* The relative error that float32 sums of so many products may have. */
static inline float sum_rounding(uint64_t dimension)
{
    return ((float)dimension / LANES + 16) * 0x1p-22F;
}

/* A key of base/scores.h; or maybe infinity, for one above `limit`. `spare` has room for a dense row of
 * floats. */
float exact_key(const exact_scoring *scoring, const exact_row *query, const exact_row *member, float limit,
                float *spare);

/* A sparse query, with the places of its entries by their index, so that scoring it needs no merge. Starts as
 * zeros. */
enum { SCATTER_SLOTS = 1 << 13 };

typedef struct {
    const exact_row *row;
    uint16_t places[SCATTER_SLOTS];
} scattered_row;

/* The query before it must still be readable. */
void scatter_query(scattered_row *s, const exact_row *query);
/* As exact_key, under the cosine or the inner product. */
float scattered_key(dibit_metric metric, const scattered_row *s, const exact_row *member);

/* Rows in a higher class are longer. Each spans a quarter of an octave of the squared length. */
enum { LENGTH_CLASSES = 1024 };

static inline size_t length_class(double squared_length)
{
    const float squared = (float)squared_length;
    uint32_t bits;
    memcpy(&bits, &squared, sizeof bits);
    return bits >> 21 & (LENGTH_CLASSES - 1);
}

static inline size_t exact_spare_count(const exact_scoring *scoring)
{
    return scoring->queries.type == scoring->members.type ? 0 : scoring->members.dimension;
}

#endif
