/* Points are turned, 16 at a time, into a tile of [columns][members][4 bytes], whose first four columns are
 * their heads. Each fresh point then meets the tiles from its own on, and the other half of the keys is
 * mirrored. */
#include <string.h>

#include "kernels/graph.h"
#include "kernels/scan_avx512.h"

enum { MEMBERS = 16, GROUP = 4, UNIT = 16, LIFT = NODE_RANGE + 1 };

INLINE __m128i load_unit(const void *row, size_t at)
{
    return _mm_loadu_si128((const __m128i *)((const char *)row + at));
}

/* Lane i of columns[j] is the j-th four bytes from `at` in rows[i]. */
INLINE void transpose_unit(const void *const rows[MEMBERS], size_t at, __m512i columns[4])
{
    __m512i units[4];
    for (size_t j = 0; j < 4; j++) {
        const __m512i low =
            _mm512_inserti32x4(_mm512_castsi128_si512(load_unit(rows[j], at)), load_unit(rows[4 + j], at), 1);
        units[j] = _mm512_inserti32x4(_mm512_inserti32x4(low, load_unit(rows[8 + j], at), 2),
                                      load_unit(rows[12 + j], at), 3);
    }
    const __m512i a = _mm512_unpacklo_epi32(units[0], units[1]),
                  b = _mm512_unpacklo_epi32(units[2], units[3]),
                  c = _mm512_unpackhi_epi32(units[0], units[1]),
                  d = _mm512_unpackhi_epi32(units[2], units[3]);
    columns[0] = _mm512_unpacklo_epi64(a, b);
    columns[1] = _mm512_unpackhi_epi64(a, b);
    columns[2] = _mm512_unpacklo_epi64(c, d);
    columns[3] = _mm512_unpackhi_epi64(c, d);
}

/* Values are lifted, since one side of the multiply-add is unsigned. */
INLINE void make_tile(const node_point *const *points, size_t count, size_t stride, uint8_t *tile)
{
    const void *rows[MEMBERS];
    for (size_t i = 0; i < MEMBERS; i++) rows[i] = points[i < count ? i : count - 1];
    for (size_t at = 0; at <= stride; at += UNIT) {
        __m512i columns[4];
        transpose_unit(rows, at, columns);
        const __m512i lift = _mm512_set1_epi8(at ? LIFT : 0);
        for (size_t j = 0; j < 4; j++)
            _mm512_storeu_si512(tile + (at + 4 * j) * MEMBERS, _mm512_add_epi8(columns[j], lift));
    }
}

INLINE __m512i keys_of(const node_point *point, const uint8_t *tile, __m512i dots)
{
    const float *steps = (const float *)tile, *squares = steps + MEMBERS, *tails = squares + MEMBERS;
    const __m512 partial =
        _mm512_fmadd_ps(_mm512_set1_ps(-point->tail), _mm512_loadu_ps(tails),
                        _mm512_add_ps(_mm512_set1_ps(point->square), _mm512_loadu_ps(squares)));
    const __m512 squared =
        _mm512_fmadd_ps(_mm512_mul_ps(_mm512_set1_ps(-2 * point->step), _mm512_loadu_ps(steps)),
                        _mm512_cvtepi32_ps(dots), partial);
    return _mm512_srli_epi32(_mm512_max_epi32(_mm512_castps_si512(squared), _mm512_setzero_si512()),
                             KEY_SHIFT);
}

INLINE __m512i products(const uint8_t *tile, const node_point *point, size_t at)
{
    int32_t four;
    memcpy(&four, (const char *)point + at, sizeof four);
    return _mm512_maddubs_epi16(_mm512_loadu_si512(tile + at * MEMBERS), _mm512_set1_epi32(four));
}

/* `count` points against `tiles` tiles. Two steps of four dimensions fill 16 bits. */
INLINE void key_patch(const node_point *const *points, size_t count, const uint8_t *tile, size_t tiles,
                      size_t stride, uint32_t *keys, size_t pitch)
{
    const size_t bytes = sizeof(node_point) + stride;
    __m512i dots[2 * GROUP];
#pragma GCC unroll 8
    for (size_t i = 0; i < count * tiles; i++) dots[i] = _mm512_set1_epi32(-LIFT * points[i / tiles]->sum);
#pragma GCC unroll 2
    for (size_t at = sizeof(node_point); at < bytes; at += 8) {
#pragma GCC unroll 8
        for (size_t i = 0; i < count * tiles; i++) {
            const uint8_t *members = tile + i % tiles * bytes * MEMBERS;
            const __m512i sums = _mm512_add_epi16(products(members, points[i / tiles], at),
                                                  products(members, points[i / tiles], at + 4));
            dots[i] = _mm512_add_epi32(dots[i], _mm512_madd_epi16(sums, _mm512_set1_epi16(1)));
            KEEP_IN_REGISTER(dots[i]);
        }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < count * tiles; i++)
        _mm512_storeu_si512(keys + i / tiles * pitch + i % tiles * MEMBERS,
                            keys_of(points[i / tiles], tile + i % tiles * bytes * MEMBERS, dots[i]));
}

