#include "join/store.h"

#include "base/invariant.h"

uint64_t store_limit(const join_rows *rows)
{
    return rows->budget.stage * (uint64_t)rows->node.local.size;
}

static size_t mark_words(const home *h)
{
    return divide_up(h->count, 64) + 1;
}

static void view_whole(node_store *s)
{
    const join_rows *rows = s->rows;
    for (join_side side = 0; side < side_count(rows); side++)
        s->view.sides[side] =
            (side_store){.codes = rows->homes[side].codes.shared,
                         .rows = s->holds & HOLDS_ROWS ? rows->homes[side].whole_rows : NULL};
    s->view.lists = (tile_lists){(tile_entry *)rows->lists.shared, rows->locks, rows->shape.depth};
}

dibit_status store_open(node_store *s, join_rows *rows, holding holds, bool has_ghosts, uint64_t wanted)
{
    const uint64_t fixed = store_fixed_bytes(&rows->shape),
                   size = max_size(min_size(fixed + wanted, store_limit(rows)),
                                   has_ghosts ? least_store_bytes(&rows->shape, holds) : 0);
    *s = (node_store){rows, holds, has_ghosts, .region = s->region};
    /* Nodes of different sizes must all take a region, or none. */
    const bool grows = team_max(rows->job->team, s->region.size < size);
    if (grows) region_free(&s->region);
    const dibit_status status = grows ? node_take(&rows->node, size, &s->region) : DIBIT_OK;
    if (status != DIBIT_OK) return status;
    uint8_t *next = s->region.bytes;
    for (join_side side = 0; side < side_count(rows); side++) {
        const size_t words = mark_words(&rows->homes[side]);
        s->marks[side] = (uint64_t *)next;
        s->ranks[side] = (uint32_t *)(s->marks[side] + words);
        next += round_up(words * (sizeof(uint64_t) + sizeof(uint32_t)), 64);
    }
    s->space = next;
    s->space_bytes = s->region.size - fixed;
    if (!has_ghosts) view_whole(s);
    return DIBIT_OK;
}

void store_close(node_store *s)
{
    region_free(&s->region);
}

dibit_status store_clear(node_store *s, dibit_status status)
{
    for (join_side side = 0; side < side_count(s->rows) && s->has_ghosts && s->rows->node.local.rank == 0;
         side++)
        memset(s->marks[side], 0, mark_words(&s->rows->homes[side]) * sizeof(uint64_t));
    return agree(s->rows->job->team, status);
}

dibit_status store_number(node_store *s, dibit_status status)
{
    team *t = s->rows->job->team;
    status = agree(t, status);
    if (status != DIBIT_OK || !s->has_ghosts) return status;
    for (join_side side = 0; side < side_count(s->rows); side++) {
        s->view.sides[side] = (side_store){.marks = s->marks[side], .ranks = s->ranks[side]};
        uint32_t before = 0;
        for (size_t i = 0; s->rows->node.local.rank == 0 && i < mark_words(&s->rows->homes[side]); i++) {
            s->ranks[side][i] = before;
            before += (uint32_t)__builtin_popcountll(s->marks[side][i]);
        }
    }
    return agree(t, status);
}

/* Those of a range that the node wants. Without marks, that is all. */
static size_t wanted_rows(const side_store *view, uint64_t first, uint64_t count)
{
    return (uint32_t)(store_slot(view, first + count) - store_slot(view, first));
}

id_range store_window(const node_store *s, uint64_t first)
{
    const uint64_t all = s->rows->shape.counts[MEMBERS],
                   room = s->space_bytes / held_bytes(&s->rows->shape, s->holds, MEMBERS);
    uint64_t end = first;
    for (uint64_t held = 0; end < all; end = min_size(end + 64, all)) {
        held += wanted_rows(&s->view.sides[MEMBERS], end, min_size(64, all - end));
        if (held > min_size(room, INT32_MAX)) break;
    }
    return (id_range){first, end};
}

/* Where consecutive rows' parts lie. */
typedef struct {
    uint8_t *codes, *rows;
    tile_entry *lists;
} row_parts;

