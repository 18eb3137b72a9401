#include "base/bins.h"

typedef struct {
    uint64_t offset, size;
} extent;

dibit_status bins_open(bins *b, size_t count, uint64_t buffer_bytes, spool_space *space)
{
    *b = (bins){.count = count, .store = {.space = space}};
    b->piece_bytes = bins_piece_bytes(count, buffer_bytes);
    b->pending = pool_take(&b->memory, count, sizeof(buffer));
    b->pieces = pool_take(&b->memory, count, sizeof(buffer));
    return pool_status(&b->memory);
}

dibit_status bins_add(bins *b, size_t bin, const void *entry, size_t size)
{
    buffer *pending = &b->pending[bin];
    if (pending->size && pending->size + size > b->piece_bytes) {
        extent piece = {b->store.size, pending->size};
        buffer_append(&b->pieces[bin], &piece, sizeof piece);
        if (b->pieces[bin].failed) return out_of_memory();
        dibit_status status = spool_append(&b->store, pending->data, pending->size);
        if (status != DIBIT_OK) return status;
        pending->size = 0;
    }
    buffer_append(pending, entry, size);
    return buffer_status(pending);
}

size_t bins_piece_count(const bins *b, size_t bin)
{
    return b->pieces[bin].size / sizeof(extent) + 1;
}

dibit_status bins_read(const bins *b, size_t bin, size_t piece, buffer *out)
{
    if (piece + 1 == bins_piece_count(b, bin)) {
        buffer_append(out, b->pending[bin].data, b->pending[bin].size);
        return buffer_status(out);
    }
    extent stored = ((const extent *)b->pieces[bin].data)[piece];
    void *bytes = buffer_extend(out, stored.size);
    return bytes ? spool_read(&b->store, stored.offset, bytes, stored.size) : out_of_memory();
}

void bins_close(bins *b)
{
    for (size_t bin = 0; b->pending && b->pieces && bin < b->count; bin++) {
        buffer_free(&b->pending[bin]);
        buffer_free(&b->pieces[bin]);
    }
    spool_free(&b->store);
    pool_free(&b->memory);
    *b = (bins){0};
}
