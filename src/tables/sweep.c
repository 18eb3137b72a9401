#include "tables/sweep.h"

#include <stdlib.h>
#include <string.h>

#include "coding/record.h"
#include "kernels/kernels.h"

void sweep_space_init(sweep_space *space, size_t stride, size_t most_blocks, pool *memory)
{
    space->values = pool_take(memory, coarse_space_bytes(stride), 1);
    space->hits = pool_take(memory, SCAN_QUERIES * most_blocks, sizeof *space->hits);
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

static void prepare_queries(sweep_space *space, const sweep_rules *rules, const cell_tile *b,
                            routed_query *const *group, size_t count, scan_query *prepared)
{
    const scan_kernels *kernel = kernels()->scan;
    const size_t stride = b->tile.stride;
    scan_point points[SCAN_QUERIES];
    for (size_t v = 0; v < count; v++) points[v] = (scan_point){group[v]->point, group[v]->step};
    if (b->tile.top_level == 3)
        kernel->prepare_coarse(points, count, b->centre, stride, space->values, prepared);
    for (size_t v = 0; v < count; v++) {
        scan_query *query = &prepared[v];
        if (b->tile.top_level != 3)
            kernel->prepare(points[v].values, points[v].step, b->centre, stride, space->values + v * stride,
                            query);
        /* The scan subtracts 1.5 x sum from the dot product, and a member's scale is proportional to |r|. */
        if (rules->error_margin > 0)
            query->sum -= (float)(int32_t)(rules->error_margin * CODE_NOISE * sqrtf(query->base) /
                                               (1.5F * query->step) +
                                           1);
        query->base += group[v]->shift;
        query->tail = group[v]->tail;
        query->cutoff = group[v]->list.cutoff;
    }
}

static void mask_by_rules(const sweep_rules *rules, const cell_tile *b, routed_query *const *group,
                          scan_hit *hits, size_t count)
{
    for (scan_hit *hit = hits; hit < hits + count; hit++) {
        for (unsigned mask = hit->mask; mask; mask &= mask - 1) {
            size_t lane = (size_t)__builtin_ctz(mask);
            const size_t member = (size_t)hit->block * BLOCK_ROWS + lane;
            const routed_query *s = group[hit->query];
            const bool allowed =
                (rules->rule < PAIR_LATER || pair_allowed(rules->rule, s->id, b->ids[member])) &&
                (!rules->match || labels_match(rules->match, s->label, b->labels[member]));
            hit->mask ^= (uint16_t)(!allowed << lane);
        }
    }
}

void sweep_bucket(sweep_space *space, const sweep_rules *rules, const cell_tile *b, routed_query *queries,
                  const uint32_t *indexes, size_t count)
{
    const kernel_set *kernel = kernels();
    for (size_t first = 0; first < count; first += SCAN_QUERIES) {
        routed_query *group[SCAN_QUERIES];
        shortlist *lists[SCAN_QUERIES];
        scan_query prepared[SCAN_QUERIES];
        const size_t size = min_size(count - first, SCAN_QUERIES), next = first + size;
        for (size_t v = 0; v < size; v++) {
            group[v] = &queries[indexes[first + v]];
            lists[v] = &group[v]->list;
            if (!lists[v]->keys) continue;
            __builtin_prefetch(lists[v]->keys + lists[v]->count);
            __builtin_prefetch(lists[v]->places + lists[v]->count);
        }
        prepare_queries(space, rules, b, group, size, prepared);
        for (size_t v = next; v < min_size(count, next + SCAN_QUERIES); v++) {
            const char *point = queries[indexes[v]].point;
            for (size_t line = 0; line <= b->tile.stride * sizeof(int16_t); line += 64)
                __builtin_prefetch(point + line);
            if (v + SCAN_QUERIES < count) __builtin_prefetch(&queries[indexes[v + SCAN_QUERIES]]);
        }

        const size_t found = kernel->scan->scan(&b->tile, prepared, size, space->hits);
        if (rules->rule >= PAIR_LATER || rules->match) mask_by_rules(rules, b, group, space->hits, found);
        for (size_t done = 0; done < found;) {
            done += kernel->select->collect(space->hits + done, found - done, b->places, lists);
            if (done < found && !sweep_make_room(rules, lists[space->hits[done].query])) done++;
        }
    }
}

dibit_status cell_queries_make(cell_queries *it, const routed_query *queries, size_t count, bool fixed,
                               uint32_t first_bucket, uint32_t bucket_count)
{
    const size_t lists = (size_t)SWEEP_PASSES * bucket_count;
    it->first_bucket = first_bucket;
    it->bucket_count = bucket_count;
    uint32_t *starts = buffer_resize(&it->starts, (lists + 2) * sizeof *starts);
    if (!starts) return out_of_memory();
    memset(starts, 0, it->starts.size);

    /* Counts stand two places late, so that filling turns them into the starts. Empty cells at either end lie
     * outside the range. */
    for (size_t i = 0; i < count; i++)
        for (size_t p = 0; p < queries[i].probe_count; p++)
            if (queries[i].probes[p] - first_bucket < bucket_count)
                starts[(p || fixed ? bucket_count : 0) + queries[i].probes[p] - first_bucket + 2]++;
    for (size_t list = 2; list < lists + 2; list++) starts[list] += starts[list - 1];
    uint32_t *indexes = buffer_resize(&it->indexes, starts[lists + 1] * sizeof *indexes);
    if (!indexes) return out_of_memory();
    for (size_t i = 0; i < count; i++) {
        const uint32_t *probes = queries[i].probes;
        for (size_t p = 0, end = queries[i].probe_count; p < end; p++)
            if (probes[p] - first_bucket < bucket_count)
                indexes[starts[(p || fixed ? bucket_count : 0) + probes[p] - first_bucket + 1]++] =
                    (uint32_t)i;
    }
    return DIBIT_OK;
}

void cell_queries_free(cell_queries *it)
{
    buffer_free(&it->starts);
    buffer_free(&it->indexes);
}
