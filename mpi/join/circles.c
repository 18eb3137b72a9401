#include "join/circles.h"

/* The circles of consecutive rows. */
typedef struct {
    circle_shape shape;
    tile_entry *forward;
    tile_lists reverse;
} circle_table;

static circle_table table_in(circle_shape shape, uint8_t *bytes, size_t count, uint8_t *locks)
{
    tile_entry *forward = (tile_entry *)bytes;
    return (circle_table){shape, forward, {forward + count * shape.forward, locks, shape.reverse}};
}

static circle_table whole_table(const join_rows *rows)
{
    return table_in(rows->shape.circle, rows->circles, rows->shape.counts[MEMBERS], rows->locks);
}

/* The run's circles are those from `first` on in the table. */
static dibit_status start_circles(const join_rows *rows, home_block run, run_space *space,
                                  const circle_table *t, size_t first)
{
    tile_entry *lists;
    const dibit_status status = array_read_run(&rows->lists, run, &space->lists, &lists);
    if (status != DIBIT_OK) return status;
    for (size_t i = 0; i < run.count; i++)
        start_circle(t->shape, lists + i * rows->shape.depth, t->forward + (first + i) * t->shape.forward);
    clear_lists(list_at(&t->reverse, first), run.count * t->shape.reverse);
    return array_write_run(&rows->lists, run, lists);
}

/* `lists` are `pitch` entries apart. */
static dibit_status list_edges(circle_shape shape, home_block run, const tile_entry *lists, size_t pitch,
                               buffer *out)
{
    reverse_edge *edges = buffer_resize(out, run.count * shape.forward * sizeof *edges);
    if (!edges) return out_of_memory();
    size_t count = 0;
    for (size_t i = 0; i < run.count; i++, lists += pitch)
        for (size_t place = 0; place < shape.forward && entry_id(lists[place]) != NO_ENTRY_ID; place++)
            edges[count++] = reverse_edge_of(run.first + i, lists[place], place);
    out->size = count * sizeof *edges;
    return DIBIT_OK;
}

static dibit_status start_in_place(void *context, home_block run, run_space *space)
{
    const circle_table t = whole_table(context);
    return start_circles(context, run, space, &t, run.first);
}

static dibit_status reverse_in_place(void *context, home_block run, run_space *space)
{
    const circle_table t = whole_table(context);
    const dibit_status status =
        list_edges(t.shape, run, t.forward + run.first * t.shape.forward, t.shape.forward, &space->items);
    if (status == DIBIT_OK)
        add_reverse_edges(t.shape, t.forward, &t.reverse, 0, (const reverse_edge *)space->items.data,
                          space->items.size / sizeof(reverse_edge));
    return status;
}

/* With a table, whose circles from `first` on are the block's, each member is a circle. */
static dibit_status list_block(join_rows *rows, home_block block, const circle_table *t, size_t first,
                               roster *r)
{
    const uint16_t *cells;
    const dibit_status status = array_read_run(&rows->cells, block, &rows->homes->spaces->items, &cells);
    for (size_t i = 0; i < block.count && status == DIBIT_OK; i++) {
        const tile_entry *forward = t ? t->forward + (first + i) * t->shape.forward : NULL,
                         *reverse = t ? list_at(&t->reverse, first + i) : NULL;
        if (cells[i] == NO_CENTRE ||
            (t && !has_news(forward, t->shape.forward) && !has_news(reverse, t->shape.reverse)))
            continue;
        uint64_t *member = roster_add(r, cells[i], MEMBERS);
        if (!member) return out_of_memory();
        *member = block.first + i;
        if (!t) continue;
        memcpy(member, forward, t->shape.forward * sizeof *member);
        memcpy(member + t->shape.forward, reverse, t->shape.reverse * sizeof *member);
    }
    return status;
}

static dibit_status list_in_place(join_rows *rows, roster *r)
{
    home *h = &rows->homes[MEMBERS];
    dibit_status status = visit_rows(h, start_in_place, rows);
    if (status == DIBIT_OK) status = visit_rows(h, reverse_in_place, rows);
    if (status == DIBIT_OK) status = roster_open(r, rows, 1);
    bool open = status == DIBIT_OK;
    for (size_t step = 0; step < h->steps && open; step++) {
        if (status == DIBIT_OK) status = list_block(rows, home_block_at(h, step), NULL, 0, r);
        open = roster_send(r, &status);
    }
    return status;
}

/* Edges at their targets' homes, in bins of a few blocks. A target is then a place, and no longer an id. */
typedef struct {
    home *home;
    size_t bin_rows;
    spool_space space;
    bins bins;
} edge_bins;

static dibit_status sort_edges(void *context, const void *records, size_t count)
{
    edge_bins *e = context;
    dibit_status status = DIBIT_OK;
    for (const reverse_edge *edge = records; count-- && status == DIBIT_OK; edge++) {
        const size_t place = home_place(e->home, edge->target >> 8);
        const reverse_edge placed = {place << 8 | (edge->target & 0xff), edge->entry};
        status = bins_add(&e->bins, place / e->bin_rows, &placed, sizeof placed);
    }
    return status;
}

