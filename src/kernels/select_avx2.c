#include "kernels/scan_x86.h"
#include "kernels/select.h"

#define LANE(mask, lane)                                                                                     \
    ((uint64_t)((mask) >> (lane)&1) * (lane) << 8 * __builtin_popcount((mask) & ((1 << (lane)) - 1)))
#define LANES_1(m) (LANE(m, 1) | LANE(m, 2) | LANE(m, 3) | LANE(m, 4) | LANE(m, 5) | LANE(m, 6) | LANE(m, 7))
#define LANES_4(m) LANES_1(m), LANES_1((m) + 1), LANES_1((m) + 2), LANES_1((m) + 3)
#define LANES_16(m) LANES_4(m), LANES_4((m) + 4), LANES_4((m) + 8), LANES_4((m) + 12)
#define LANES_64(m) LANES_16(m), LANES_16((m) + 16), LANES_16((m) + 32), LANES_16((m) + 48)
const uint64_t set_lanes[256] = {LANES_64(0), LANES_64(64), LANES_64(128), LANES_64(192)};

INLINE unsigned lanes_up_to(__m256 keys, __m256 bound)
{
    return (unsigned)_mm256_movemask_ps(_mm256_cmp_ps(keys, bound, _CMP_LE_OQ));
}

/* Writes eight entries, the chosen ones first, and returns how many those are. */
INLINE uint32_t store_chosen(__m256 keys, const uint32_t *places, unsigned mask, float *to_keys,
                             uint32_t *to_places)
{
    __m256i order = lanes_of(mask);
    __m256i chosen = _mm256_permutevar8x32_epi32(_mm256_loadu_si256((const __m256i *)places), order);
    _mm256_storeu_ps(to_keys, _mm256_permutevar8x32_ps(keys, order));
    _mm256_storeu_si256((__m256i *)to_places, chosen);
    return (uint32_t)__builtin_popcount(mask);
}

static void range(const float *keys, size_t count, float out[2])
{
    if (count < 8) {
        select_scalar.range(keys, count, out);
        return;
    }
    __m256 low = _mm256_loadu_ps(keys + count - 8), high = low;
    for (size_t i = 0; i + 8 < count; i += 8) {
        low = _mm256_min_ps(low, _mm256_loadu_ps(keys + i));
        high = _mm256_max_ps(high, _mm256_loadu_ps(keys + i));
    }
    __m128 least = _mm_min_ps(_mm256_castps256_ps128(low), _mm256_extractf128_ps(low, 1));
    __m128 most = _mm_max_ps(_mm256_castps256_ps128(high), _mm256_extractf128_ps(high, 1));
    least = _mm_min_ps(least, _mm_movehl_ps(least, least));
    most = _mm_max_ps(most, _mm_movehl_ps(most, most));
    out[0] = _mm_cvtss_f32(_mm_min_ss(least, _mm_movehdup_ps(least)));
    out[1] = _mm_cvtss_f32(_mm_max_ss(most, _mm_movehdup_ps(most)));
}

static size_t count_up_to(const float *keys, size_t count, float bound)
{
    if (count < 8) return select_scalar.count_up_to(keys, count, bound);
    const __m256 bounds = _mm256_set1_ps(bound);
    size_t total =
        (size_t)__builtin_popcount(lanes_up_to(_mm256_loadu_ps(keys + count - 8), bounds) >> (8 - count % 8));
    for (size_t i = 0; i + 8 <= count; i += 8)
        total += (size_t)__builtin_popcount(lanes_up_to(_mm256_loadu_ps(keys + i), bounds));
    return total;
}

static void keep_up_to(shortlist *list, float bound)
{
    float *keys = list->keys;
    uint32_t *places = list->places, kept = 0, i = 0;
    const uint32_t count = list->count;
    for (; i + 8 <= count; i += 8) {
        __m256 eight = _mm256_loadu_ps(keys + i);
        kept += store_chosen(eight, places + i, lanes_up_to(eight, _mm256_set1_ps(bound)), keys + kept,
                             places + kept);
    }
    for (; i < count; i++) {
        float key = keys[kept] = keys[i];
        places[kept] = places[i];
        kept += key <= bound;
    }
    list->count = kept;
}

static size_t collect(const scan_hit *hits, size_t count, const uint32_t *places, shortlist *const *lists)
{
    for (size_t i = 0; i < count; i++) {
        shortlist *list = lists[hits[i].query];
        uint32_t kept = list->count, *list_places = list->places;
        if (kept + BLOCK_ROWS > list->capacity) return i;
        const uint32_t *members = places + (size_t)hits[i].block * BLOCK_ROWS;
        const __m256 cutoff = _mm256_set1_ps(list->cutoff), low = _mm256_loadu_ps(hits[i].keys),
                     high = _mm256_loadu_ps(hits[i].keys + 8);
        const unsigned mask = hits[i].mask;
        float *keys = list->keys;
        kept += store_chosen(low, members, lanes_up_to(low, cutoff) & mask, keys + kept, list_places + kept);
        kept += store_chosen(high, members + 8, lanes_up_to(high, cutoff) & mask >> 8, keys + kept,
                             list_places + kept);
        list->count = kept;
    }
    return count;
}

const select_kernels select_avx2 = {range, count_up_to, keep_up_to, collect};
