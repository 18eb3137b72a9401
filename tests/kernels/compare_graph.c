#include "base/sizes.h"
#include "harness.h"

/* A sorted list of `filled` links, to every other position, just before a random point. */
static node_point *random_node(size_t width, size_t filled, size_t stride, bool extreme)
{
    node_link *list = random_bytes(width * sizeof *list + sizeof(node_point) + stride);
    node_point *point = (node_point *)(list + width);
    int8_t *values = (int8_t *)(point + 1);
    *point = (node_point){.step = 0.01F + fabsf(random_normal()) / 100, .tail = fabsf(random_normal())};
    for (size_t d = 0; d < stride; d++) {
        values[d] = (int8_t)(extreme ? NODE_RANGE : (int)(random_bits() % (2 * NODE_RANGE + 1)) - NODE_RANGE);
        point->sum += values[d];
        point->square += (float)(values[d] * values[d]) * point->step * point->step;
    }
    for (size_t i = 0; i < width; i++)
        list[i] = i < filled ? (node_link)(i / 2) << MARK_BITS | i << 2 | (random_bits() & 1) : NO_LINK;
    return point;
}

static void compare_pairs(const graph_kernels *graph, size_t fresh, size_t count, size_t stride, size_t width)
{
    const size_t pitch = round_up(count, NODE_BLOCK);
    const node_point **points = random_bytes(count * sizeof(node_point *));
    uint64_t *marks = random_bytes(count * sizeof *marks);
    for (size_t i = 0; i < count; i++) {
        points[i] = random_node(width, width - random_bits() % 4 / 3, stride, i % 7 == 1);
        marks[i] = i << 1 | 1;
    }
    uint32_t *keys[2], *offers[2];
    size_t found[2];
    for (int side = 0; side < 2; side++) {
        keys[side] = random_bytes(pitch * pitch * sizeof **keys);
        (side ? graph : &graph_scalar)
            ->pair_keys(points, fresh, count, stride, random_bytes(pair_space_bytes(count, stride)),
                        keys[side], pitch);
    }
    for (size_t a = 0; a < count; a++)
        expect_same("pair_keys", count, keys[0] + a * pitch, keys[1] + a * pitch,
                    (a < fresh ? count : fresh) * sizeof **keys);

    /* Keys that often make a link of the list, tie with its last, or exceed it. */
    for (size_t i = 0; i < pitch * pitch; i++)
        keys[0][i] = (uint32_t)(random_bits() % 2 ? i % pitch / 4 : random_bits() % width);
    for (int side = 0; side < 2; side++) {
        offers[side] = random_bytes(pitch * pitch * sizeof **offers);
        found[side] = (side ? graph : &graph_scalar)
                          ->new_links(points, marks, fresh, count, width, keys[0], pitch, offers[side]);
    }
    expect_equal("new_links' count", count, (double)found[0], (double)found[1]);
    expect_same("new_links", count, offers[0], offers[1], found[0] * sizeof **offers);
    release_arrays();
}

static void compare_insert(const graph_kernels *graph, size_t width)
{
    node_link *expected = random_bytes(width * sizeof *expected), *got = random_bytes(width * sizeof *got);
    for (size_t i = 0; i < width; i++) expected[i] = got[i] = NO_LINK;
    for (size_t i = 0; i < 6 * width; i++) {
        const node_link link =
            (random_bits() % width << MARK_BITS) | (random_bits() % 2 << 35) | random_bits() % 4;
        graph_scalar.insert(expected, width, link);
        graph->insert(got, width, link);
        expect_same("insert", width, expected, got, width * sizeof *got);
    }
    release_arrays();
}

void compare_graphs(const graph_kernels *graph)
{
    const size_t counts[] = {1, 2, 5, 8, 15, 16, 17, 31, 36, 49, 70}, strides[] = {32, 96, 512},
                 widths[] = {8, 24, 40};
    for (size_t i = 0; i < COUNT(counts); i++)
        for (size_t fresh = 0; fresh <= counts[i]; fresh += 1 + fresh / 20 * 4)
            compare_pairs(graph, fresh, counts[i], strides[(i + fresh) % COUNT(strides)],
                          widths[fresh / 2 % COUNT(widths)]);
    for (size_t i = 0; i < COUNT(widths); i++) compare_insert(graph, widths[i]);
}
