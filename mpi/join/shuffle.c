#include "join/shuffle.h"

#include "base/invariant.h"
#include "base/order.h"

/* A copy that a block sends in this wave. */
typedef struct {
    uint32_t row, route;
    int32_t owner;
} pick;

enum { COPIED_AHEAD = 6, LONGEST_WRITE = 1 << 20 };

/* A trial keeps the sampled rows, which it flags, and the training rows. Returns the new end. */
static pick *keep_for_trial(const shuffle *s, join_side side, home_block block, pick *kept, const pick *end)
{
    const id_list *sampled = &s->pass->sampled[side];
    size_t known = ids_below(sampled->ids, sampled->count, block.first);
    for (const pick *p = kept; p < end; p++) {
        const uint64_t id = block.first + p->row;
        const uint32_t bucket = p->route;
        while (known < sampled->count && sampled->ids[known] < id) known++;
        const bool is_sampled = known < sampled->count && sampled->ids[known] == id;
        *kept = (pick){p->row, p->route | (is_sampled ? ROUTE_SAMPLED : 0), p->owner};
        kept += is_sampled || (side == MEMBERS &&
                               trains_leaves(id, bucket, s->pass->rules.seed, s->training_shares[bucket]));
    }
    return kept;
}

/* Lists the places of the routes that go in a wave. It has no branch, since few do. NO_ROUTE falls on the
 * owner after the last. */
static size_t sift_routes(const routing *r, size_t buckets, const int32_t *owners, const uint32_t *routes,
                          size_t count, uint32_t *places)
{
    size_t kept = 0;
    for (uint32_t i = 0; i < count && !r->descending; i++) {
        places[kept] = i;
        kept += owners[min_size(routes[i], buckets)] != NOT_IN_WAVE;
    }
    for (uint32_t i = 0; i < count && r->descending; i++) {
        places[kept] = i;
        kept += routes[i] != NO_ROUTE && owners[route_bucket(r, buckets, routes[i])] != NOT_IN_WAVE;
    }
    return kept;
}

/* Lists in s->picks a block's copies that go to the buckets with an owner. */
static dibit_status pick_copies(shuffle *s, join_side side, home_block block, const int32_t *owners)
{
    const uint32_t fanout = (uint32_t)s->routes->fanouts[side];
    const size_t buckets = s->rows->shape.buckets;
    const uint32_t *routes;
    uint32_t *places = buffer_resize(&s->places, block.count * fanout * sizeof *places);
    dibit_status status = places ? spill_read(&s->routes->routes[side], block.place, block.count,
                                              &s->routes->window, (void **)&routes)
                                 : out_of_memory();
    if (status != DIBIT_OK) return status;
    const size_t count = sift_routes(s->routes, buckets, owners, routes, block.count * fanout, places);
    pick *picks = buffer_resize(&s->picks, count * sizeof *picks);
    if (!picks) return out_of_memory();
    for (size_t i = 0; i < count; i++)
        picks[i] = (pick){places[i] / fanout, routes[places[i]],
                          owners[route_bucket(s->routes, buckets, routes[places[i]])]};
    if (s->pass->trial)
        s->picks.size =
            (size_t)(keep_for_trial(s, side, block, picks, picks + count) - picks) * sizeof *picks;
    return DIBIT_OK;
}

static dibit_status count_trial_copies(shuffle *s)
{
    join_rows *rows = s->rows;
    const size_t buckets = rows->shape.buckets;
    s->counts = pool_take(&s->memory, buckets, sizeof *s->counts);
    s->training_shares = pool_take(&s->memory, buckets, sizeof *s->training_shares);
    int32_t *all = pool_take(&s->memory, buckets + 1, sizeof *all);
    dibit_status status = pool_status(&s->memory);
    if (status == DIBIT_OK) all[buckets] = NOT_IN_WAVE;
    for (size_t i = 0; i < buckets && status == DIBIT_OK; i++)
        s->training_shares[i] = training_share(s->routes->counts[i][MEMBERS], s->pass->rules.most_leaves);
    for (join_side side = 0; side < side_count(rows); side++) {
        for (size_t step = 0; step < rows->homes[side].steps && status == DIBIT_OK; step++) {
            status = pick_copies(s, side, home_block_at(&rows->homes[side], step), all);
            for (size_t at = 0; at < s->picks.size && status == DIBIT_OK; at += sizeof(pick))
                s->counts[route_bucket(s->routes, buckets, ((const pick *)(s->picks.data + at))->route)]
                         [side]++;
        }
    }
    status = agree(rows->job->team, status);
    if (status == DIBIT_OK) team_sum_each(rows->job->team, s->counts[0], buckets * SIDES);
    return status;
}

