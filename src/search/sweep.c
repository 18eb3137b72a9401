#include "search/sweep.h"

#include <stdlib.h>
#include <string.h>

#include "coding/record.h"
#include "kernels/kernels.h"

void sweep_space_init(sweep_space *space, size_t stride, size_t most_blocks, pool *memory)
{
    space->values = pool_take(memory, SCAN_VISITORS, stride);
    space->hits = pool_take(memory, SCAN_VISITORS * most_blocks, sizeof *space->hits);
}

bool sweep_make_room(const sweep_rules *rules, shortlist *list)
{
    if (rules->depth) {
        shortlist_cut(list, rules->depth, rules->depth + rules->depth / 4 + 1);
        return true;
    }
    size_t capacity = 2 * (size_t)list->capacity + BLOCK_ROWS;
    long long more = (long long)(capacity - list->capacity);
    float *keys = atomic_fetch_sub(rules->room, more) >= more && capacity < UINT32_MAX
                      ? realloc(list->keys, capacity * (sizeof *list->keys + sizeof *list->places))
                      : NULL;
    if (!keys) {
        atomic_store(rules->room, -1);
        list->cutoff = -INFINITY;
        return false;
    }
    list->places = memmove(keys + capacity, keys + list->capacity, list->count * sizeof *list->places);
    list->keys = keys;
    list->capacity = (uint32_t)capacity;
    return true;
}

static void take_hit(const sweep_rules *rules, const bucket *b, const scan_hit *hit, seeker *s)
{
    shortlist *list = &s->list;
    if (list->count + BLOCK_ROWS > list->capacity && !sweep_make_room(rules, list)) return;
    const bool by_id = rules->rule >= PAIR_LATER;
    const float cutoff = list->cutoff;
    uint32_t count = list->count;
    for (unsigned mask = hit->mask; mask; mask &= mask - 1) {
        uint32_t lane = (uint32_t)__builtin_ctz(mask), member = hit->block * BLOCK_ROWS + lane;
        if (b->picks) member = b->picks[member];
        list->keys[count] = hit->keys[lane];
        list->places[count] = b->first_place + member;
        count += hit->keys[lane] <= cutoff && (!by_id || pair_allowed(rules->rule, s->id, b->ids[member]));
    }
    list->count = count;
}

void sweep_bucket(sweep_space *space, const sweep_rules *rules, const bucket *b, seeker *seekers,
                  const uint32_t *visits, size_t count)
{
    const scan_kernels *kernel = kernels()->scan;
    const size_t stride = b->tile.stride;
    for (size_t first = 0; first < count; first += SCAN_VISITORS) {
        scan_visitor visitors[SCAN_VISITORS];
        size_t group = min_size(count - first, SCAN_VISITORS);
        for (size_t v = 0; v < group; v++) {
            const seeker *s = &seekers[visits[first + v]];
            scan_visitor *visitor = &visitors[v];
            kernel->prepare(s->point, s->step, b->centre, stride, space->values + v * stride, visitor);
            /* The scan subtracts 1.5 x sum from the dot product, and a member's scale is proportional to |r|.
             */
            if (rules->optimism > 0)
                visitor->sum -=
                    ceilf(rules->optimism * CODE_NOISE * sqrtf(visitor->base) / (1.5F * visitor->step));
            visitor->base += s->shift;
            visitor->tail = s->tail;
            visitor->cutoff = s->list.cutoff;
        }
        for (size_t v = first + group; v < min_size(count, first + group + SCAN_VISITORS); v++) {
            const char *point = seekers[visits[v]].point;
            for (size_t line = 0; line <= stride * sizeof(int16_t); line += 64)
                __builtin_prefetch(point + line);
        }
        size_t found = kernel->scan(&b->tile, visitors, group, space->hits);
        for (size_t i = 0; i < found; i++)
            take_hit(rules, b, &space->hits[i], &seekers[visits[first + space->hits[i].visitor]]);
    }
}

dibit_status itinerary_make(itinerary *it, const seeker *seekers, size_t count, uint32_t first_bucket,
                            uint32_t bucket_count)
{
    const size_t lists = (size_t)ITINERARY_PASSES * bucket_count;
    it->first_bucket = first_bucket;
    it->bucket_count = bucket_count;
    uint32_t *starts = buffer_resize(&it->starts, (lists + 2) * sizeof *starts);
    if (!starts) return out_of_memory();
    memset(starts, 0, it->starts.size);

    /* Counts stand two places late, so that filling turns them into the starts. */
    for (size_t i = 0; i < count; i++)
        for (size_t p = 0; p < seekers[i].probe_count; p++)
            starts[(p ? bucket_count : 0) + seekers[i].probes[p] - first_bucket + 2]++;
    for (size_t list = 2; list < lists + 2; list++) starts[list] += starts[list - 1];
    uint32_t *visits = buffer_resize(&it->visits, starts[lists + 1] * sizeof *visits);
    if (!visits) return out_of_memory();
    for (size_t i = 0; i < count; i++) {
        const uint32_t *probes = seekers[i].probes;
        for (size_t p = 0, end = seekers[i].probe_count; p < end; p++)
            visits[starts[(p ? bucket_count : 0) + probes[p] - first_bucket + 1]++] = (uint32_t)i;
    }
    return DIBIT_OK;
}

void itinerary_free(itinerary *it)
{
    buffer_free(&it->starts);
    buffer_free(&it->visits);
}
