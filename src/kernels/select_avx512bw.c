#include "kernels/select.h"
#include "kernels/vectors_avx512.h"

/* Compressing in registers and then storing is far faster, on some processors, than a compressing store. */
INLINE void store_chosen(__m512 keys, __m512i places, __mmask16 chosen, __mmask16 room, float *to_keys,
                         uint32_t *to_places)
{
    _mm512_mask_storeu_ps(to_keys, room, _mm512_maskz_compress_ps(chosen, keys));
    _mm512_mask_storeu_epi32(to_places, room, _mm512_maskz_compress_epi32(chosen, places));
}

static void range(const float *keys, size_t count, float out[2])
{
    __m512 low = _mm512_set1_ps(keys[0]), high = low;
    for (size_t i = 0; i < count; i += 16) {
        const __mmask16 lanes = first_lanes(count - i);
        const __m512 sixteen = _mm512_maskz_loadu_ps(lanes, keys + i);
        low = _mm512_mask_min_ps(low, lanes, low, sixteen);
        high = _mm512_mask_max_ps(high, lanes, high, sixteen);
    }
    out[0] = _mm512_reduce_min_ps(low);
    out[1] = _mm512_reduce_max_ps(high);
}

static size_t count_up_to(const float *keys, size_t count, float bound)
{
    const __m512 bounds = _mm512_set1_ps(bound);
    const __mmask16 rest = first_lanes(count % 16);
    size_t total = (size_t)__builtin_popcount(
        rest & _mm512_cmp_ps_mask(_mm512_maskz_loadu_ps(rest, keys + count / 16 * 16), bounds, _CMP_LE_OQ));
    for (size_t i = 0; i + 16 <= count; i += 16)
        total +=
            (size_t)__builtin_popcount(_mm512_cmp_ps_mask(_mm512_loadu_ps(keys + i), bounds, _CMP_LE_OQ));
    return total;
}

static void keep_up_to(shortlist *list, float bound)
{
    float *keys = list->keys;
    uint32_t *places = list->places, kept = 0;
    for (uint32_t i = 0, count = list->count; i < count; i += 16) {
        const __mmask16 lanes = first_lanes(count - i);
        const __m512 sixteen = _mm512_maskz_loadu_ps(lanes, keys + i);
        const __mmask16 chosen = lanes & _mm512_cmp_ps_mask(sixteen, _mm512_set1_ps(bound), _CMP_LE_OQ);
        store_chosen(sixteen, _mm512_maskz_loadu_epi32(lanes, places + i), chosen, lanes, keys + kept,
                     places + kept);
        kept += (uint32_t)__builtin_popcount(chosen);
    }
    list->count = kept;
}

static size_t collect(const scan_hit *hits, size_t count, const uint32_t *places, shortlist *const *lists)
{
    for (size_t i = 0; i < count; i++) {
        shortlist *list = lists[hits[i].query];
        const uint32_t kept = list->count;
        if (kept + BLOCK_ROWS > list->capacity) return i;
        const __m512 keys = _mm512_loadu_ps(hits[i].keys);
        const __mmask16 chosen =
            hits[i].mask & _mm512_cmp_ps_mask(keys, _mm512_set1_ps(list->cutoff), _CMP_LE_OQ);
        store_chosen(keys, _mm512_loadu_si512(places + (size_t)hits[i].block * BLOCK_ROWS), chosen,
                     UINT16_MAX, list->keys + kept, list->places + kept);
        list->count = kept + (uint32_t)__builtin_popcount(chosen);
    }
    return count;
}

const select_kernels select_avx512bw = {range, count_up_to, keep_up_to, collect};
