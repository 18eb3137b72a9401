/* Points are turned, 8 at a time, into a tile of [columns][members][4 bytes], whose first four columns are
 * their heads. Each fresh point then meets the tiles from its own on, and the other half of the keys is
 * mirrored. */
#include <string.h>

#include "kernels/graph.h"
#include "kernels/scan_x86.h"

enum { MEMBERS = 8, GROUP = 4, UNIT = 16, LIFT = NODE_RANGE + 1 };

INLINE __m128i load_unit(const void *row, size_t at)
{
    return _mm_loadu_si128((const __m128i *)((const char *)row + at));
}

/* Lane i of columns[j] is the j-th four bytes from `at` in rows[i]. */
INLINE void transpose_unit(const void *const rows[MEMBERS], size_t at, __m256i columns[4])
{
    __m256i units[4];
    for (size_t j = 0; j < 4; j++) {
        units[j] = _mm256_set_m128i(load_unit(rows[4 + j], at), load_unit(rows[j], at));
    }
    const __m256i a = _mm256_unpacklo_epi32(units[0], units[1]),
                  b = _mm256_unpacklo_epi32(units[2], units[3]),
                  c = _mm256_unpackhi_epi32(units[0], units[1]),
                  d = _mm256_unpackhi_epi32(units[2], units[3]);
    columns[0] = _mm256_unpacklo_epi64(a, b);
    columns[1] = _mm256_unpackhi_epi64(a, b);
    columns[2] = _mm256_unpacklo_epi64(c, d);
    columns[3] = _mm256_unpackhi_epi64(c, d);
}

/* Values are lifted, since one side of the multiply-add is unsigned. */
INLINE void make_tile(const node_point *const *points, size_t count, size_t stride, uint8_t *tile)
{
    const void *rows[MEMBERS];
    for (size_t i = 0; i < MEMBERS; i++) rows[i] = points[i < count ? i : count - 1];
    for (size_t at = 0; at <= stride; at += UNIT) {
        __m256i columns[4];
        transpose_unit(rows, at, columns);
        const __m256i lift = _mm256_set1_epi8(at ? LIFT : 0);
        for (size_t j = 0; j < 4; j++)
            _mm256_storeu_si256((__m256i *)(tile + (at + 4 * j) * MEMBERS),
                                _mm256_add_epi8(columns[j], lift));
    }
}

INLINE __m256i keys_of(const node_point *point, const uint8_t *tile, __m256i dots)
{
    const float *steps = (const float *)tile, *squares = steps + MEMBERS, *tails = squares + MEMBERS;
    const __m256 partial =
        _mm256_fmadd_ps(_mm256_set1_ps(-point->tail), _mm256_loadu_ps(tails),
                        _mm256_add_ps(_mm256_set1_ps(point->square), _mm256_loadu_ps(squares)));
    const __m256 squared =
        _mm256_fmadd_ps(_mm256_mul_ps(_mm256_set1_ps(-2 * point->step), _mm256_loadu_ps(steps)),
                        _mm256_cvtepi32_ps(dots), partial);
    return _mm256_srli_epi32(_mm256_max_epi32(_mm256_castps_si256(squared), _mm256_setzero_si256()),
                             KEY_SHIFT);
}

INLINE __m256i products(const uint8_t *tile, const node_point *point, size_t at)
{
    int32_t four;
    memcpy(&four, (const char *)point + at, sizeof four);
    return _mm256_maddubs_epi16(_mm256_loadu_si256((const __m256i *)(tile + at * MEMBERS)),
                                _mm256_set1_epi32(four));
}

/* `count` points against `tiles` tiles. Two steps of four dimensions fill 16 bits. */
INLINE void key_patch(const node_point *const *points, size_t count, const uint8_t *tile, size_t tiles,
                      size_t stride, uint32_t *keys, size_t pitch)
{
    const size_t bytes = sizeof(node_point) + stride;
    __m256i dots[2 * GROUP];
#pragma GCC unroll 8
    for (size_t i = 0; i < count * tiles; i++) dots[i] = _mm256_set1_epi32(-LIFT * points[i / tiles]->sum);
#pragma GCC unroll 2
    for (size_t at = sizeof(node_point); at < bytes; at += 8) {
#pragma GCC unroll 8
        for (size_t i = 0; i < count * tiles; i++) {
            const uint8_t *members = tile + i % tiles * bytes * MEMBERS;
            const __m256i sums = _mm256_add_epi16(products(members, points[i / tiles], at),
                                                  products(members, points[i / tiles], at + 4));
            dots[i] = _mm256_add_epi32(dots[i], _mm256_madd_epi16(sums, _mm256_set1_epi16(1)));
            __asm__("" : "+x"(dots[i]));
        }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < count * tiles; i++)
        _mm256_storeu_si256((__m256i *)(keys + i / tiles * pitch + i % tiles * MEMBERS),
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
            __m256i columns[4];
            transpose_unit(rows, row * sizeof *keys, columns);
            for (size_t j = 0; j < 4; j++)
                if (row + j >= done || row >= first + MEMBERS)
                    _mm256_storeu_si256((__m256i *)(keys + (row + j) * pitch + first), columns[j]);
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
    const __m256i one = _mm256_set1_epi64x(1), sought = _mm256_set1_epi64x((long long)(link | 1));
    __m256i equal = _mm256_setzero_si256();
#pragma GCC unroll 2
    for (size_t i = 0; i < width; i += 4)
        equal = _mm256_or_si256(
            equal, _mm256_cmpeq_epi64(_mm256_or_si256(_mm256_loadu_si256((const __m256i *)(list + i)), one),
                                      sought));
    return _mm256_movemask_epi8(equal);
}

/* Each place keeps its own link, or takes the new one, or that of the place before. */
static void insert(node_link *list, size_t width, node_link link)
{
    if (holds(list, width, link)) return;
    const __m256i added = _mm256_set1_epi64x((long long)link);
    __m256i before = added;
    for (size_t i = 0; i < width; i += 4) {
        const __m256i own = _mm256_loadu_si256((const __m256i *)(list + i)),
                      later = _mm256_cmpgt_epi64(own, added),
                      turned = _mm256_permute4x64_epi64(_mm256_blendv_epi8(added, own, later), 0x93);
        _mm256_storeu_si256((__m256i *)(list + i),
                            _mm256_blendv_epi8(own, _mm256_blend_epi32(turned, before, 3), later));
        before = turned;
    }
}

/* Lists the offers to points `first` to `end`, from the first `count`, that are within their last key. */
INLINE size_t list_passing(const node_point *const *points, size_t first, size_t end, size_t count,
                           size_t width, const uint32_t *keys, size_t pitch, uint32_t *offers)
{
    uint32_t *next = offers;
    for (size_t a = first; a < end; a++) {
        const __m256i beyond =
            _mm256_set1_epi32((int)(list_of(points[a], width)[width - 1] >> MARK_BITS) + 1);
        for (size_t b = 0; b < count; b += MEMBERS) {
            const __m256i within =
                _mm256_cmpgt_epi32(beyond, _mm256_loadu_si256((const __m256i *)(keys + a * pitch + b)));
            const unsigned passing = (unsigned)_mm256_movemask_ps(_mm256_castsi256_ps(within)) &
                                     (count - b < MEMBERS ? (1U << (count - b)) - 1 : UINT8_MAX);
            _mm256_storeu_si256((__m256i *)next,
                                _mm256_add_epi32(lanes_of(passing), _mm256_set1_epi32((int)(a << 16 | b))));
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

const graph_kernels graph_avx2 = {pair_keys, insert, new_links};
