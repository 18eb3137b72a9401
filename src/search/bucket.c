#include "search/bucket.h"

#include "search/chunk_join.h"

static const tile_point *point_of(const chunk_join *j, const bucket_chunk *c, uint64_t entry)
{
    return (const tile_point *)(c->points.data + (uint32_t)entry * point_bytes(j->rules->space->stride));
}

/* The first 64 earlier leaves that this leaf's rows are in get a bit each. */
static const uint64_t *mark_earlier(chunk_join *j, bucket_chunk *c, const uint64_t *entries, size_t count)
{
    uint64_t *marks = (uint64_t *)c->leaf_marks.data, *bits = (uint64_t *)j->worker->leaf_bits.data,
             next = j->next_bit;
    for (size_t i = 0; i < count; i++) {
        const uint16_t *leaves = (const uint16_t *)c->leaves.data + (uint32_t)entries[i] * c->pitch;
        if (i + 8 < count)
            __builtin_prefetch((const uint16_t *)c->leaves.data + (uint32_t)entries[i + 8] * c->pitch);
        uint64_t mark = 0;
        for (size_t place = 0; place < c->fanout && leaves[place] != NO_CENTRE; place++) {
            const uint16_t leaf = leaves[place];
            const uint64_t fresh = (leaf < j->leaf) & !bits[leaf];
            mark |= bits[leaf] |= next & -fresh;
            next <<= fresh;
        }
        marks[i] = mark;
    }
    j->next_bit = next;
    return marks;
}

/* Takes the entries of the leaf at `first`. Rows that do not ask get no hits of their own. */
static leaf_rows gather_leaf(chunk_join *j, bucket_chunk *c, const uint64_t *first, bool asks)
{
    const uint64_t *end = (const uint64_t *)(c->entries.data + c->entries.size);
    const float *cutoffs = asks && j->rules->top ? (const float *)j->worker->cutoffs.data : NULL,
                cutoff = asks ? tile_cutoff(j->rules->space->metric, j->rules->limit) : -INFINITY;
    leaf_side side = {(const tile_point **)c->leaf_points.data, (float *)c->leaf_cutoffs.data, 0};
    for (const uint64_t *entry = first; entry < end && *entry >> 32 == *first >> 32; entry++, side.count++) {
        side.points[side.count] = point_of(j, c, *entry);
        side.cutoffs[side.count] = cutoffs ? cutoffs[(uint32_t)*entry] : cutoff;
    }
    for (size_t i = side.count; i % POINT_LANES; i++) side.cutoffs[i] = -INFINITY;
    /* A short list turns a repeated pair away as quickly as the marks would. */
    const bool marked = j->worker->leaves.count > 1 && (!j->rules->top || j->rules->depth > 2 * LINK_BLOCK);
    return (leaf_rows){side, first, marked ? mark_earlier(j, c, first, side.count) : NULL};
}

static void meet(chunk_join *j, const leaf_rows *asking, const leaf_rows *met)
{
    bucket_worker *w = j->worker;
    const leaf_join how = {j->rules->space->stride, on_cache_line(&w->tile),
                           j->rules->top ? read_links : read_pairs, j,
                           j->rules->top && asking == met ? fetch_lists : NULL};
    j->asking = asking;
    j->met = met;
    w->pairs += join_leaf(&how, &asking->tiled, &met->tiled);
    for (size_t i = 0; j->rules->top && i < asking->tiled.count; i++)
        ((float *)w->cutoffs.data)[(uint32_t)asking->entries[i]] = asking->tiled.cutoffs[i];
    j->asking = j->met = NULL;
}

