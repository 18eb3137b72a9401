#include "search/bucket.h"

#include "kernels/kernels.h"
#include "search/leaf.h"

enum { FOUND_BYTES = 128 << 10, SCORED_AHEAD = 1, FETCHED_BYTES = 512 };

#define NO_LINKED_ROW UINT32_MAX
#define SETTLED_LINK (UINT32_MAX - 1)

/* Two chunks, or one with itself, while their leaves are joined. */
typedef struct {
    bucket_worker *worker;
    const bucket_rules *rules;
    bucket_chunk *queries, *members;
    uint32_t leaf;
    tile_link *lists; /* [queries][list_room] */
    dibit_status status;
} chunk_join;

static void flush_found(chunk_join *j)
{
    bucket_worker *w = j->worker;
    if (j->status == DIBIT_OK) j->status = buffer_status(&w->found);
    if (j->status == DIBIT_OK && w->found.size)
        j->status =
            w->emit(w->context, (const found_pair *)w->found.data, w->found.size / sizeof(found_pair));
    w->found.size = 0;
}

static void add_found(chunk_join *j, uint64_t row, const candidate *best, size_t count)
{
    found_pair *pairs = buffer_extend(&j->worker->found, count * sizeof *pairs);
    for (size_t i = 0; pairs && i < count; i++) pairs[i] = (found_pair){row, best[i]};
    if (j->worker->found.size >= FOUND_BYTES) flush_found(j);
}

/* Whether two rows have shared an earlier leaf. */
static bool have_met(const chunk_join *j, size_t query, size_t member)
{
    typedef uint16_t eight __attribute__((vector_size(16), aligned(2), may_alias));
    const uint16_t *own = (const uint16_t *)j->queries->leaves.data + query * j->queries->pitch;
    const eight *others =
        (const eight *)((const uint16_t *)j->members->leaves.data + member * j->members->pitch);
    if (j->worker->leaves.count == 1) return false;
    eight shared = {0};
    for (size_t part = 0; part < j->members->pitch / 8; part++) {
        eight equal = {0};
        for (size_t i = 0; i < j->queries->fanout && own[i] != NO_CENTRE; i++)
            equal |= (eight)(others[part] == own[i]);
        shared |= equal & (eight)(others[part] < (uint16_t)j->leaf);
    }
    uint64_t words[2];
    memcpy(words, &shared, sizeof words);
    return words[0] | words[1];
}

static neighbor score_pair(const chunk_join *j, const join_row *query, const join_row *member)
{
    neighbor scored;
    score_rows(j->rules->space, j->queries->side, query, &member, 1, j->worker->scoring.data, &scored);
    return scored;
}

static uint32_t root_of(uint32_t *parents, uint32_t row)
{
    while (parents[row] != row) row = parents[row] = parents[parents[row]];
    return row;
}

/* A threshold's hits. For links, rows that are connected already need no more, unless recall is measured on
 * one.
 */
static void read_pairs(void *context, size_t first_query, size_t first_member, const tile_hit *hits,
                       size_t count)
{
    chunk_join *j = context;
    uint32_t *parents = j->rules->links ? (uint32_t *)j->worker->parents.data : NULL;
    const uint32_t apart = j->queries == j->members ? 0 : (uint32_t)j->queries->count;
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const uint32_t query = (uint32_t)j->queries->leaf[first_query + hit->query],
                       member = (uint32_t)j->members->leaf[first_member + hit->member];
        if (have_met(j, query, member)) continue;
        const join_row *a = chunk_row(j->queries, query), *b = chunk_row(j->members, member);
        if (parents && root_of(parents, query) == root_of(parents, apart + member) &&
            !((a->route | b->route) & ROUTE_SAMPLED))
            continue;
        const neighbor scored = score_pair(j, a, b);
        if (!(scored.key <= j->rules->limit)) continue;
        if (parents) parents[root_of(parents, apart + member)] = root_of(parents, query);
        const candidate found = make_candidate(&scored, scored.key);
        add_found(j, a->exact.id, &found, 1);
    }
}

/* A pair that rounding has blurred is scored in full, once. Returns NAN for one that is to be passed over. */
static float sharpen(const chunk_join *j, uint32_t query, uint32_t member, float key)
{
    const join_row *a = chunk_row(j->queries, query), *b = chunk_row(j->members, member);
    if ((j->rules->self && a->exact.id == b->exact.id) || have_met(j, query, member)) return NAN;
    return fmaxf(key, key_to_tile(j->rules->space->metric, score_pair(j, a, b).key));
}

