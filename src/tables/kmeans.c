#include "tables/kmeans.h"

#include <omp.h>
#include <string.h>
#include <xxhash.h>

#include "coding/gaussian.h"
#include "kernels/kernels.h"
#include "tables/shortlist.h"

enum { ITERATIONS = 8, BATCH = 48 };

void centre_set_init(centre_set *set, size_t count, size_t stride, pool *memory)
{
    *set = (centre_set){.count = count, .columns = round_up(count, 32), .stride = stride};
    set->panels = pool_take(memory, set->columns * stride, sizeof(float));
    set->halves = pool_take(memory, count, sizeof(float));
}

void centre_set_fill(centre_set *set, const float *centres)
{
    for (size_t c = 0; c < set->count; c++) {
        const float *centre = centres + c * set->stride;
        for (size_t d = 0; d < set->stride; d++) set->panels[panel_place(d, c, set->stride)] = centre[d];
        set->halves[c] = kernels()->dense->dot(centre, centre, set->stride) / 2;
    }
}

static uint32_t best_of(const centre_set *set, float *dots)
{
    float best = -INFINITY;
#pragma omp simd reduction(max : best)
    for (size_t c = 0; c < set->count; c++) {
        dots[c] -= set->halves[c];
        best = best > dots[c] ? best : dots[c];
    }
    uint32_t c = 0;
    while (c + 1 < set->count && dots[c] != best) c++;
    return c;
}

dibit_status nearest_centres(const centre_set *set, const float *points, size_t count, int threads,
                             uint32_t *nearest)
{
    pool memory = {0};
    float *all_dots = pool_take(&memory, (size_t)threads * BATCH * set->columns, sizeof(float));
    if (memory.failed) return out_of_memory();
#pragma omp parallel for num_threads(threads) if (threads > 1)
    for (size_t first = 0; first < count; first += BATCH) {
        float *dots = all_dots + (size_t)omp_get_thread_num() * BATCH * set->columns;
        size_t batch = min_size(BATCH, count - first);
        kernels()->dense->multiply(points + first * set->stride, batch, set->stride, set->panels,
                                   set->columns, dots);
        for (size_t i = 0; i < batch; i++) nearest[first + i] = best_of(set, dots + i * set->columns);
    }
    pool_free(&memory);
    return DIBIT_OK;
}

dibit_status drop_copies(float *points, size_t *count, size_t stride)
{
    pool memory = {0};
    const size_t slots = 2 * *count + 1, bytes = stride * sizeof *points;
    uint64_t *seen = pool_take(&memory, slots, sizeof *seen);
    if (memory.failed) return out_of_memory();
    size_t kept = 0;
    for (size_t i = 0; i < *count; i++) {
        uint64_t hash = XXH3_64bits(points + i * stride, bytes) | 1, slot = hash % slots;
        while (seen[slot] && seen[slot] != hash) slot = (slot + 1) % slots;
        if (!seen[slot]) memmove(points + kept++ * stride, points + i * stride, bytes);
        seen[slot] = hash;
    }
    *count = kept;
    pool_free(&memory);
    return DIBIT_OK;
}

static void find_mean(const float *points, size_t count, size_t stride, float *restrict mean)
{
    memset(mean, 0, stride * sizeof *mean);
    for (size_t i = 0; i < count; i++)
        for (size_t d = 0; d < stride; d++) mean[d] += points[i * stride + d];
    for (size_t d = 0; d < stride; d++) mean[d] /= (float)count;
}

static void shift(float *points, size_t count, size_t stride, const float *restrict by, float sign)
{
    for (size_t i = 0; i < count; i++)
        for (size_t d = 0; d < stride; d++) points[i * stride + d] += sign * by[d];
}

static void move_centres(const float *points, size_t count, const centre_set *set, const uint32_t *nearest,
                         uint32_t *sizes, float *restrict centres)
{
    const size_t stride = set->stride;
    memset(sizes, 0, set->count * sizeof *sizes);
    for (size_t i = 0; i < count; i++) {
        float *centre = centres + nearest[i] * stride;
        if (!sizes[nearest[i]]++) memset(centre, 0, stride * sizeof *centre);
        for (size_t d = 0; d < stride; d++) centre[d] += points[i * stride + d];
    }
    for (size_t c = 0; c < set->count; c++) {
        float share = sizes[c] ? 1 / (float)sizes[c] : 1;
        for (size_t d = 0; d < stride; d++) centres[c * stride + d] *= share;
    }
}

/* Moves each centre with few points next to the centre with the most, so that cells come out of similar size.
 */