static dibit_status send_edges(join_rows *rows, edge_bins *e)
{
    home *h = e->home;
    buffer *edges = &h->spaces->items;
    const record_stream stream = {sizeof(reverse_edge), h->step_bytes, 3 * h->step_bytes, sort_edges, e};
    exchange m;
    dibit_status status = exchange_open(rows->job->team, &m);
    bool open = status == DIBIT_OK;
    if (open)
        status =
            bins_open(&e->bins, divide_up(h->steps * h->block, e->bin_rows), rows->budget.part, &e->space);
    for (size_t step = 0; step < h->steps && open; step++) {
        const home_block block = home_block_at(h, step);
        const tile_entry *lists;
        if (status == DIBIT_OK) status = array_read_run(&rows->lists, block, &h->spaces->lists, &lists);
        if (status == DIBIT_OK)
            status = list_edges(rows->shape.circle, block, lists, rows->shape.depth, edges);
        for (size_t at = 0; at < edges->size && status == DIBIT_OK; at += sizeof(reverse_edge)) {
            const reverse_edge *edge = (const reverse_edge *)(edges->data + at);
            buffer_append(&m.out[home_rank(h, edge->target >> 8)], edge, sizeof *edge);
        }
        open = exchange_stream(&m, &stream, &status);
    }
    exchange_close(&m);
    return agree(rows->job->team, status);
}

static dibit_status make_bin(join_rows *rows, const edge_bins *e, size_t bin, const circle_table *t)
{
    home *h = e->home;
    buffer *edges = &h->spaces->items;
    const size_t first = bin * e->bin_rows;
    dibit_status status = DIBIT_OK;
    for (size_t step = first / h->block;
         step < min_size((first + e->bin_rows) / h->block, h->steps) && status == DIBIT_OK; step++)
        status = start_circles(rows, home_block_at(h, step), h->spaces, t, step * h->block - first);
    for (size_t piece = 0; piece < bins_piece_count(&e->bins, bin) && status == DIBIT_OK; piece++) {
        edges->size = 0;
        status = bins_read(&e->bins, bin, piece, edges);
        if (status == DIBIT_OK)
            add_reverse_edges(t->shape, t->forward, &t->reverse, first, (const reverse_edge *)edges->data,
                              edges->size / sizeof(reverse_edge));
    }
    return status;
}

static dibit_status list_by_messages(join_rows *rows, roster *r)
{
    home *h = &rows->homes[MEMBERS];
    const circle_shape shape = rows->shape.circle;
    const size_t words = shape.forward + shape.reverse, bytes = words * sizeof(tile_entry);
    edge_bins e = {
        h, clamp_size(min_size(rows->budget.part, 4 * MIB) / bytes / h->block, 1, h->steps) * h->block,
        .space = {.folder = rows->job->options.scratch, .memory_left = rows->budget.part / 2}};
    pool memory = {0};
    uint8_t *space = pool_take(&memory, e.bin_rows, bytes + 1);
    dibit_status status = agree(rows->job->team, pool_status(&memory));
    if (status == DIBIT_OK) status = send_edges(rows, &e);
    if (status == DIBIT_OK) status = roster_open(r, rows, words);
    bool open = status == DIBIT_OK;
    for (size_t step = 0; step < h->steps && open; step++) {
        const circle_table t = table_in(shape, space, e.bin_rows, space + e.bin_rows * bytes);
        const size_t first = step * h->block % e.bin_rows;
        if (status == DIBIT_OK && !first) status = make_bin(rows, &e, step * h->block / e.bin_rows, &t);
        if (status == DIBIT_OK) status = list_block(rows, home_block_at(h, step), &t, first, r);
        open = roster_send(r, &status);
    }
    rows->most_scratch = max_size(rows->most_scratch, e.space.spilled + r->space.spilled);
    bins_close(&e.bins);
    pool_free(&memory);
    return status;
}

dibit_status list_circles(join_rows *rows, roster *r)
{
    r->rows = rows;
    return roster_finish(r, rows->budget.is_whole ? list_in_place(rows, r) : list_by_messages(rows, r));
}

typedef struct {
    uint64_t members[MOST_CIRCLE + 1];
    size_t count, fresh;
} circle;

static void read_circle(const roster *r, const bucket_task *task, size_t index, circle *c)
{
    const circle_shape shape = r->rows->shape.circle;
    const tile_entry *forward = task->members + index * r->words, *reverse = forward + shape.forward;
    if (r->rows->budget.is_whole) {
        const circle_table t = whole_table(r->rows);
        const uint64_t ahead = task->members[min_size(index + 2, task->count - 1)];
        fetch_bytes(t.forward + ahead * shape.forward, shape.forward * sizeof *forward);
        fetch_bytes(list_at(&t.reverse, ahead), shape.reverse * sizeof *reverse);
        forward = t.forward + task->members[index] * shape.forward;
        reverse = list_at(&t.reverse, task->members[index]);
    }
    c->count = circle_members(shape, forward, reverse, c->members, &c->fresh);
}

/* Each circle's rows are fetched while the one before is joined. */
dibit_status join_circles(join_worker *w, const roster *r, const bucket_task *task)
{
    circle both[2];
    for (size_t i = 0; i <= task->count && w->status == DIBIT_OK; i++) {
        circle *next = &both[i % 2], *last = &both[1 - i % 2];
        if (i < task->count) read_circle(r, task, i, next);
        if (i < task->count) fetch_circle(w, next->members, next->count);
        if (i) join_circle(w, last->members, last->count, last->fresh);
    }
    return w->status;
}