/* The rows of `count` points from `first`, from their own tile on. */
INLINE void key_rows(const node_point *const *points, size_t first, size_t count, size_t members,
                     const uint8_t *tiles, size_t stride, uint32_t *keys, size_t pitch)
{
    const size_t bytes = sizeof(node_point) + stride;
    const node_point *group[GROUP];
    for (size_t i = 0; i < count; i++) group[i] = points[first + i < members ? first + i : first];
    size_t member = first / MEMBERS * MEMBERS;
    for (keys += first * pitch; member + MEMBERS < members; member += 2 * MEMBERS)
        key_patch(group, count, tiles + member * bytes, 2, stride, keys + member, pitch);
    if (member < members) key_patch(group, count, tiles + member * bytes, 1, stride, keys + member, pitch);
}

/* Fills the first `done` columns from the first `done` rows. */
INLINE void mirror(uint32_t *keys, size_t done, size_t count, size_t pitch)
{
    for (size_t first = 0; first < done; first += MEMBERS) {
        const void *rows[MEMBERS];
        for (size_t i = 0; i < MEMBERS; i++) rows[i] = keys + (first + i) * pitch;
        for (size_t row = first + MEMBERS < done ? first + MEMBERS : done / 4 * 4; row < count; row += 4) {
            __m512i columns[4];
            transpose_unit(rows, row * sizeof *keys, columns);
            for (size_t j = 0; j < 4; j++)
                if (row + j >= done || row >= first + MEMBERS)
                    _mm512_storeu_si512(keys + (row + j) * pitch + first, columns[j]);
        }
    }
}

static void pair_keys(const node_point *const *points, size_t fresh, size_t count, size_t stride, void *space,
                      uint32_t *keys, size_t pitch)
{
    uint8_t *tiles = space;
    for (size_t first = 0; first < count; first += MEMBERS)
        make_tile(points + first, count - first, stride, tiles + first * (sizeof(node_point) + stride));
    size_t done = 0;
    for (; done + 1 < fresh; done += GROUP) key_rows(points, done, GROUP, count, tiles, stride, keys, pitch);
    if (done < fresh) key_rows(points, done++, 1, count, tiles, stride, keys, pitch);
    mirror(keys, done, count, pitch);
}

INLINE bool holds(const node_link *list, size_t width, node_link link)
{
    __mmask8 others = UINT8_MAX;
    for (size_t i = 0; i < width; i += 8)
        others = _mm512_mask_test_epi64_mask(
            others, _mm512_xor_si512(_mm512_loadu_si512(list + i), _mm512_set1_epi64((long long)link)),
            _mm512_set1_epi64(-2));
    return others != UINT8_MAX;
}

/* Each place keeps its own link, or takes the new one, or that of the place before. */
static void insert(node_link *list, size_t width, node_link link)
{
    if (holds(list, width, link)) return;
    __m512i before = _mm512_setzero_si512();
    for (size_t i = 0; i < width; i += 8) {
        const __m512i own = _mm512_loadu_si512(list + i);
        _mm512_storeu_si512(list + i,
                            _mm512_max_epi64(_mm512_alignr_epi64(own, before, 7),
                                             _mm512_min_epi64(own, _mm512_set1_epi64((long long)link))));
        before = own;
    }
}

/* Lists the offers to points `first` to `end`, from the first `count`, that are within their last key. */
INLINE size_t list_passing(const node_point *const *points, size_t first, size_t end, size_t count,
                           size_t width, const uint32_t *keys, size_t pitch, uint32_t *offers)
{
    const __m512i lanes = _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    uint32_t *next = offers;
    for (size_t a = first; a < end; a++) {
        const __m512i last = _mm512_set1_epi32((int)(list_of(points[a], width)[width - 1] >> MARK_BITS));
        for (size_t b = 0; b < count; b += MEMBERS) {
            const __mmask16 passing = _mm512_mask_cmple_epi32_mask(
                (__mmask16)(count - b < MEMBERS ? (1U << (count - b)) - 1 : UINT16_MAX),
                _mm512_loadu_si512(keys + a * pitch + b), last);
            _mm512_storeu_si512(next,
                                _mm512_maskz_compress_epi32(
                                    passing, _mm512_add_epi32(lanes, _mm512_set1_epi32((int)(a << 16 | b)))));
            next += __builtin_popcount(passing);
        }
    }
    return (size_t)(next - offers);
}

INLINE size_t drop_held(const node_point *const *points, const uint64_t *marks, size_t width,
                        const uint32_t *keys, size_t pitch, uint32_t *offers, size_t count)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const uint32_t offer = offers[kept] = offers[i];
        kept += !holds(list_of(points[offer >> 16], width), width, offered_link(keys, pitch, marks, offer));
    }
    return kept;
}

/* Each step is a loop without a branch on the data, since no such branch could be predicted. */
static size_t new_links(const node_point *const *points, const uint64_t *marks, size_t fresh, size_t count,
                        size_t width, const uint32_t *keys, size_t pitch, uint32_t *offers)
{
    const size_t passing = list_passing(points, 0, fresh, count, width, keys, pitch, offers),
                 found = passing +
                         list_passing(points, fresh, count, fresh, width, keys, pitch, offers + passing);
    if (width == 24) return drop_held(points, marks, 24, keys, pitch, offers, found);
    return drop_held(points, marks, width, keys, pitch, offers, found);
}

const graph_kernels graph_avx512bw = {pair_keys, insert, new_links};