/* Adds the members of each leaf that a query is in to `sizes`, which may be NULL. */
static void join_leaves(chunk_join *j, uint32_t *sizes)
{
    const buffer *asking = &j->queries->entries, *met = &j->members->entries;
    const uint64_t *query = (const uint64_t *)asking->data, *member = (const uint64_t *)met->data;
    while ((const uint8_t *)query < asking->data + asking->size &&
           (const uint8_t *)member < met->data + met->size && j->status == DIBIT_OK) {
        if (*query >> 32 != *member >> 32) {
            const bool earlier = *query < *member;
            query += earlier;
            member += !earlier;
            continue;
        }
        j->leaf = (uint32_t)(*query >> 32);
        j->next_bit = 1;
        j->muted = NO_LINKED_ROW;
        memset(j->worker->leaf_bits.data, 0, j->worker->leaf_bits.size);
        const leaf_rows own = gather_leaf(j, j->queries, query, true),
                        other = asking == met ? own : gather_leaf(j, j->members, member, j->rules->links);
        if (!j->rules->links || !is_connected(j, &own, &other)) meet(j, &own, asking == met ? &own : &other);
        if (sizes) sizes[j->leaf] += (uint32_t)other.tiled.count;
        query += own.tiled.count;
        member += other.tiled.count;
    }
}

/* Lists the queries none of whose leaves could fill their lists. */
static dibit_status list_lonely(const chunk_join *j, const uint32_t *sizes, buffer *lonely)
{
    const bucket_chunk *c = j->queries;
    lonely->size = 0;
    for (uint64_t row = 0; row < c->count; row++) {
        const uint16_t *leaves = (const uint16_t *)c->leaves.data + row * c->pitch;
        size_t i = 0;
        while (i < c->fanout && leaves[i] != NO_CENTRE && sizes[leaves[i]] < j->rules->top + j->rules->self)
            i++;
        if (i == c->fanout || leaves[i] == NO_CENTRE) buffer_append(lonely, &row, sizeof row);
    }
    return buffer_status(lonely);
}

/* They meet all the members, a panel at a time. */
static void join_lonely(chunk_join *j, const buffer *lonely)
{
    const leaf_rows own = {{(const tile_point **)j->queries->leaf_points.data,
                            (float *)j->queries->leaf_cutoffs.data, lonely->size / sizeof(uint64_t)},
                           (const uint64_t *)lonely->data,
                           NULL};
    for (size_t i = 0; i < own.tiled.count; i++) {
        own.tiled.points[i] = point_of(j, j->queries, own.entries[i]);
        own.tiled.cutoffs[i] = ((const float *)j->worker->cutoffs.data)[own.entries[i]];
    }
    j->leaf = NO_CENTRE;
    for (size_t first = 0; first < j->members->count; first += PANEL_ROWS) {
        const tile_point *points[PANEL_ROWS];
        float cutoffs[PANEL_ROWS];
        uint64_t entries[PANEL_ROWS];
        for (size_t i = 0; i < PANEL_ROWS; i++) {
            entries[i] = min_size(first + i, j->members->count - 1);
            points[i] = point_of(j, j->members, entries[i]);
            cutoffs[i] = -INFINITY;
        }
        meet(j, &own,
             &(leaf_rows){{points, cutoffs, min_size(PANEL_ROWS, j->members->count - first)}, entries, NULL});
    }
}

/* The rows of each side in a chunk. Chunks come in pairs, unless one holds a whole self-join. */
static void size_chunks(const bucket_worker *w, const bucket_rows *bucket, size_t sizes[SIDES])
{
    const bool spilled = !bucket->store->items;
    const join_side asking = w->rules->self ? MEMBERS : QUERIES;
    const uint64_t member = chunk_row_bytes(w->rules, MEMBERS, spilled),
                   query = chunk_row_bytes(w->rules, asking, spilled),
                   members = bucket->counts[MEMBERS] * member,
                   queries = w->rules->self ? 0 : bucket->counts[QUERIES] * query;
    const uint64_t for_members =
        members + queries <= w->budget ? members
        : w->rules->self
            ? w->budget / 2
            : min_size(members, max_size(w->budget / 2, w->budget - min_size(queries, w->budget)));
    sizes[MEMBERS] = max_size(for_members / member, LEAST_CHUNK);
    sizes[QUERIES] =
        w->rules->self ? sizes[MEMBERS] : max_size((w->budget - for_members) / query, LEAST_CHUNK);
}

/* Makes j->members the chunk from `first`, which may be at hand already. */
static dibit_status fetch_members(chunk_join *j, const bucket_rows *bucket, size_t first, size_t size,
                                  bool placed)
{
    bucket_worker *w = j->worker;
    j->members = j->rules->self && first == j->queries->first ? j->queries : &w->chunks[1];
    if (j->members == j->queries ||
        (j->members->count && j->members->first == first && size >= bucket->counts[MEMBERS]))
        return DIBIT_OK;
    dibit_status status =
        read_chunk(w, bucket, MEMBERS, first, min_size(size, bucket->counts[MEMBERS] - first), j->members);
    return status == DIBIT_OK && placed ? place_chunk(w, j->members) : status;
}