/* A top-T join's hits go to the lists of whichever ends they are within the cut-off of. */
static void read_links(void *context, size_t first_query, size_t first_member, const tile_hit *hits,
                       size_t count)
{
    const chunk_join *j = context;
    const size_t room = list_room(j->rules->depth);
    const bool symmetric = j->queries == j->members;
    const uint64_t *queries = j->queries->leaf + first_query, *members = j->members->leaf + first_member;
    const tile_point **query_points = (const tile_point **)j->queries->leaf_points.data + first_query,
                     **member_points = (const tile_point **)j->members->leaf_points.data + first_member;
    float *query_cutoffs = (float *)j->queries->leaf_cutoffs.data + first_query,
          *member_cutoffs = (float *)j->members->leaf_cutoffs.data + first_member;
    const uint32_t query_base = (uint32_t)j->queries->first, member_base = (uint32_t)j->members->first;
    tile_link *lists = j->lists;
    tile_offer offers[2 * PANEL_HITS], *next = offers;
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const size_t q = hit->query, m = hit->member;
        const uint32_t query = (uint32_t)queries[q], member = (uint32_t)members[m];
        float key = hit->key;
        if (__builtin_expect(key < query_points[q]->floor, 0) && key < member_points[m]->floor)
            key = sharpen(j, query, member, key);
        key += LEAST_TILE_KEY;
        *next = (tile_offer){lists + query * room, make_link(key, member_base + member), query_cutoffs + q};
        next += key <= query_cutoffs[q];
        if (!symmetric) continue;
        *next = (tile_offer){lists + member * room, make_link(key, query_base + query), member_cutoffs + m};
        next += key <= member_cutoffs[m];
    }
    kernels()->tile->insert(offers, (size_t)(next - offers), j->rules->depth);
}

/* Takes the entries of the leaf at c->leaf. Without `cutoffs`, the rows get `cutoff`. */
static leaf_side gather_leaf(bucket_chunk *c, size_t stride, const float *cutoffs, float cutoff)
{
    const uint64_t *end = (const uint64_t *)(c->entries.data + c->entries.size);
    leaf_side side = {(const tile_point **)c->leaf_points.data, (float *)c->leaf_cutoffs.data, 0};
    for (; c->leaf + side.count < end && c->leaf[side.count] >> 32 == c->leaf[0] >> 32; side.count++) {
        const uint32_t row = (uint32_t)c->leaf[side.count];
        side.points[side.count] = (const tile_point *)(c->points.data + row * point_bytes(stride));
        side.cutoffs[side.count] = cutoffs ? cutoffs[row] : cutoff;
    }
    for (size_t i = side.count; i % POINT_LANES; i++) side.cutoffs[i] = -INFINITY;
    return side;
}

static bool has_leaf(const bucket_chunk *c)
{
    return (const uint8_t *)c->leaf < c->entries.data + c->entries.size;
}

static void join_leaves(chunk_join *j)
{
    bucket_worker *w = j->worker;
    const bucket_rules *rules = j->rules;
    bucket_chunk *queries = j->queries, *members = j->members;
    const leaf_join how = {rules->space->stride, on_cache_line(&w->tile),
                           rules->top ? read_links : read_pairs, j};
    float *cutoffs = rules->top ? (float *)w->cutoffs.data : NULL;
    queries->leaf = (const uint64_t *)queries->entries.data;
    members->leaf = (const uint64_t *)members->entries.data;
    while (has_leaf(queries) && has_leaf(members) && j->status == DIBIT_OK) {
        if (*queries->leaf >> 32 != *members->leaf >> 32) {
            (*queries->leaf < *members->leaf ? queries : members)->leaf++;
            continue;
        }
        j->leaf = (uint32_t)(*queries->leaf >> 32);
        const leaf_side own =
            gather_leaf(queries, how.stride, cutoffs, tile_cutoff(rules->space->metric, rules->limit));
        if (queries == members) {
            w->pairs += join_leaf(&how, &own, &own);
        } else {
            const leaf_side other = gather_leaf(members, how.stride, NULL, -INFINITY);
            w->pairs += join_leaf(&how, &own, &other);
            members->leaf += other.count;
        }
        for (size_t i = 0; cutoffs && i < own.count; i++)
            cutoffs[(uint32_t)queries->leaf[i]] = own.cutoffs[i];
        queries->leaf += own.count;
    }
}

static dibit_status start_lists(chunk_join *j)
{
    bucket_worker *w = j->worker;
    const size_t room = list_room(j->rules->depth), count = j->queries->count;
    float *cutoffs = buffer_resize(&w->cutoffs, count * sizeof *cutoffs);
    if (!cutoffs || !buffer_resize(&w->lists, count * room * sizeof(tile_link) + 64)) return out_of_memory();
    j->lists = on_cache_line(&w->lists);
    for (size_t row = 0; row < count; row++) {
        cutoffs[row] = tile_cutoff(j->rules->space->metric, chunk_row(j->queries, row)->cutoff);
        const tile_link none = make_link(cutoffs[row], NO_LINKED_ROW);
        for (size_t i = 0; i < room; i++) j->lists[row * room + i] = none;
    }
    return DIBIT_OK;
}

static dibit_status start_links(chunk_join *j)
{
    const size_t count = j->queries->count + (j->queries == j->members ? 0 : j->members->count);
    uint32_t *parents = buffer_resize(&j->worker->parents, count * sizeof *parents);
    for (size_t row = 0; parents && row < count; row++) parents[row] = (uint32_t)row;
    return buffer_status(&j->worker->parents);
}

