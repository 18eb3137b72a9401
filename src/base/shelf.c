#include "base/shelf.h"

#include <string.h>
#include <unistd.h>

#include "base/files.h"
#include "base/parallel.h"
#include "base/spool.h"

enum { BLOCK_BYTES = 64 << 10, PREFETCH_AHEAD = 8, VISITS_FOR_THREADS = 2048, THREAD_RUN = 64 };

dibit_status shelf_open(shelf *s, size_t count, size_t item_bytes, const char *folder)
{
    *s = (shelf){.count = count, .item_bytes = item_bytes, .folder = folder};
    if (!folder) {
        s->items = pool_take(&s->memory, count, item_bytes);
        return pool_status(&s->memory);
    }
    dibit_status status = scratch_open(folder, &s->fd);
    s->has_file = status == DIBIT_OK;
    if (s->has_file && ftruncate(s->fd, (off_t)(count * item_bytes)) != 0)
        status = fail_on_file(folder, "write");
    return status == DIBIT_OK ? DIBIT_OK : fail_on_scratch();
}

void shelf_close(shelf *s)
{
    if (s->has_file) close(s->fd);
    buffer_free(&s->window);
    buffer_free(&s->order);
    buffer_free(&s->starts);
    pool_free(&s->memory);
    *s = (shelf){0};
}

dibit_status shelf_get(shelf *s, size_t first, size_t count, void **items)
{
    *items = s->items ? s->items + first * s->item_bytes : buffer_resize(&s->window, count * s->item_bytes);
    if (!*items) return out_of_memory();
    if (s->items ||
        file_read(s->fd, s->folder, first * s->item_bytes, *items, count * s->item_bytes) == DIBIT_OK)
        return DIBIT_OK;
    fail_on_scratch();
    return DIBIT_FAILED;
}

dibit_status shelf_put(shelf *s, size_t first, size_t count)
{
    if (s->items || file_write(s->fd, s->folder, first * s->item_bytes, s->window.data,
                               count * s->item_bytes) == DIBIT_OK)
        return DIBIT_OK;
    return fail_on_scratch();
}

static void visit_range(const shelf *s, const uint32_t *indices, size_t first, size_t end,
                        const shelf_visitor *v)
{
    for (size_t i = first; i < end; i++) {
        if (i + PREFETCH_AHEAD < end) {
            const uint8_t *later = s->items + indices[i + PREFETCH_AHEAD] * s->item_bytes + v->offset;
            for (size_t line = 0; line < v->bytes; line += 64) __builtin_prefetch(later + line);
        }
        v->visit(v->context, i, s->items + indices[i] * s->item_bytes);
    }
}

/* Readers share out the visits, and writers the items. */
static void visit_in_threads(const shelf *s, const uint32_t *indices, size_t count, const shelf_visitor *v)
{
#pragma omp parallel num_threads(v->threads)
    {
        const uint32_t thread = (uint32_t)omp_get_thread_num(), threads = (uint32_t)omp_get_num_threads();
        if (!v->writes)
            visit_range(s, indices, share_start(count, thread, threads),
                        share_start(count, thread + 1, threads), v);
        for (size_t i = 0; i < count && v->writes;) {
            size_t own[THREAD_RUN], taken = 0;
            for (; i < count && taken < THREAD_RUN; i++) {
                own[taken] = i;
                taken += (uint64_t)(indices[i] / 16 * 2654435761U) * threads >> 32 == thread;
            }
            for (size_t j = 0; j < taken; j++)
                __builtin_prefetch(s->items + indices[own[j]] * s->item_bytes + v->offset);
            for (size_t j = 0; j < taken; j++)
                v->visit(v->context, own[j], s->items + indices[own[j]] * s->item_bytes);
        }
    }
}

/* Reads the span of the file that the visits order[0..count) reach. */
static dibit_status visit_block(shelf *s, const uint32_t *indices, const uint32_t *order, size_t count,
                                const shelf_visitor *v)
{
    size_t first = SIZE_MAX, last = 0;
    for (size_t i = 0; i < count; i++) {
        first = min_size(first, indices[order[i]]);
        last = max_size(last, indices[order[i]]);
    }
    void *items;
    dibit_status status = shelf_get(s, first, last + 1 - first, &items);
    if (status != DIBIT_OK) return status;
    for (size_t i = 0; i < count; i++)
        v->visit(v->context, order[i], (uint8_t *)items + (indices[order[i]] - first) * s->item_bytes);
    return v->writes ? shelf_put(s, first, last + 1 - first) : DIBIT_OK;
}

static dibit_status visit_by_blocks(shelf *s, const uint32_t *indices, size_t count, const shelf_visitor *v)
{
    const uint32_t block = (uint32_t)(BLOCK_BYTES / s->item_bytes + 1);
    const size_t blocks = divide_up(s->count, block);
    uint32_t *starts = buffer_resize(&s->starts, (blocks + 2) * sizeof *starts),
             *order = buffer_resize(&s->order, count * sizeof *order);
    if (!starts || !order) return out_of_memory();
    memset(starts, 0, s->starts.size);
    /* Counts stand two places late, so that filling turns them into the starts. */
    for (size_t i = 0; i < count; i++) starts[indices[i] / block + 2]++;
    for (size_t b = 2; b < blocks + 2; b++) starts[b] += starts[b - 1];
    for (size_t i = 0; i < count; i++) order[starts[indices[i] / block + 1]++] = (uint32_t)i;
    dibit_status status = DIBIT_OK;
    for (size_t b = 0; b < blocks && status == DIBIT_OK; b++)
        if (starts[b] < starts[b + 1])
            status = visit_block(s, indices, order + starts[b], starts[b + 1] - starts[b], v);
    return status;
}

dibit_status shelf_visit(shelf *s, const uint32_t *indices, size_t count, const shelf_visitor *visitor)
{
    if (!s->items) return count ? visit_by_blocks(s, indices, count, visitor) : DIBIT_OK;
    if (visitor->threads > 1 && count >= VISITS_FOR_THREADS)
        visit_in_threads(s, indices, count, visitor);
    else
        visit_range(s, indices, 0, count, visitor);
    return DIBIT_OK;
}
