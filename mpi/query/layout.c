#include "query/layout.h"

dibit_status layout_open(row_layout *layout, size_t cells, size_t ranks)
{
    layout->cell_starts = pool_take(&layout->memory, cells + 1, sizeof *layout->cell_starts);
    layout->rank_starts = pool_take(&layout->memory, ranks + 1, sizeof *layout->rank_starts);
    layout->owners = pool_take(&layout->memory, cells, sizeof *layout->owners);
    return pool_status(&layout->memory);
}

void layout_find_owners(row_layout *layout, size_t cells)
{
    const uint64_t *starts = layout->cell_starts;
    for (uint32_t cell = 0, rank = 0; cell < cells; cell++) {
        if (starts[cell] == starts[cell + 1]) continue;
        while (layout->rank_starts[rank + 1] <= starts[cell]) rank++;
        layout->owners[cell][0] = rank;
        while (layout->rank_starts[rank + 1] < starts[cell + 1]) rank++;
        layout->owners[cell][1] = rank + 1;
    }
}

uint64_t layout_step_bytes(uint64_t memory, int ranks)
{
    return clamp_size(memory / (uint64_t)ranks, 16 * KIB, MIB);
}

dibit_status layout_deliver(row_layout *layout, exchange *transfer, dibit_status status)
{
    status = exchange_run(transfer, status);
    if (status != DIBIT_OK) return status;
    for (const buffer *in = transfer->in; in < transfer->in + transfer->team->size; in++)
        for (size_t at = 0; at < in->size && status == DIBIT_OK;
             at += ((const page_entry *)(in->data + at))->size)
            status = pages_add(&layout->pages, (const page_entry *)(in->data + at));
    return agree(transfer->team, status);
}

void layout_close(row_layout *layout)
{
    pages_close(&layout->pages);
    pool_free(&layout->memory);
    *layout = (row_layout){0};
}