/* Ranks may share a disk, so all try together. Half as much again is claimed and given back, which leaves
 * room for the pairs that the wave finds. */
static dibit_status claim_scratch(shuffle *s)
{
    job *j = s->rows->job;
    wave_budget *b = &s->budget;
    for (;; b->capacity = max_size(b->capacity / 2, b->least)) {
        spill_array margin = {0};
        dibit_status status = spill_open(&s->store, b->capacity, 1, j->options.scratch);
        if (status == DIBIT_OK && b->capacity > b->least)
            status = spill_open(&margin, b->capacity / 2, 1, j->options.scratch);
        status = agree(j->team, status);
        spill_close(&margin);
        if (status == DIBIT_OK || b->capacity <= b->least) return status;
        spill_close(&s->store);
        team_sum(j->team, 0); /* so that none tries again before all have let go */
    }
}

dibit_status shuffle_open(shuffle *s, join_rows *rows, routing *routes, const join_pass *pass)
{
    team *t = rows->job->team;
    *s = (shuffle){.rows = rows, .routes = routes, .pass = pass, .counts = routes->counts};
    dibit_status status = exchange_open(t, &s->exchange);
    if (status == DIBIT_OK && pass->trial) status = count_trial_copies(s);
    if (status != DIBIT_OK) return status;
    s->budget = divide_wave_budget(&rows->shape, &rows->budget, &pass->rules, s->counts, routes->fanouts);
    s->slots = pool_take(&s->memory, rows->shape.buckets, sizeof *s->slots);
    status = s->slots ? dealer_open(&s->dealer, &rows->shape, routes->counts, s->counts, pass->done)
                      : out_of_memory();
    if (status == DIBIT_OK && !s->budget.spilled) status = spill_open(&s->store, s->budget.capacity, 1, NULL);
    status = agree(t, status);
    return status == DIBIT_OK && s->budget.spilled ? claim_scratch(s) : status;
}

void shuffle_close(shuffle *s)
{
    dealer_close(&s->dealer);
    spill_close(&s->store);
    exchange_close(&s->exchange);
    buffer_free(&s->places);
    buffer_free(&s->picks);
    pool_free(&s->memory);
}

/* A copy carries the worst key that its row's list would still take, and the ids whose rank no bucket can
 * better. */
static void tell_of_list(const candidate *list, size_t top, join_row *copy, uint32_t *known)
{
    if (list[top - 1].packed) copy->cutoff = list[top - 1].rank_key;
    for (size_t i = 0; i < top; i++)
        if (list[i].rank_key == list[i].key)
            known[i] = (uint32_t)min_size(candidate_id(&list[i]), NO_KNOWN_ID);
}

static dibit_status address_copies(shuffle *s, home *h, home_block block)
{
    found_store *found = s->pass->found;
    const size_t top = found && found->home == h ? found->top : 0;
    const size_t width = copy_width(&s->rows->shape, h->side);
    const candidate *lists = NULL;
    const uint8_t *rows = NULL;
    dibit_status status = pick_copies(s, h->side, block, s->dealer.owners);
    const pick *picks = (const pick *)s->picks.data;
    const size_t count = status == DIBIT_OK ? s->picks.size / sizeof *picks : 0;
    if (count) status = home_read(h, block, &rows);
    if (count && top && status == DIBIT_OK) status = found_lists(found, block.place, block.count, &lists);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        const size_t ahead = picks[min_size(i + COPIED_AHEAD, count - 1)].row;
        for (size_t at = 0; at < min_size(h->width + 32, 256); at += 64)
            __builtin_prefetch(rows + ahead * h->width + at);
        for (size_t at = 0; at < min_size(top, 16); at += 4)
            __builtin_prefetch(lists + (ahead + 1) * top - 1 - at);
        join_row *copy = buffer_extend(&s->exchange.out[picks[i].owner], width);
        if (!copy) return out_of_memory();
        memcpy(copy, rows + picks[i].row * h->width, h->width);
        copy->route = picks[i].route;
        copy->cutoff = s->pass->rules.limit;
        memset((uint8_t *)copy + h->width, 0xff, width - h->width);
        if (top)
            tell_of_list(lists + picks[i].row * top, top, copy, (uint32_t *)((uint8_t *)copy + h->width));
    }
    return status;
}