static void split_largest(const float *points, size_t count, const centre_set *set, const uint32_t *nearest,
                          uint32_t *sizes, float *centres)
{
    const size_t stride = set->stride, few = count / max_size(set->count, 1) / 4;
    for (size_t c = 0, point = 0; c < set->count; c++) {
        if (sizes[c] > few) continue;
        size_t largest = 0;
        for (size_t other = 0; other < set->count; other++)
            if (sizes[other] > sizes[largest]) largest = other;
        if (sizes[largest] <= 2 * few + 1) return;
        do point = (point + 1) % count;
        while (nearest[point] != largest);
        for (size_t d = 0; d < stride; d++) {
            float nudge = (points[point * stride + d] - centres[largest * stride + d]) / 64;
            centres[c * stride + d] = centres[largest * stride + d] + nudge;
            centres[largest * stride + d] -= nudge;
        }
        sizes[largest] /= 2;
    }
}

dibit_status kmeans(float *points, size_t count, size_t stride, size_t centre_count, uint64_t seed,
                    int threads, float *centres, double *error)
{
    pool memory = {0};
    centre_set set;
    centre_set_init(&set, centre_count, stride, &memory);
    uint32_t *nearest = pool_take(&memory, count, sizeof *nearest),
             *sizes = pool_take(&memory, centre_count, sizeof *sizes);
    float *mean = pool_take(&memory, stride, sizeof *mean);
    dibit_status status = pool_status(&memory);
    if (status == DIBIT_OK) {
        /* Distances come from dot products, which are precise only near the origin. */
        find_mean(points, count, stride, mean);
        shift(points, count, stride, mean, -1);
        for (size_t c = 0; c < centre_count; c++)
            memcpy(centres + c * stride,
                   points + sample_id(seed, STREAM_CENTRES, count, centre_count, c) * stride,
                   stride * sizeof *centres);
    }
    for (int iteration = 0; iteration < ITERATIONS && status == DIBIT_OK; iteration++) {
        centre_set_fill(&set, centres);
        status = nearest_centres(&set, points, count, threads, nearest);
        move_centres(points, count, &set, nearest, sizes, centres);
        if (iteration < ITERATIONS - 3) split_largest(points, count, &set, nearest, sizes, centres);
    }
    if (status == DIBIT_OK) {
        for (size_t i = 0; i < count; i++)
            *error += kernels()->dense->squared_distance(points + i * stride, centres + nearest[i] * stride,
                                                         stride);
        shift(centres, centre_count, stride, mean, 1);
    }
    pool_free(&memory);
    return status;
}

typedef struct {
    size_t stride;
    float *mean, *axis, *sorted;
    neighbor *order;
} ordering;

/* Sorts the centres along their principal axis, found by power iteration. */
static void sort_along_axis(ordering *o, float *centres, size_t count)
{
    const size_t stride = o->stride;
    const dense_kernels *dense = kernels()->dense;
    find_mean(centres, count, stride, o->mean);
    memcpy(o->sorted, centres, count * stride * sizeof *centres);
    shift(o->sorted, count, stride, o->mean, -1);
    for (size_t i = 0; i < count; i++) o->order[i] = (neighbor){.id = i, .key = i == 0};
    for (int iteration = 0; iteration < 12; iteration++) {
        float largest = SMALLEST_SPREAD;
        for (size_t i = 0; i < count; i++) largest = fmaxf(largest, fabsf(o->order[i].key));
        memset(o->axis, 0, stride * sizeof *o->axis);
        for (size_t i = 0; i < count; i++)
            shift(o->axis, 1, stride, o->sorted + i * stride, o->order[i].key / largest);
        for (size_t i = 0; i < count; i++)
            o->order[i].key = dense->dot(o->axis, o->sorted + i * stride, stride);
    }
    neighbors_keep_best(o->order, count, 0);
    for (size_t i = 0; i < count; i++)
        memcpy(o->sorted + i * stride, centres + o->order[i].id * stride, stride * sizeof *centres);
    memcpy(centres, o->sorted, count * stride * sizeof *centres);
}

dibit_status order_centres(float *centres, size_t count, size_t stride)
{
    pool memory = {0};
    ordering o = {.stride = stride};
    o.mean = pool_take(&memory, stride, sizeof(float));
    o.axis = pool_take(&memory, stride, sizeof(float));
    o.sorted = pool_take(&memory, count * stride, sizeof(float));
    o.order = pool_take(&memory, count, sizeof(neighbor));
    dibit_status status = pool_status(&memory);
    for (size_t parts = 1; 2 * parts < count && status == DIBIT_OK; parts *= 2)
        for (size_t part = 0; part < parts; part++) {
            size_t first = count * part / parts;
            sort_along_axis(&o, centres + first * stride, count * (part + 1) / parts - first);
        }
    pool_free(&memory);
    return status;
}