/* One chunk of queries against every chunk of members. A self-join's threshold needs only the later ones. */
static void join_chunk(chunk_join *j, const bucket_rows *bucket, size_t size)
{
    const bucket_rules *rules = j->rules;
    const size_t all = bucket->counts[MEMBERS];
    bucket_worker *w = j->worker;
    uint32_t *sizes =
        rules->top && w->leaves.count > 1 ? memset(w->leaf_sizes.data, 0, w->leaf_sizes.size) : NULL;
    if (rules->top) j->status = start_lists(j);
    for (size_t first = rules->self && !rules->top ? j->queries->first : 0;
         first < all && j->status == DIBIT_OK; first += size) {
        j->status = fetch_members(j, bucket, first, size, true);
        if (j->status == DIBIT_OK && rules->links) j->status = start_links(j);
        if (j->status == DIBIT_OK) join_leaves(j, sizes);
    }
    if (sizes && j->status == DIBIT_OK) j->status = list_lonely(j, sizes, &w->lonely);
    for (size_t first = 0; sizes && w->lonely.size && first < all && j->status == DIBIT_OK; first += size) {
        j->status = fetch_members(j, bucket, first, size, true);
        if (j->status == DIBIT_OK) join_lonely(j, &w->lonely);
    }
    for (size_t first = 0; rules->top && first < all && j->status == DIBIT_OK; first += size) {
        j->status = fetch_members(j, bucket, first, size, false);
        if (j->status == DIBIT_OK) score_lists(j);
    }
}

static void free_chunk(bucket_chunk *c)
{
    buffer *buffers[] = {&c->window,      &c->points,     &c->leaves,      &c->entries,
                         &c->leaf_points, &c->leaf_marks, &c->leaf_cutoffs};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
}

static void free_chunks(bucket_worker *w)
{
    free_chunk(&w->chunks[0]);
    free_chunk(&w->chunks[1]);
    buffer_free(&w->lists);
    buffer_free(&w->sorting);
    buffer_free(&w->lonely);
}

dibit_status join_bucket(bucket_worker *w, const bucket_rows *bucket)
{
    const join_side asking = w->rules->self ? MEMBERS : QUERIES;
    const size_t queries = bucket->counts[asking];
    if (!queries || !bucket->counts[MEMBERS]) return DIBIT_OK;
    size_t sizes[SIDES];
    size_chunks(w, bucket, sizes);
    const bool chunked = sizes[MEMBERS] < bucket->counts[MEMBERS] || sizes[QUERIES] < queries;
    /* Buffers keep their largest size, and two buckets may divide the budget differently. */
    const bool uneven = chunked || (!w->rules->self && !bucket->store->items);
    if (uneven) free_chunks(w);
    w->chunked += chunked;
    w->chunks[1].count = 0;
    chunk_join j = {.worker = w, .rules = w->rules, .queries = &w->chunks[0]};
    j.status = buffer_resize(&w->scoring, scoring_bytes(w->rules->space, w->rules->top + 1))
                   ? find_leaves(w, bucket)
                   : out_of_memory();
    for (size_t first = 0; first < queries && j.status == DIBIT_OK; first += sizes[QUERIES]) {
        j.status = read_chunk(w, bucket, asking, first, min_size(sizes[QUERIES], queries - first), j.queries);
        if (j.status == DIBIT_OK) j.status = place_chunk(w, j.queries);
        if (j.status == DIBIT_OK) join_chunk(&j, bucket, sizes[MEMBERS]);
    }
    flush_found(&j);
    if (uneven) free_chunks(w);
    return j.status;
}

void bucket_worker_free(bucket_worker *w)
{
    free_chunks(w);
    buffer *buffers[] = {&w->leaves.centres, &w->frame,     &w->spare,   &w->tile,  &w->choices, &w->ids,
                         &w->leaf_sizes,     &w->leaf_bits, &w->scoring, &w->found, &w->cutoffs, &w->parents};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
}