static dibit_status flush_slot(shuffle *s, bucket_slot *slot)
{
    const size_t bytes = slot->pending_bytes;
    slot->pending_bytes = 0;
    return spill_write(&s->store, slot->offset + slot->filled - bytes, bytes, slot->pending);
}

static dibit_status store_copies(void *context, const void *records, size_t count)
{
    shuffle *s = context;
    const size_t width = copy_width(&s->rows->shape, s->side);
    dibit_status status = DIBIT_OK;
    for (const uint8_t *row = records; count-- && status == DIBIT_OK; row += width) {
        bucket_slot *slot = &s->slots[route_bucket(s->routes, s->rows->shape.buckets,
                                                   ((const join_row *)row)->route)][s->side];
        if (slot->pending_bytes + width > slot->room) status = flush_slot(s, slot);
        memcpy(slot->pending + slot->pending_bytes, row, width);
        slot->pending_bytes += width;
        slot->filled += width;
    }
    return status;
}

/* Gives one side of each of this rank's buckets its place in the store, and a buffer: the place itself, where
 * the store is in memory. */
static dibit_status open_slots(shuffle *s, uint64_t *offset, pool *buffers)
{
    const join_shape *shape = &s->rows->shape;
    const int rank = s->rows->job->team->rank;
    const size_t width = copy_width(shape, s->side);
    size_t own = 0;
    for (size_t i = 0; i < shape->buckets; i++) own += s->dealer.owners[i] == rank;
    const size_t room =
        max_size(min_size(s->budget.worker * shape->threads / max_size(own, 1), LONGEST_WRITE), width);
    uint8_t *next = s->store.items ? NULL : pool_take(buffers, own, room);
    for (size_t i = 0; i < shape->buckets && !buffers->failed; i++) {
        if (s->dealer.owners[i] != rank) continue;
        const uint64_t bytes = s->counts[i][s->side] * width;
        s->slots[i][s->side] =
            next ? (bucket_slot){.offset = *offset, .pending = next, .room = room}
                 : (bucket_slot){.offset = *offset, .pending = s->store.items + *offset, .room = bytes};
        if (next) next += room;
        *offset += bytes;
    }
    return pool_status(buffers);
}

dibit_status shuffle_wave(shuffle *s)
{
    join_rows *rows = s->rows;
    uint64_t offset = 0;
    dibit_status status = DIBIT_OK;
    bool open = true;
    for (s->side = 0; s->side < side_count(rows) && open; s->side++) {
        home *h = &rows->homes[s->side];
        const record_stream stream = {copy_width(&rows->shape, s->side), 2 * h->step_bytes, s->budget.sending,
                                      store_copies, s};
        pool buffers = {0};
        if (status == DIBIT_OK) status = open_slots(s, &offset, &buffers);
        for (size_t step = 0; step < h->steps && open; step++) {
            if (status == DIBIT_OK) status = address_copies(s, h, home_block_at(h, step));
            open = exchange_stream(&s->exchange, &stream, &status);
        }
        for (size_t i = 0; i < rows->shape.buckets && status == DIBIT_OK; i++) {
            if (s->dealer.owners[i] != rows->job->team->rank) continue;
            DIBIT_ASSERT(s->slots[i][s->side].filled == s->counts[i][s->side] * stream.record_bytes);
            status = flush_slot(s, &s->slots[i][s->side]);
        }
        pool_free(&buffers);
    }
    return status;
}

bucket_rows shuffled_bucket(const shuffle *s, uint32_t number)
{
    return (bucket_rows){.number = number,
                         .store = &s->store,
                         .offsets = {s->slots[number][MEMBERS].offset, s->slots[number][QUERIES].offset},
                         .counts = {s->counts[number][MEMBERS], s->counts[number][QUERIES]},
                         .members = s->routes->counts[number][MEMBERS]};
}