/* One side, while its ghosts come or its lists go. */
typedef struct {
    node_store *store;
    home *home;
    id_range range;
    size_t code_bytes, row_bytes, depth; /* 0 for what is not held */
    home_block block;                    /* this rank's, in the step under way */
    tile_entry *lists;                   /* the same */
} transfer;

static transfer transfer_of(node_store *s, join_side side, id_range range)
{
    const join_shape *shape = &s->rows->shape;
    return (transfer){s,
                      &s->rows->homes[side],
                      range,
                      held_bytes(shape, s->holds & HOLDS_CODES, side),
                      held_bytes(shape, s->holds & HOLDS_ROWS, side),
                      .depth = s->holds & HOLDS_LISTS && side == asking_side(shape) ? shape->depth : 0};
}

static const side_store *view_of(const transfer *t)
{
    return &t->store->view.sides[t->home->side];
}

static size_t part_bytes(const transfer *t, size_t count)
{
    return count * (t->code_bytes + t->row_bytes + t->depth * sizeof(tile_entry));
}

static row_parts parts_in(const transfer *t, uint8_t *bytes, size_t count)
{
    uint8_t *codes = bytes + count * t->depth * sizeof(tile_entry);
    return (row_parts){codes, codes + count * t->code_bytes, (tile_entry *)bytes};
}

static row_parts parts_from(const transfer *t, uint64_t id)
{
    const side_store *view = view_of(t);
    const size_t slot = store_slot(view, id);
    return (row_parts){view->codes ? view->codes + slot * t->code_bytes : NULL,
                       view->rows ? view->rows + slot * t->row_bytes : NULL,
                       t->depth ? list_at(&t->store->view.lists, slot) : NULL};
}

/* The part of a run that is in the range. */
static home_block within_range(const transfer *t, home_block run)
{
    const uint64_t first = clamp_size(t->range.first, run.first, run.first + run.count),
                   end = clamp_size(t->range.end, first, run.first + run.count);
    return (home_block){first, run.place + (first - run.first), end - first};
}

/* A run's rows at home. */
typedef struct {
    const uint8_t *codes;
    const tile_entry *lists;
    row_block stored;
} home_parts;

static dibit_status read_parts(const transfer *t, home_block run, run_space *space, home_parts *from)
{
    dibit_status status =
        t->code_bytes ? array_read_run(&t->home->codes, run, &space->codes, &from->codes) : DIBIT_OK;
    if (status == DIBIT_OK && t->depth)
        status = array_read_run(&t->store->rows->lists, run, &space->lists, &from->lists);
    return status == DIBIT_OK && t->row_bytes ? read_stored_rows(t->home, run, space, &from->stored) : status;
}

/* `marks` are the run's, or NULL for all. A ghost's entries start as old, so that its news can be told. */
static void copy_wanted(const transfer *t, home_block run, const uint64_t *marks, const home_parts *from,
                        row_parts to)
{
    for (size_t i = 0, slot = 0; i < run.count; i++) {
        if (marks && !has_bit(marks, i)) continue;
        if (t->code_bytes)
            memcpy(to.codes + slot * t->code_bytes, from->codes + i * t->code_bytes, t->code_bytes);
        if (t->row_bytes)
            make_whole_row(t->home->space, t->home->side, &from->stored, i, run.first + i,
                           (exact_row *)(to.rows + slot * t->row_bytes));
        for (size_t place = 0; place < t->depth; place++)
            to.lists[slot * t->depth + place] = from->lists[i * t->depth + place] & ~(tile_entry)ENTRY_NEW;
        slot++;
    }
}

/* A home writes its rows straight into its own node's store. */
static dibit_status fill_from_run(void *context, home_block run, run_space *space)
{
    const transfer *t = context;
    const side_store *view = view_of(t);
    run = within_range(t, run);
    if (!wanted_rows(view, run.first, run.count)) return DIBIT_OK;
    home_parts from = {0};
    const dibit_status status = read_parts(t, run, space, &from);
    if (status == DIBIT_OK)
        copy_wanted(t, run, view->marks ? view->marks + run.first / 64 : NULL, &from,
                    parts_from(t, run.first));
    return status;
}

