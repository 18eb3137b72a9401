/* From rows to points: normalising, centring and projecting. A point's bits depend on its own row alone.
 * The matrix is scaled so that a point is about as long as its row. */
#ifndef DIBIT_CODING_PROJECTION_H
#define DIBIT_CODING_PROJECTION_H

#include "coding/model.h"

/* Beyond these lengths a row's square leaves the range of float32. */
#define LONGEST_ROW 1e15
#define SHORTEST_ROW 1e-15

typedef enum { ROW_USABLE, ROW_ZERO, ROW_NOT_FINITE, ROW_OUT_OF_RANGE } row_state;

typedef struct {
    row_state state; /* the point of a row that is not usable is zero */
    float length;    /* of the row as it was projected */
    float tail;      /* the length of its part outside the principal subspace */
    float scale;     /* what the row was multiplied by */
} row_facts;

/* One thread's space. */
typedef struct {
    const model *model;
    size_t batch;   /* the most rows in one call */
    size_t columns; /* of a point: the codes' projections, or the keys' where those are more; padded */
    float *inputs, *points;
    row_facts *facts;
} projector;

void projector_init(projector *p, const model *m, pool *memory);
/* Fills points[count][columns] and facts[count]. Under the inner product a query's length does not change its
 * neighbours, so queries are brought to the rows' typical length, where the cells describe them best. */
void project_rows(projector *p, const row_block *rows, size_t first, size_t count, bool queries);
/* Writes a dense row as it is before centring and projection; zeros if it is not usable. */
row_facts normalise_row(dibit_metric metric, row_shape shape, const void *row, float *out);
/* The length of a row of any type, whatever its scale. */
double row_length(const row_block *rows, size_t row);
row_state judge_row(dibit_metric metric, const row_block *rows, size_t row);

/* Rounds the first `count` values to 16 bits, pads them with zeros to `stride`, and returns the step. */
float narrow_point(const float *point, size_t count, size_t stride, int16_t *out);

#endif
