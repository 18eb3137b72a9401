/* How a join sees its rows: as they travel, as points for the tiles, and as exact or estimated scores.
 *
 * Tiles work in squared distances. The cosine is that of unit rows, and an inner product is
 * (|a - b|^2 - |a|^2 - |b|^2) / -2, so every metric's key rises with one such `tile key`. */
#ifndef DIBIT_SEARCH_JOIN_SPACE_H
#define DIBIT_SEARCH_JOIN_SPACE_H

#include "coding/model.h"
#include "estimate/estimator.h"
#include "kernels/tile.h"
#include "search/exact_row.h"
#include "search/truth.h"

/* A self-join has members alone, which are their own queries. */
typedef enum { MEMBERS, QUERIES, SIDES } join_side;

/* Wider rows would round to almost nothing. */
enum { WIDEST_JOINED = 4096 };

/* The row's values or its record follow, padded to 8 bytes, and then any projections as float [stride]. */
typedef struct {
    uint32_t route; /* where this copy is going */
    float cutoff;   /* no key above it can enter the row's list */
    exact_row exact;
} join_row;

typedef struct {
    dibit_metric metric;
    row_shape shapes[SIDES]; /* exact */
    size_t stride;           /* of a point */
    float *origin;           /* [stride]: the rows' mean, in a point's coordinates */
    float spread;            /* a usual row's distance from it */

    /* Wide rows are projected on a principal subspace. The last coordinate is then the length of the rest,
     * the row's tail. */
    bool projected;
    float *mean, *panels;

    /* Where rows travel as the records of a model, and their scores are estimates; else NULL. */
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

size_t join_row_bytes(const join_space *s, join_side side);
/* `rows` are in the side's exact shape, or records. Writes all but their ids. A row that is not usable gets
 * the route LEFT_OUT. */
dibit_status make_join_rows(const join_space *s, join_side side, const row_block *rows, int threads,
                            uint8_t *out);

typedef struct {
    const float *values; /* [stride], to be multiplied by the scale */
    float scale;
    float tail;   /* the length of what the values leave out */
    float shift;  /* the row's part in a tile key, beside the squared distance */
    float excess; /* of the squared length, from decoding */
} row_coordinates;

/* `spare` has room for `stride` floats. */
row_coordinates coordinates_of(const join_space *s, join_side side, const join_row *row, float *spare);

/* How a point's key relates to the true one. */
typedef struct {
    bool plain;         /* the squared distance alone, for learning centres */
    float shrink;       /* multiplies the squared distance */
    float noise;        /* squared steps of each point that are taken off */
    float error_weight; /* times a point's squared distance from its row is taken off too */
    float tail_weight;  /* times the mean of the two squared tails is added */
} point_rule;

static const point_rule plain_points = {.plain = true, .shrink = 1};
/* Keys that are never above the true ones. */
point_rule bounding_points(void);
/* Keys that rank well, and are seldom above the true ones. */
point_rule ranking_points(const join_space *s, float tail_weight);

/* A row's point in the frame around `centre`. Keys below both points' floors are too blurred by rounding to
 * rank them. `spare` has room for 2 x stride floats. Returns what the rule took off the offset. */
float make_point(const join_space *s, join_side side, const join_row *row, const float *centre,
                 const point_rule *rule, float *spare, tile_point *out);

/* Added to the keys of lists, so that no link reads as a subnormal double, which a caller's mode may flush.
 */
#define LEAST_TILE_KEY 0x1p-110F

static inline float key_from_tile(dibit_metric metric, float tile_key)
{
    if (metric == DIBIT_L2) return tile_key > 2 * LEAST_TILE_KEY ? sqrtf(tile_key) : 0;
    return metric == DIBIT_COSINE ? cosine_key(tile_key > 2 * LEAST_TILE_KEY ? tile_key / 2 : 0)
                                  : tile_key / 2;
}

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
void score_rows(const join_space *s, join_side side, const join_row *query, const join_row *const *members,
                size_t count, float limit, void *spare, neighbor *out);

#endif
