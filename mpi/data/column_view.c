/* Columns that are made of other things. */
#include <stdlib.h>

#include "data/column.h"

dibit_status column_add_held(column *c, const row_source *source, uint64_t skip, uint64_t count)
{
    buffer counts = {0};
    dibit_status status = team_concatenate(c->team, &count, sizeof count, &counts);
    for (int rank = 0; rank < c->team->size && status == DIBIT_OK; rank++) {
        column_piece piece = {.count = ((const uint64_t *)counts.data)[rank], .holder = rank, .skip = skip};
        if (rank == c->team->rank) piece.source = (row_source){source->state, source->read, NULL};
        if (piece.count) status = column_add(c, &piece);
    }
    buffer_free(&counts);
    return agree(c->team, status);
}

typedef struct {
    const column *base;
    const column_piece *piece;
    row_change *change;
    const void *context;
} piece_view;

enum { CHANGED_BYTES = 256 << 10, SKIPPED_BYTES = 16 << 10 };

/* Adds `piece` to `view`, to be read by `read` from the piece of the base that `from` names. */
static dibit_status add_viewed(column *view, column_piece piece, piece_view from,
                               dibit_status (*read)(void *state, uint64_t first, size_t count,
                                                    row_block *out))
{
    piece_view *state = malloc(sizeof *state);
    if (!state) return out_of_memory();
    *state = from;
    piece.source = (row_source){state, read, free};
    piece.skip = 0;
    return column_add(view, &piece);
}

static dibit_status read_changed(void *state, uint64_t first, size_t count, row_block *out)
{
    const piece_view *v = state;
    const size_t step = rows_fitting(CHANGED_BYTES, column_row_bytes(v->base), 0);
    row_block rows = {0};
    dibit_status status = DIBIT_OK;
    for (uint64_t next = first; next < first + count && status == DIBIT_OK; next += step) {
        rows_reset(&rows, v->base->shape);
        status = v->piece->source.read(v->piece->source.state, v->piece->skip + next,
                                       min_size(step, first + count - next), &rows);
        if (status == DIBIT_OK) status = v->change(v->context, v->piece->first + next, &rows, out);
    }
    rows_free(&rows);
    return status;
}

dibit_status column_view(const column *base, row_shape shape, row_change *change, const void *context,
                         column *view)
{
    *view = (column){.team = base->team,
                     .shape = shape,
                     .bytes = shape_width(shape) ? base->count * shape_width(shape) : base->bytes};
    dibit_status status = DIBIT_OK;
    for (size_t at = 0; at < base->pieces.size && status == DIBIT_OK; at += sizeof(column_piece)) {
        const column_piece *whole = (const column_piece *)(base->pieces.data + at);
        status = add_viewed(view, *whole, (piece_view){base, whole, change, context}, read_changed);
    }
    return status;
}

/* Rows that lie near each other are read together with those between them. */
static dibit_status read_subset(void *state, uint64_t first, size_t count, row_block *out)
{
    const piece_view *v = state;
    const id_set *ids = v->context;
    const size_t step = rows_fitting(CHANGED_BYTES, column_row_bytes(v->base), 0),
                 gap = step * SKIPPED_BYTES / CHANGED_BYTES + 1;
    const uint64_t stop = id_set_place(ids, v->piece->first) + first + count;
    row_block rows = {0};
    dibit_status status = DIBIT_OK;
    for (uint64_t place = stop - count, end; place < stop && status == DIBIT_OK; place = end) {
        const uint64_t start = id_set_at(ids, place);
        uint64_t last = start;
        for (end = place + 1; end < stop && id_set_at(ids, end) <= min_size(last + gap, start + step); end++)
            last = id_set_at(ids, end);
        rows_reset(&rows, v->base->shape);
        status = v->piece->source.read(v->piece->source.state, v->piece->skip + start - v->piece->first,
                                       last + 1 - start, &rows);
        for (uint64_t i = place; i < end && status == DIBIT_OK; i++)
            rows_append_from(out, &rows, id_set_at(ids, i) - start, 1);
    }
    rows_free(&rows);
    return status == DIBIT_OK ? rows_status(out) : status;
}

dibit_status column_subset(const column *base, const id_set *ids, column *view)
{
    *view = (column){.team = base->team, .shape = base->shape, .subset = ids};
    dibit_status status = DIBIT_OK;
    for (size_t at = 0; at < base->pieces.size && status == DIBIT_OK; at += sizeof(column_piece)) {
        const column_piece *whole = (const column_piece *)(base->pieces.data + at);
        column_piece piece = *whole;
        const uint64_t place = id_set_place(ids, piece.first);
        piece.count = id_set_place(ids, piece.first + piece.count) - place;
        if (!piece.count) continue;
        piece.origin_row += id_set_at(ids, place) - piece.first;
        status = add_viewed(view, piece, (piece_view){base, whole, NULL, ids}, read_subset);
    }
    view->bytes = base->bytes / max_size(base->count, 1) * view->count;
    return status;
}
