/* How a join sees its rows: whole, for their final scores, and as coordinates to be coded.
 *
 * Tiles work in squared distances. The cosine is that of unit rows, and an inner product is
 * (|a - b|^2 - |a|^2 - |b|^2) / -2, so every metric's key rises with one such `tile key`. */
#ifndef DIBIT_JOIN_SPACE_H
#define DIBIT_JOIN_SPACE_H

#include "coding/model.h"
#include "coding/projection.h"
#include "estimate/estimator.h"
#include "kernels/tile.h"
#include "search/exact_row.h"
#include "search/truth.h"

/* A self-join has members alone, which are their own queries. */
typedef enum { MEMBERS, QUERIES, SIDES } join_side;

/* Wider rows would round to almost nothing. */
enum { WIDEST_JOINED = 4096 };

typedef struct {
    dibit_metric metric;
    row_shape shapes[SIDES]; /* exact */
    size_t width;            /* of a row's coordinates, with padding */
    float *mean;             /* [width] */
    float spread;            /* a usual row's distance from it */
    float *signs;            /* of the rotation */

    size_t stride; /* of a point */
    unsigned bits; /* of each of its values in a code: 4 or 8 */
    bool bounds;   /* the codes' keys are to stay below the true ones, and not to rank them */

    /* Wide rows are projected on a principal subspace. The last coordinate is then the length of the rest,
     * the row's tail. */
    float *panels; /* or NULL */
    float usual_tail;
    float tail_weight; /* times the mean of two squared tails, it adds what their directions usually do */
    float tail_error;  /* the usual share by which that misses a near pair's key */

    /* Where the rows are the records of a model, and their scores are estimates; else NULL. */
    const model *coded;
    estimator *estimator;
    pool memory;
} join_space;

/* A few huge rows, such as codes for missing values, would drag centres away from all the rest, so nothing is
 * learned from them. */
static inline bool is_outlying(const join_space *s, float squared_distance)
{
    return s->spread > 0 && squared_distance > 900 * s->spread * s->spread;
}

/* Safe on {0}. */
void join_space_free(join_space *s);

/* A whole row is an exact_row, followed by its values or its record. */
size_t whole_row_bytes(const join_space *s, join_side side);
/* `stored` has rows of any type, or records. */
void make_whole_row(const join_space *s, join_side side, const row_block *stored, size_t row, uint64_t id,
                    exact_row *out);
/* What judge_row says of it, but quickly for most. */
row_state judge_whole_row(const join_space *s, const row_block *stored, size_t row, const exact_row *made);

typedef struct {
    float shift;  /* the row's part in a tile key, beside the squared distance */
    float excess; /* of the squared length, from decoding */
} row_extras;

/* Writes a row's coordinates less `centre`, both [width]. */
row_extras row_coordinates(const join_space *s, join_side side, const exact_row *row, const float *centre,
                           float *out);

static inline float key_to_tile(dibit_metric metric, float key)
{
    return metric == DIBIT_L2 ? key * key : 2 * (metric == DIBIT_COSINE ? (float)cosine_distance(key) : key);
}

/* At least every tile key that gives no more than `key`. */
static inline float tile_cutoff(dibit_metric metric, float key)
{
    const float plain = key_to_tile(metric, key);
    if (metric != DIBIT_COSINE) return plain + fabsf(plain) * 2e-6F + 0x1p-100F;
    return plain * (1 + 4e-5F) + (is_near_cosine(key) ? 0x1p-100F : 1e-6F);
}

/* The room that score_rows needs for so many members. */
size_t scoring_bytes(const join_space *s, size_t count);
/* Scores a query, of `side`, with members: exactly, or by the two-sided estimator of their codes. `limit` is
 * as in exact_key. */
void score_rows(const join_space *s, join_side side, const exact_row *query, const exact_row *const *members,
                size_t count, float limit, void *spare, neighbor *out);

#endif