/* The row of a link, or NULL where it is not in the members' chunk. */
static const join_row *linked_row(const chunk_join *j, tile_link link)
{
    const size_t member = (uint32_t)link - j->members->first;
    return member < j->members->count ? chunk_row(j->members, member) : NULL;
}

/* Scores a row's links in order, T at a time, until the rest cannot be among its best T. */
static void score_list(chunk_join *j, size_t query)
{
    const bucket_rules *rules = j->rules;
    const join_row *own = chunk_row(j->queries, query), *members[MOST_JOINED_TOP];
    const tile_link *link = j->lists + query * list_room(rules->depth), *end = link + rules->depth;
    candidate best[MOST_JOINED_TOP + 1];
    neighbor scored[MOST_JOINED_TOP];
    float keys[MOST_JOINED_TOP], worst = own->cutoff;
    size_t kept = 0, count;
    do {
        for (count = 0; link < end && (uint32_t)*link != NO_LINKED_ROW && count < rules->top; link++) {
            keys[count] = key_from_tile(rules->space->metric, link_key(*link));
            if (keys[count] > worst) break;
            members[count] = linked_row(j, *link);
            count += members[count] != NULL;
        }
        score_rows(rules->space, j->queries->side, own, members, count, j->worker->scoring.data, scored);
        for (size_t i = 0; i < count; i++) {
            const candidate next =
                make_candidate(&scored[i], scored[i].key > keys[i] ? scored[i].key : keys[i]);
            if (!(next.rank_key <= worst)) continue;
            size_t place = kept;
            for (; place && candidate_before(&next, &best[place - 1]); place--) best[place] = best[place - 1];
            best[place] = next;
            if (kept < rules->top) kept++;
        }
        if (kept == rules->top) worst = best[kept - 1].rank_key;
    } while (count == rules->top);
    if (kept) add_found(j, own->exact.id, best, kept);
}

/* Strikes out the links that need no score, and fetches the first rows of the rest. */
static void sift_list(const chunk_join *j, size_t query, const uint64_t *ids)
{
    const bucket_rules *rules = j->rules;
    const join_row *own = chunk_row(j->queries, query);
    const size_t known_bytes = known_id_bytes(rules->top, true, QUERIES),
                 fetched = min_size(j->members->width - known_bytes + 32, FETCHED_BYTES);
    const uint32_t *known = (const uint32_t *)((const uint8_t *)own + j->queries->width - known_bytes);
    tile_link *link = j->lists + query * list_room(rules->depth);
    for (size_t i = 0, wanted = 0; i < rules->depth && (uint32_t)link[i] != NO_LINKED_ROW; i++) {
        const size_t member = (uint32_t)link[i] - j->members->first;
        if (member >= j->members->count) continue;
        uint32_t settled = 0;
        for (size_t k = 0; k < rules->top; k++) settled |= known[k] == (uint32_t)ids[member];
        if ((settled && ids[member] < NO_KNOWN_ID) || (rules->self && ids[member] == own->exact.id))
            link[i] = link[i] >> 32 << 32 | SETTLED_LINK;
        else if (wanted++ < rules->top)
            for (size_t at = 0; at < fetched; at += 64)
                __builtin_prefetch((const char *)chunk_row(j->members, member) + at, 0, 2);
    }
}

static void score_lists(chunk_join *j)
{
    const size_t count = j->queries->count;
    uint64_t *ids = buffer_resize(&j->worker->ids, j->members->count * sizeof *ids);
    if (!ids) j->status = out_of_memory();
    for (size_t i = 0; ids && i < j->members->count; i++) ids[i] = chunk_row(j->members, i)->exact.id;
    for (size_t query = 0; query < count + SCORED_AHEAD && j->status == DIBIT_OK; query++) {
        if (query < count) sift_list(j, query, ids);
        if (query >= SCORED_AHEAD) score_list(j, query - SCORED_AHEAD);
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
    if (rules->top) j->status = start_lists(j);
    for (size_t first = rules->self && !rules->top ? j->queries->first : 0;
         first < all && j->status == DIBIT_OK; first += size) {
        j->status = fetch_members(j, bucket, first, size, true);
        if (j->status == DIBIT_OK && rules->links) j->status = start_links(j);
        if (j->status == DIBIT_OK) join_leaves(j);
    }
    for (size_t first = 0; rules->top && first < all && j->status == DIBIT_OK; first += size) {
        j->status = fetch_members(j, bucket, first, size, false);
        if (j->status == DIBIT_OK) score_lists(j);
    }
}

static void free_chunk(bucket_chunk *c)
{
    buffer *buffers[] = {&c->window, &c->points, &c->leaves, &c->entries, &c->leaf_points, &c->leaf_cutoffs};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
}

static void free_chunks(bucket_worker *w)
{
    free_chunk(&w->chunks[0]);
    free_chunk(&w->chunks[1]);
    buffer_free(&w->lists);
    buffer_free(&w->sorting);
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
                   ? learn_leaves(w, bucket)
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
    buffer *buffers[] = {&w->leaves.centres, &w->frame, &w->spare,   &w->tile,   &w->choices, &w->ids,
                         &w->scoring,        &w->found, &w->cutoffs, &w->parents};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
}