/* A node's ranks divide the other nodes' homes between them. */
static bool deals_with(const node *n, int rank)
{
    return !is_on_node(n, rank) && rank % n->local.size == n->local.rank;
}

/* A request is the marks of this rank's block, and a reply is the parts of those rows. */
static dibit_status serve_ghosts(void *context, exchange *m)
{
    const transfer *t = context;
    home_parts from = {0};
    bool has_read = false;
    for (int rank = 0; rank < m->team->size; rank++) {
        const uint64_t *marks = (const uint64_t *)m->in[rank].data;
        size_t count = 0;
        for (size_t i = 0; i < m->in[rank].size / sizeof *marks; i++)
            count += (size_t)__builtin_popcountll(marks[i]);
        if (!count) continue;
        uint8_t *reply = buffer_extend(&m->out[rank], part_bytes(t, count));
        const dibit_status status = !reply     ? out_of_memory()
                                    : has_read ? DIBIT_OK
                                               : read_parts(t, t->block, t->home->spaces, &from);
        if (status != DIBIT_OK) return status;
        has_read = true;
        copy_wanted(t, t->block, marks, &from, parts_in(t, reply, count));
    }
    return DIBIT_OK;
}

static dibit_status fill_from_other_nodes(transfer *t, size_t step, exchange *m, dibit_status status)
{
    const node *n = &t->store->rows->node;
    for (int rank = 0; rank < n->all->size; rank++) {
        const home_block block = within_range(t, block_of_rank(t->home, step, rank));
        if (deals_with(n, rank) && wanted_rows(view_of(t), block.first, block.count))
            buffer_append(&m->out[rank], view_of(t)->marks + block.first / 64,
                          divide_up(block.count, 64) * sizeof(uint64_t));
    }
    t->block = within_range(t, home_block_at(t->home, step));
    status = exchange_ask(m, status, serve_ghosts, t);
    for (int rank = 0; rank < n->all->size && status == DIBIT_OK; rank++) {
        if (!m->in[rank].size) continue;
        const size_t count = m->in[rank].size / part_bytes(t, 1);
        const row_parts from = parts_in(t, m->in[rank].data, count),
                        to = parts_from(t, within_range(t, block_of_rank(t->home, step, rank)).first);
        if (t->code_bytes) memcpy(to.codes, from.codes, count * t->code_bytes);
        if (t->row_bytes) memcpy(to.rows, from.rows, count * t->row_bytes);
        if (t->depth) memcpy(to.lists, from.lists, count * t->depth * sizeof(tile_entry));
    }
    return status;
}

static dibit_status fill_side(transfer *t)
{
    team *all = t->home->job->team;
    const uint64_t span = t->home->block * (uint64_t)all->size, first = t->range.first / span,
                   end = divide_up(t->range.end, span);
    dibit_status status = agree(all, visit_steps(t->home, first, end, fill_from_run, t));
    if (status != DIBIT_OK || t->store->rows->node.count == 1) return status;
    exchange m;
    status = exchange_open(all, &m);
    for (size_t step = first; step < end && status == DIBIT_OK; step++)
        status = fill_from_other_nodes(t, step, &m, status);
    exchange_close(&m);
    return agree(all, status);
}

/* Lays out one side's ghosts from `next` on. Returns their end. */
static uint8_t *place_side(const transfer *t, uint8_t *next)
{
    node_store *s = t->store;
    side_store *view = &s->view.sides[t->home->side];
    view->skipped = 0;
    const size_t count = wanted_rows(view, t->range.first, t->range.end - t->range.first);
    const row_parts parts = parts_in(t, next, count);
    view->skipped = store_slot(view, t->range.first);
    view->codes = t->code_bytes ? parts.codes : NULL;
    view->rows = t->row_bytes ? parts.rows : NULL;
    next += part_bytes(t, count);
    if (t->depth) s->view.lists = (tile_lists){parts.lists, next, t->depth};
    if (t->depth && s->rows->node.local.rank == 0) memset(next, 0, count);
    return next + round_up(t->depth ? count : 0, 64);
}

