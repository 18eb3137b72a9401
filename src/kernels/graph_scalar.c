#include <math.h>
#include <string.h>

#include "kernels/graph.h"

static uint32_t key_of(const node_point *a, const node_point *b, size_t stride)
{
    const int8_t *first = (const int8_t *)(a + 1), *second = (const int8_t *)(b + 1);
    int32_t dot = 0, bits;
    for (size_t d = 0; d < stride; d++) dot += first[d] * second[d];
    const float partial = fmaf(-a->tail, b->tail, a->square + b->square),
                squared = fmaf(-2 * a->step * b->step, (float)dot, partial);
    memcpy(&bits, &squared, sizeof bits);
    return bits < 0 ? 0 : (uint32_t)bits >> KEY_SHIFT;
}

static void pair_keys(const node_point *const *points, size_t fresh, size_t count, size_t stride, void *space,
                      uint32_t *keys, size_t pitch)
{
    (void)space;
    for (size_t a = 0; a < fresh; a++)
        for (size_t b = a; b < count; b++)
            keys[a * pitch + b] = keys[b * pitch + a] = key_of(points[a], points[b], stride);
}

static bool holds(const node_link *list, size_t width, node_link link)
{
    bool held = false;
    for (size_t i = 0; i < width; i++) held |= (list[i] | 1) == (link | 1);
    return held;
}

static void insert(node_link *list, size_t width, node_link link)
{
    if (link > list[width - 1] || holds(list, width, link)) return;
    size_t place = width - 1;
    for (; place && list[place - 1] > link; place--) list[place] = list[place - 1];
    list[place] = link;
}

static size_t new_links(const node_point *const *points, const uint64_t *marks, size_t fresh, size_t count,
                        size_t width, const uint32_t *keys, size_t pitch, uint32_t *offers)
{
    size_t found = 0;
    for (size_t a = 0; a < count; a++) {
        const node_link *list = list_of(points[a], width);
        for (size_t b = 0; b < (a < fresh ? count : fresh); b++) {
            const uint32_t offer = offers[found] = (uint32_t)(a << 16 | b);
            found += keys[a * pitch + b] <= list[width - 1] >> MARK_BITS &&
                     !holds(list, width, offered_link(keys, pitch, marks, offer));
        }
    }
    return found;
}

const graph_kernels graph_scalar = {pair_keys, insert, new_links};
