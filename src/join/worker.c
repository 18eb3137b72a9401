#include "join/worker.h"

void *worker_take(join_worker *w, buffer *b, size_t count, size_t item_bytes)
{
    uint8_t *start = buffer_resize(b, count * item_bytes + 64);
    if (!start) w->status = out_of_memory();
    return start ? start + -(uintptr_t)start % 64 : NULL;
}

bool open_task(join_worker *w, const bucket_task *task, row_set *set)
{
    const join_space *s = w->rules->space;
    const bool has_codes = w->store->sides[MEMBERS].codes, unpacks = has_codes && s->bits != 8;
    set_row *rows = worker_take(w, &w->rows, task->count, sizeof *rows);
    const tile_point **points = worker_take(w, &w->points[0], task->count, sizeof(tile_point *));
    uint8_t *values = worker_take(w, &w->values[0], unpacks ? task->count : 0, point_bytes(s->stride));
    if (!rows || !points || !values) return false;
    w->task = *task;
    for (join_side side = 0; side < SIDES && w->store->sides[MEMBERS].rows; side++)
        w->row_bytes[side] = whole_row_bytes(s, side);
    for (uint32_t i = 0; i < task->count; i++) {
        const side_store *store = &w->store->sides[member_side(w, i)];
        rows[i] = (set_row){i, (uint32_t)store_slot(store, task->members[i] >> 1), i};
        if (!has_codes) continue;
        points[i] = (const tile_point *)(store->codes + rows[i].slot * code_bytes(s));
        if (unpacks)
            points[i] = code_point(s, (const uint8_t *)points[i],
                                   (tile_point *)(values + i * point_bytes(s->stride)));
    }
    *set = (row_set){.rows = rows,
                     .points = has_codes ? points : NULL,
                     .count = task->count,
                     .split = task->split,
                     .asking = task->count,
                     .stride = s->stride};
    return true;
}

void worker_free(join_worker *w)
{
    buffer *buffers[] = {&w->rows,  &w->parents, &w->tile, &w->spare,  &w->scoring,
                         &w->found, &w->cutoffs, &w->tags, &w->waiting};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
    for (size_t frame = 0; frame < MOST_FRAMES; frame++) {
        division *d = &w->divisions[frame];
        buffer *own[] = {&w->values[frame], &w->points[frame], &d->centres.centres, &d->leaves,
                         &d->starts,        &d->places,        &d->leaf_rows,       &d->leaf_points};
        for (size_t i = 0; i < sizeof own / sizeof(buffer *); i++) buffer_free(own[i]);
    }
}
