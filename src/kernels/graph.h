/* Kernels for growing a neighbour graph: all pairs of a few nodes, and sorted lists of links. */
#ifndef DIBIT_KERNELS_GRAPH_H
#define DIBIT_KERNELS_GRAPH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    NODE_RANGE = 63, /* the largest magnitude of a node's value */
    NODE_BLOCK = 16, /* the sides of a table of keys are padded to this */
    LINK_BLOCK = 8,  /* a list's width is a multiple of this */
    KEY_SHIFT = 7,   /* the bits that a key drops from its float */
    MARK_BITS = 39
};

/* A row as a point of small integers; int8_t [stride] follow. */
typedef struct {
    float step;   /* what one unit of a value stands for */
    float square; /* of the point's length and of its tail */
    float tail;
    int32_t sum; /* of the values */
} node_point;

/* From the top: a zero bit, a 24-bit key, and a mark. The mark is a row's position and then a bit that is set
 * while the link is fresh. So links sort as integers, by key and then by position. */
typedef uint64_t node_link;

#define NO_LINK ((node_link)INT64_MAX)
#define NO_KEY ((uint32_t)INT32_MAX) /* above any link's */
#define MOST_NODES (((uint64_t)1 << (MARK_BITS - 1)) - 1)

static inline uint64_t link_mark(node_link link)
{
    return link & (((uint64_t)1 << MARK_BITS) - 1);
}

static inline uint64_t link_position(node_link link)
{
    return link_mark(link) >> 1;
}

/* The same link, no longer fresh. Only NO_LINK carries into the top bit, and stays as it is. */
static inline node_link link_aged(node_link link)
{
    return link & (~(node_link)1 | (link + 1) >> 63);
}

static inline node_link *list_of(const node_point *point, size_t width)
{
    return (node_link *)point - width;
}

static inline node_link offered_link(const uint32_t *keys, size_t pitch, const uint64_t *marks,
                                     uint32_t offer)
{
    return (node_link)keys[(offer >> 16) * pitch + (offer & UINT16_MAX)] << MARK_BITS |
           marks[offer & UINT16_MAX];
}

static inline size_t pair_space_bytes(size_t count, size_t stride)
{
    return (count + NODE_BLOCK) * (sizeof(node_point) + stride);
}

typedef struct {
    /* Sets keys[a][b] wherever a or b is among the first `fresh` of `count` points, and may write the rest of
     * a square of side `pitch`, a multiple of NODE_BLOCK. With dot = the integer sum of products, each line
     * one operation, and every one the same for b and a:
     *     partial = fma(-a's tail, b's tail, a's square + b's square)
     *     squared = fma((-2 x a's step) x b's step, dot, partial)
     * The key is the float's bits without the last KEY_SHIFT, or 0 for a negative one. */
    void (*pair_keys)(const node_point *const *points, size_t fresh, size_t count, size_t stride, void *space,
                      uint32_t *keys, size_t pitch);
    /* Puts a link in its place in a sorted list, which drops its last, unless it is there already, fresh or
     * not. */
    void (*insert)(node_link *list, size_t width, node_link link);
    /* Of the pairs (a, b) that pair_keys scored, lists as a << 16 | b, in order, those where b's link is not
     * in a's list and its key is no more than the last one's there. A list ends where its point begins, and
     * the marks are fresh. `offers` has room for pitch x pitch. Returns their number. */
    size_t (*new_links)(const node_point *const *points, const uint64_t *marks, size_t fresh, size_t count,
                        size_t width, const uint32_t *keys, size_t pitch, uint32_t *offers);
} graph_kernels;

/* The NEON set uses the scalar versions. */
extern const graph_kernels graph_scalar, graph_avx2, graph_avx512bw;

#endif
