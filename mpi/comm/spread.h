/* An array spread over the ranks, each of which keeps one run of it on a shelf. Any rank can read any item,
 * and send it a change. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_SPREAD_H
#define DIBIT_MPI_SPREAD_H

#include "base/shelf.h"
#include "job/job.h"

/* Starts as {0}. */
typedef struct {
    team *team;
    int threads;
    uint64_t count, share, first; /* of all items; for each rank but the last ones; this rank's first */
    uint64_t step_bytes;          /* what a rank should send in one exchange */
    shelf own;
    exchange post;
    buffer indices, bodies, cursors;
} spread;

/* The most memory that exchanges take, for each byte of a step and each rank. */
enum { SPREAD_STEP_COPIES = 4 };

dibit_status spread_open(const job *j, uint64_t count, size_t item_bytes, bool spilled, uint64_t step_bytes,
                         spread *s);
/* Local. Frees what exchanges keep between them. */
void spread_release(spread *s);
/* Local. */
void spread_close(spread *s);

/* Copies `bytes` from `offset` of each of the items indices[0..count) to `out`. The ranks agree on `status`
 * first. */
dibit_status spread_fetch(spread *s, dibit_status status, const uint64_t *indices, size_t count,
                          size_t offset, size_t bytes, void *out);

/* Local. Starts a change to an item, and returns its body to fill, or NULL without memory. `bytes` is a
 * multiple of 8. */
static inline void *spread_change(spread *s, uint64_t index, size_t bytes)
{
    const uint64_t rank = index - s->first < s->share ? (uint64_t)s->team->rank : index / s->share;
    buffer *out = &s->post.out[rank];
    const size_t size = sizeof(uint64_t) + bytes;
    uint64_t *made = out->size + size <= out->capacity ? (uint64_t *)(out->data + (out->size += size) - size)
                                                       : buffer_extend(out, size);
    if (!made) return NULL;
    *made = index - rank * s->share;
    return made + 1;
}

typedef struct {
    void (*apply)(const void *context, void *item, const void *body);
    const void *context;
    size_t body_bytes;
    size_t offset, bytes; /* the part of an item that it looks at first */
} spread_editor;

/* Makes the changes started since the last call, in any order. The ranks agree on `status` first. */
dibit_status spread_deliver(spread *s, dibit_status status, const spread_editor *editor);

#endif
