/* A join's code of a row: centred, maybe projected, rotated, and rounded once to 8 or 4 bits. The rough key
 * of two codes depends on that pair alone, so the order in which pairs are met cannot change a list.
 *
 * A code of 8 bits is a tile_point. One of 4 bits has the same head, and two values in each byte. */
#ifndef DIBIT_JOIN_CODES_H
#define DIBIT_JOIN_CODES_H

#include "join/space.h"

static inline size_t code_bytes(const join_space *s)
{
    return sizeof(tile_point) + s->stride * s->bits / 8;
}

/* The room that code_rows needs for so many rows. */
size_t coding_bytes(const join_space *s, size_t count);
/* Whole rows and their codes both lie end to end. A row whose squared length is negative is passed over. */
void code_rows(const join_space *s, join_side side, const uint8_t *rows, size_t count, float *spare,
               uint8_t *codes);

/* A code as a point: itself, or else unpacked into `spare`. */
const tile_point *code_point(const join_space *s, const uint8_t *code, tile_point *spare);
/* A code as a point whose keys stay below the true ones. */
void bounding_point(const join_space *s, const uint8_t *code, tile_point *out);
/* Such a point of `width` values from a whole row, around another centre than the mean. It tells apart rows
 * near that centre, which their codes may not. `spare` has room for the coordinates. */
void framed_point(const join_space *s, join_side side, const exact_row *row, const float *centre,
                  float *spare, tile_point *out);

/* The tiles' key of two points. */
float point_key(const tile_point *a, const tile_point *b, size_t stride);
/* The standard error that rounding gives a squared distance from a point. */
float rounding_error(const tile_point *point, float squared_distance);
/* The key from a point below which its rough keys cannot rank rows. */
float blurred_key(const tile_point *point);
/* The same for a code that has not been made, of a row so far from the mean. */
float expected_blur(size_t stride, unsigned bits, float squared_length);

/* Whether rows that their codes cannot rank are joined again from their vectors. Under the inner product,
 * near rows are not what is ranked. */
static inline bool sharpens(const join_space *s)
{
    return !s->coded && s->metric != DIBIT_INNER_PRODUCT;
}

#endif