dibit_status store_fill(node_store *s, const id_range ranges[SIDES], uint64_t offset)
{
    uint8_t *next = s->space + round_up(offset, 64);
    dibit_status status = DIBIT_OK;
    for (join_side side = 0; side < side_count(s->rows) && s->has_ghosts && status == DIBIT_OK; side++) {
        transfer t = transfer_of(s, side, ranges[side]);
        next = place_side(&t, next);
        DIBIT_ASSERT(next <= s->region.bytes + s->region.size);
        status = fill_side(&t);
    }
    return status;
}

/* A ghost's old entries are in the home's list, or have been pushed out of it. */
static void merge_news(tile_entry *list, const tile_entry *ghost, size_t depth)
{
    tile_entry news[MOST_LIST_DEPTH + 1], spare[MOST_LIST_DEPTH];
    size_t count = 0;
    for (size_t place = 0; place < depth; place++) {
        news[count] = ghost[place];
        count += ghost[place] & ENTRY_NEW;
    }
    merge_entries(list, depth, news, count, spare);
}

static dibit_status return_to_run(void *context, home_block run, run_space *space)
{
    const transfer *t = context;
    const home_array *array = &t->store->rows->lists;
    if (!wanted_rows(view_of(t), run.first, run.count)) return DIBIT_OK;
    const tile_entry *ghost = parts_from(t, run.first).lists;
    tile_entry *lists;
    const dibit_status status = array_read_run(array, run, &space->lists, &lists);
    if (status != DIBIT_OK) return status;
    for (size_t i = 0; i < run.count; i++) {
        if (!has_bit(view_of(t)->marks, run.first + i)) continue;
        merge_news(lists + i * t->depth, ghost, t->depth);
        ghost += t->depth;
    }
    return array_write_run(array, run, lists);
}

/* A record is a row's id and its ghost's list. */
static dibit_status merge_returned(void *context, const void *records, size_t count)
{
    const transfer *t = context;
    for (const uint64_t *record = records; count--; record += 1 + t->depth)
        merge_news(t->lists + (*record - t->block.first) * t->depth, record + 1, t->depth);
    return DIBIT_OK;
}

static void address_lists(const transfer *t, home_block block, buffer *out)
{
    const tile_entry *ghost = parts_from(t, block.first).lists;
    for (uint64_t id = block.first; id < block.first + block.count; id++) {
        if (!has_bit(view_of(t)->marks, id)) continue;
        if (has_news(ghost, t->depth)) {
            buffer_append(out, &id, sizeof id);
            buffer_append(out, ghost, t->depth * sizeof *ghost);
        }
        ghost += t->depth;
    }
}

static dibit_status return_to_other_nodes(transfer *t)
{
    const join_rows *rows = t->store->rows;
    const record_stream stream = {(1 + t->depth) * sizeof(uint64_t), t->home->step_bytes,
                                  3 * t->home->step_bytes, merge_returned, t};
    exchange m;
    dibit_status status = exchange_open(rows->job->team, &m);
    bool open = status == DIBIT_OK;
    for (size_t step = 0; step < t->home->steps && open; step++) {
        t->block = home_block_at(t->home, step);
        for (int rank = 0; rank < m.team->size; rank++)
            if (deals_with(&rows->node, rank))
                address_lists(t, block_of_rank(t->home, step, rank), &m.out[rank]);
        if (status == DIBIT_OK)
            status = array_read_run(&rows->lists, t->block, &t->home->spaces->lists, &t->lists);
        open = exchange_stream(&m, &stream, &status);
        if (status == DIBIT_OK) status = array_write_run(&rows->lists, t->block, t->lists);
    }
    exchange_close(&m);
    return agree(rows->job->team, status);
}

dibit_status store_return_lists(node_store *s, dibit_status status)
{
    team *all = s->rows->job->team;
    home *h = query_home(s->rows);
    transfer t = transfer_of(s, h->side, (id_range){0, h->count});
    status = agree(all, status);
    if (status != DIBIT_OK || !s->has_ghosts || !t.depth) return status;
    status = agree(all, visit_steps(h, 0, h->steps, return_to_run, &t));
    return status == DIBIT_OK && s->rows->node.count > 1 ? return_to_other_nodes(&t) : status;
}
