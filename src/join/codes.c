#include "join/codes.h"

#include "join/rotation.h"
#include "kernels/kernels.h"

enum { NIBBLE_RANGE = 7 };

/* Rounding moves a squared distance D by about 2 sqrt(D (s^2 + t^2) / 12), for steps s and t. Six times that
 * is at most g D + 3 (s^2 + t^2) / g, so a bound shrinks D by g and takes off the rest. */
#define BOUND_SHRINK 0.04F
#define BOUND_NOISE (3 / BOUND_SHRINK)
/* Decoded records stray from the MLE by several percent. */
#define CODED_SHRINK 0.1F
/* Scaling a row to unit length moves it by up to 2e-7, which the shrink allows for at 50 times the square. */
#define UNIT_ROUNDING 2e-12F
/* Below so many squared steps, the error is over 3% of D: about the gap between a list's T-th and last. */
#define BLURRED_STEPS 750.0F
/* Near-copies have nearly the same tails, so the tails' usual part in a key hides this much. */
#define BLURRED_TAILS 2.5F

size_t coding_bytes(const join_space *s, size_t count)
{
    return (count * (s->width + s->stride + 2) + s->stride + POINT_LANES) * sizeof(float);
}

/* Rounding adds a twelfth of a squared step to a squared distance, in each dimension. */
static float rounding_bias(float step, size_t stride)
{
    return step * step * (float)stride / 12;
}

/* These two take a point as rounding leaves it. */
static void make_ranking(size_t stride, float shift, tile_point *point)
{
    point->shift = shift - rounding_bias(point->step, stride);
    point->offset += point->shift;
    point->step *= (float)M_SQRT2;
}

static void make_bounding(const join_space *s, size_t stride, float shift, tile_point *point)
{
    const float kept = 1 - (s->coded ? CODED_SHRINK : BOUND_SHRINK);
    /* The shift is a little too large, for the rounding of exact scores. */
    point->shift = shift * 1.000004F - 1.3F * rounding_bias(point->step, stride) -
                   BOUND_NOISE * point->step * point->step - (s->metric == DIBIT_COSINE ? UNIT_ROUNDING : 0);
    point->offset = kept * point->offset + point->shift;
    point->step *= sqrtf(2 * kept);
}

static void pack_nibbles(const tile_point *point, size_t stride, uint8_t *restrict code)
{
    const uint8_t *values = (const uint8_t *)(point + 1);
    memcpy(code, point, sizeof *point);
    for (size_t d = 0; d < stride / 2; d++)
        code[sizeof *point + d] =
            (uint8_t)((values[d] + 8) & 15) | (uint8_t)((values[stride / 2 + d] + 8) << 4);
}

static void round_code(const join_space *s, float *values, float shift, tile_point *spare, uint8_t *code)
{
    tile_point *point = s->bits == 8 ? (tile_point *)code : spare;
    rotate(s->signs, s->stride, values);
    kernels()->tile->round(values, s->stride, s->bits == 8 ? POINT_RANGE : NIBBLE_RANGE, point);
    if (s->bounds)
        make_bounding(s, s->stride, shift, point);
    else
        make_ranking(s->stride, shift, point);
    if (s->bits != 8) pack_nibbles(point, s->stride, code);
}

/* Ends a projected row with its tail. Returns the tail's part in a key. */
static float add_tail(const join_space *s, const float *whole, float *projected)
{
    const dense_kernels *dense = kernels()->dense;
    const float squared =
        fmaxf(dense->dot(whole, whole, s->width) - dense->dot(projected, projected, s->stride), 0);
    projected[s->stride - 1] = sqrtf(squared) - s->usual_tail;
    return s->tail_weight * squared / 2;
}

void code_rows(const join_space *s, join_side side, const uint8_t *rows, size_t count, float *spare,
               uint8_t *codes)
{
    float *whole = spare, *projected = whole + count * s->width, *shifts = projected + count * s->stride;
    tile_point *point = (tile_point *)(shifts + 2 * count);
    for (size_t i = 0; i < count; i++) {
        const exact_row *row = (const exact_row *)(rows + i * whole_row_bytes(s, side));
        float *values = s->panels ? whole + i * s->width : whole;
        row_extras extras = {0};
        if (row->squared_length < 0)
            memset(values, 0, s->width * sizeof *values);
        else
            extras = row_coordinates(s, side, row, s->mean, values);
        shifts[i] = extras.shift - extras.excess;
        if (!s->panels) round_code(s, values, shifts[i], point, codes + i * code_bytes(s));
    }
    if (!s->panels) return;
    kernels()->dense->multiply(whole, count, s->width, s->panels, s->stride, projected);
    for (size_t i = 0; i < count; i++, whole += s->width, projected += s->stride)
        round_code(s, projected, shifts[i] + add_tail(s, whole, projected), point, codes + i * code_bytes(s));
}

const tile_point *code_point(const join_space *s, const uint8_t *code, tile_point *spare)
{
    if (s->bits == 8) return (const tile_point *)code;
    const size_t half = s->stride / 2;
    const uint8_t *restrict nibbles = code + sizeof *spare;
    int8_t *restrict values = (int8_t *)(spare + 1);
    memcpy(spare, code, sizeof *spare);
    for (size_t d = 0; d < half; d++) values[d] = (int8_t)((nibbles[d] & 15) - 8);
    for (size_t d = 0; d < half; d++) values[half + d] = (int8_t)((nibbles[d] >> 4) - 8);
    return spare;
}

void bounding_point(const join_space *s, const uint8_t *code, tile_point *out)
{
    if (code_point(s, code, out) != out) memcpy(out, code, code_bytes(s));
    if (s->bounds) return;
    out->offset = fmaxf(out->offset - out->shift, 0);
    out->step *= (float)M_SQRT1_2;
    /* Under the inner product, tails have no weight. */
    make_bounding(s, s->stride,
                  s->metric == DIBIT_INNER_PRODUCT ? out->shift + rounding_bias(out->step, s->stride) : 0,
                  out);
}

void framed_point(const join_space *s, join_side side, const exact_row *row, const float *centre,
                  float *spare, tile_point *out)
{
    const row_extras extras = row_coordinates(s, side, row, centre, spare);
    rotate(s->signs, s->width, spare);
    kernels()->tile->round(spare, s->width, POINT_RANGE, out);
    make_bounding(s, s->width, extras.shift, out);
}

float point_key(const tile_point *a, const tile_point *b, size_t stride)
{
    const int64_t dot =
        kernels()->dense->dot_signed((const int8_t *)(a + 1), (const int8_t *)(b + 1), stride);
    return fmaf(-(a->step * b->step), (float)dot, a->offset + b->offset);
}

/* A point's step is about the root of two times that of its rounding. */
float rounding_error(const tile_point *point, float squared_distance)
{
    return point->step * sqrtf(fmaxf(squared_distance, 0) / 3);
}

float blurred_key(const tile_point *point)
{
    return BLURRED_STEPS * point->step * point->step / 2 + BLURRED_TAILS * fmaxf(point->shift, 0);
}

/* A rotated row's largest value is about 3.2 times its usual one. */
float expected_blur(size_t stride, unsigned bits, float squared_length)
{
    const float range = bits == 8 ? POINT_RANGE : NIBBLE_RANGE;
    return BLURRED_STEPS * squared_length *
           fmaxf(3.2F * 3.2F / (range * range * (float)stride), 1 / (2 * HALF_LENGTH * HALF_LENGTH));
}
