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

enum { CHANGED_BYTES = 256 << 10 };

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
        column_piece piece = *(const column_piece *)(base->pieces.data + at);
        piece_view *state = malloc(sizeof *state);
        if (!state) return out_of_memory();
        *state = (piece_view){base, (const column_piece *)(base->pieces.data + at), change, context};
        piece.source = (row_source){state, read_changed, free};
        piece.skip = 0;
        status = column_add(view, &piece);
    }
    return status;
}
