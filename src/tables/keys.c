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

void make_keys(const model *m, const float *point, const row_facts *facts, size_t count, neighbor *edges,
               uint32_t *keys)
{
    /* Under L2 a row's length matters, so all rows share one unit; otherwise only its direction is hashed. */
    const float length = m->metric == DIBIT_L2 ? m->typical_norm : facts->length;
    const float to_bins =
        length >= SHORTEST_ROW ? sqrtf((float)m->projections) / (length * (float)m->bin_width) : 0;
    const size_t own = min_size(count, m->table_count);
    for (size_t table = 0; table < own; table++) {
        const size_t first = table * m->hashes;
        uint64_t sum = 0;
        for (size_t hash = first; hash < first + m->hashes; hash++) {
            float x = point[hash] * to_bins + m->offsets[hash];
            x = x > 0x1p30F ? 0x1p30F : x > -0x1p30F ? x : -0x1p30F;
            int32_t bin = (int32_t)x - (x < (float)(int32_t)x);
            float above = x - (float)bin;
            int32_t across = above < 0.5F ? bin - 1 : bin + 1;
            float margin = above < 0.5F ? above : 1 - above;
            if (m->tables == DIBIT_TABLES_SIGN) {
                bin = x > 0;
                across = !bin;
                margin = fabsf(x);
            }
            sum += term(hash, bin);
            if (count > own)
                edges[hash] = (neighbor){.id = term(hash, across) - term(hash, bin), .key = margin};
        }
        keys[table] = (uint32_t)mix(sum);
        for (size_t hash = first; hash < first + m->hashes && count > own; hash++) edges[hash].id += sum;
    }
    if (count == own) return;
    neighbors_keep_best(edges, own * m->hashes, count - own);
    for (size_t i = own; i < count; i++) keys[i] = (uint32_t)mix(edges[i - own].id);
}
