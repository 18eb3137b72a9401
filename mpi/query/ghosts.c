#include "query/ghosts.h"

#include <string.h>

#include "base/order.h"
#include "coding/record.h"
#include "tables/buckets.h"

dibit_status ghosts_start(job *j, const model *m, uint64_t budget, ghost_maker *g)
{
    *g = (ghost_maker){.job = j,
                       .model = m,
                       .bins = m->cell_count ? m->cell_count : (size_t)j->team->size,
                       .entry_bytes = sizeof(page_entry) + round_up(record_bytes(m), 8) + sizeof(uint64_t),
                       .space = {.folder = j->options.scratch, .memory_left = budget / 8}};
    g->entries.space = &g->space;
    g->counts = pool_take(&g->memory, g->bins, sizeof *g->counts);
    return pool_status(&g->memory);
}

uint8_t *ghosts_add(ghost_maker *g, uint32_t bin, const page_entry *row, const uint8_t *record,
                    uint64_t position)
{
    page_entry *made = buffer_extend(&g->staged, g->entry_bytes);
    if (!made) return NULL;
    *made = (page_entry){row->id, row->label, bin, (uint32_t)g->entry_bytes};
    memcpy((char *)made + g->entry_bytes - sizeof position, &position, sizeof position);
    g->counts[bin]++;
    return memcpy(made + 1, record, record_bytes(g->model));
}

void ghosts_add_to_buckets(ghost_maker *g, const page_entry *row, uint64_t position)
{
    const model *m = g->model;
    const uint8_t *record = (const uint8_t *)(row + 1);
    const size_t key_bytes = m->table_count * sizeof(uint32_t);
    uint32_t keys[MAX_TABLES];
    memcpy(keys, record + record_keys_offset(m), key_bytes);
    sort_keys(keys, m->table_count);
    for (size_t i = 0; i < m->table_count; i++) {
        const uint32_t rank = key_owner(keys[i], (uint32_t)g->bins);
        if (i && key_owner(keys[i - 1], (uint32_t)g->bins) == rank) continue;
        uint8_t *copy = ghosts_add(g, rank, row, record, position);
        if (copy) memcpy(copy + record_keys_offset(m), keys, key_bytes);
    }
}

dibit_status ghosts_flush(ghost_maker *g)
{
    if (g->staged.failed) return out_of_memory();
    const dibit_status status =
        g->staged.size ? spool_append(&g->entries, g->staged.data, g->staged.size) : DIBIT_OK;
    g->staged.size = 0;
    return status;
}

/* The owned rows were cut by their work, so the ghosts are cut at the same share of the same cells. */
static void cut_like_owned(const row_layout *owned, size_t cells, size_t ranks, row_layout *ghosts)
{
    const uint64_t *from = owned->cell_starts, *to = ghosts->cell_starts;
    for (size_t rank = 1; rank <= ranks; rank++) {
        const uint64_t cut = owned->rank_starts[rank];
        const size_t cell = run_holding(from, cells + 1, cut);
        ghosts->rank_starts[rank] = to[cell];
        if (cell < cells)
            ghosts->rank_starts[rank] +=
                (cut - from[cell]) * (to[cell + 1] - to[cell]) / (from[cell + 1] - from[cell]);
    }
    layout_find_owners(ghosts, cells);
}

/* Turns g->counts into the position of this rank's next ghost in each bin. */
static dibit_status lay_out(ghost_maker *g, const row_layout *owned, uint64_t budget, row_layout *layout)
{
    team *t = g->job->team;
    const model *m = g->model;
    dibit_status status = agree(t, layout_open(layout, max_size(m->cell_count, 1), (size_t)t->size));
    if (status != DIBIT_OK) return status;
    uint64_t *starts = m->cell_count ? layout->cell_starts : layout->rank_starts;
    memcpy(starts + 1, g->counts, g->bins * sizeof *starts);
    team_sum_each(t, starts + 1, g->bins);
    team_sum_below(t, g->counts, g->bins);
    for (size_t bin = 0; bin < g->bins; bin++) {
        g->counts[bin] += starts[bin];
        starts[bin + 1] += starts[bin];
    }
    if (m->cell_count) cut_like_owned(owned, m->cell_count, (size_t)t->size, layout);
    const page_contents has = {
        .labels = owned->pages.has.labels, .tables = m->table_count > 0, .ghosts = true};
    return agree(t, pages_open(&layout->pages, m, has,
                               layout->rank_starts[t->rank + 1] - layout->rank_starts[t->rank], budget,
                               g->job->options.scratch));
}

static dibit_status address_ghosts(ghost_maker *g, const uint64_t *rank_starts, uint64_t offset, size_t bytes,
                                   exchange *transfer)
{
    if (!buffer_resize(&g->staged, bytes)) return out_of_memory();
    const dibit_status status = bytes ? spool_read(&g->entries, offset, g->staged.data, bytes) : DIBIT_OK;
    for (size_t at = 0; at < bytes && status == DIBIT_OK; at += g->entry_bytes) {
        page_entry *entry = (page_entry *)(g->staged.data + at);
        const uint64_t position = g->counts[entry->place]++;
        const size_t rank = run_holding(rank_starts, (size_t)transfer->team->size, position);
        entry->place = (uint32_t)(position - rank_starts[rank]);
        buffer_append(&transfer->out[rank], entry, g->entry_bytes);
    }
    return status;
}

static dibit_status send_ghosts(ghost_maker *g, uint64_t budget, row_layout *layout)
{
    team *t = g->job->team;
    const uint64_t step = round_up(layout_step_bytes(budget / 8, t->size), g->entry_bytes),
                   size = g->entries.size, longest = team_max(t, size);
    exchange transfer;
    dibit_status status = exchange_open(t, &transfer);
    for (uint64_t done = 0; done < longest && status == DIBIT_OK; done += step) {
        const uint64_t offset = min_size(done, size);
        status = layout_deliver(
            layout, &transfer,
            address_ghosts(g, layout->rank_starts, offset, min_size(step, size - offset), &transfer));
        if (status == DIBIT_OK) status = job_check_stop(g->job);
    }
    exchange_close(&transfer);
    return status;
}

dibit_status ghosts_deal(ghost_maker *g, const row_layout *owned, uint64_t budget, row_layout *ghosts)
{
    dibit_status status = lay_out(g, owned, budget, ghosts);
    if (status == DIBIT_OK) status = send_ghosts(g, budget, ghosts);
    spool_free(&g->entries);
    g->job->report.spilled_bytes += team_sum(g->job->team, g->space.spilled);
    return status == DIBIT_OK ? agree(g->job->team, pages_seal(&ghosts->pages)) : status;
}

void ghost_maker_free(ghost_maker *g)
{
    buffer_free(&g->staged);
    spool_free(&g->entries);
    pool_free(&g->memory);
}
