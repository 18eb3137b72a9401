#include "join/crowds.h"

/* A crowded row's neighbour has that row's whole list within twice their reach, and mostly far nearer. */
#define NEAR_A_CROWD 3.0F

typedef struct {
    join_rows *rows;
    bool all;
    _Atomic uint64_t count;
} marking;

static dibit_status mark_run(void *context, home_block run, run_space *space)
{
    marking *m = context;
    join_rows *rows = m->rows;
    const home *h = query_home(rows);
    const size_t depth = rows->shape.depth;
    const uint8_t *codes;
    tile_entry *lists;
    dibit_status status = array_read_run(&h->codes, run, &space->codes, &codes);
    if (status == DIBIT_OK) status = array_read_run(&rows->lists, run, &space->lists, &lists);
    size_t count = 0;
    for (size_t i = 0; i < run.count && status == DIBIT_OK; i++, codes += h->codes.item_bytes) {
        tile_entry *list = lists + i * depth;
        const tile_point *code = (const tile_point *)codes;
        const float tails = 2 * fmaxf(code->shift, 0);
        if (m->all || entry_key(list[depth - 1]) - tails < NEAR_A_CROWD * (blurred_key(code) - tails))
            set_bit(rows->near_crowd, run.place + i);
        if (!m->all && !is_crowded(&rows->shape, codes, list)) continue;
        set_bit(rows->crowded, run.place + i);
        clear_lists(list, depth);
        count++;
    }
    m->count += count;
    return count ? array_write_run(&rows->lists, run, lists) : status;
}

dibit_status mark_crowds(join_rows *rows, bool all, uint64_t *count)
{
    marking m = {rows, all, 0};
    const dibit_status status = visit_rows(query_home(rows), mark_run, &m);
    *count = team_sum(rows->job->team, m.count);
    return status;
}
