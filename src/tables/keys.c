#include "tables/keys.h"

#include "tables/shortlist.h"

static uint64_t mix(uint64_t value)
{
    value = (value ^ value >> 31) * 0x9e3779b97f4a7c15U;
    value = (value ^ value >> 29) * 0xd6e8feb86659fd93U;
    return value ^ value >> 32;
}

/* A key is mixed from the sum of its hashes' terms, so changing one bin is one subtraction and one addition.
 */
static uint64_t term(size_t hash, int32_t bin)
{
    return mix((uint64_t)(hash + 1) << 32 | (uint32_t)bin);
}

/* Where one table's projections lie, in bins. Under L2 a row's length matters, so all rows share one unit;
 * otherwise only its direction is hashed. */
static void place_in_bins(const model *m, const float *point, const row_facts *facts, size_t table,
                          float *restrict places, int32_t *restrict bins)
{
    const float length = m->metric == DIBIT_L2 ? m->typical_norm : facts->length;
    const float to_bins =
        length >= SHORTEST_ROW ? sqrtf((float)m->projections) / (length * (float)m->bin_width) : 0;
    const size_t count = m->hashes, first = table * count;
    const bool by_sign = m->tables == DIBIT_TABLES_SIGN;
    for (size_t i = 0; i < count; i++) {
        const float x = point[first + i] * to_bins + m->offsets[first + i],
                    above_least = x > -0x1p30F ? x : -0x1p30F;
        places[i] = above_least < 0x1p30F ? above_least : 0x1p30F;
    }
    for (size_t i = 0; i < count; i++)
        bins[i] = by_sign ? places[i] > 0 : (int32_t)places[i] - (places[i] < (float)(int32_t)places[i]);
}

/* The sum with one bin changed for the one across its nearer edge, and the distance to that edge. */
static neighbor edge_of(const model *m, size_t hash, float place, int32_t bin, uint64_t sum)
{
    const bool by_sign = m->tables == DIBIT_TABLES_SIGN;
    const float above = place - (float)bin;
    const int32_t across = by_sign ? !bin : bin + 1 - 2 * (above < 0.5F);
    return (neighbor){.id = sum + term(hash, across) - term(hash, bin),
                      .key = by_sign             ? fabsf(place)
                             : above < 1 - above ? above
                                                 : 1 - above};
}

void make_keys(const model *m, const float *point, const row_facts *facts, size_t count, neighbor *edges,
               uint32_t *keys)
{
    const size_t own = min_size(count, m->table_count);
    for (size_t table = 0; table < own; table++) {
        const size_t first = table * m->hashes;
        float places[MAX_HASHES];
        int32_t bins[MAX_HASHES];
        uint64_t sum = 0;
        place_in_bins(m, point, facts, table, places, bins);
        for (size_t i = 0; i < m->hashes; i++) sum += term(first + i, bins[i]);
        keys[table] = (uint32_t)mix(sum);
        for (size_t i = 0; i < m->hashes && count > own; i++)
            edges[first + i] = edge_of(m, first + i, places[i], bins[i], sum);
    }
    if (count == own) return;
    neighbors_keep_best(edges, own * m->hashes, count - own);
    for (size_t i = own; i < count; i++) keys[i] = (uint32_t)mix(edges[i - own].id);
}
