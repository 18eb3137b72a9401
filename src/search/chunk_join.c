#include "search/chunk_join.h"

#include "kernels/kernels.h"
#include "search/row_set.h"

enum { FOUND_BYTES = 128 << 10, SCORED_AHEAD = 1, FETCHED_BYTES = 512, FEW_KNOWN = 32 };

void flush_found(chunk_join *j)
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
    for (size_t i = 0; i < j->queries->fanout && own[i] != NO_CENTRE; i++) {
        if (own[i] >= j->leaf) continue;
        eight equal = {0};
        for (size_t part = 0; part < j->members->pitch / 8; part++) equal |= (eight)(others[part] == own[i]);
        uint64_t words[2];
        memcpy(words, &equal, sizeof words);
        if (words[0] | words[1]) return true;
    }
    return false;
}

static neighbor score_pair(const chunk_join *j, const join_row *query, const join_row *member, float limit)
{
    neighbor scored;
    score_rows(j->rules->space, j->queries->side, query, &member, 1, limit, j->worker->scoring.data, &scored);
    return scored;
}

static uint32_t root_of(uint32_t *parents, uint32_t row)
{
    while (parents[row] != row) row = parents[row] = parents[parents[row]];
    return row;
}

/* Where the members' rows start in the union-find of links. */
static uint32_t members_start(const chunk_join *j)
{
    return j->queries == j->members ? 0 : (uint32_t)j->queries->count;
}

bool is_connected(const chunk_join *j, const leaf_rows *asking, const leaf_rows *met)
{
    uint32_t *parents = (uint32_t *)j->worker->parents.data;
    const uint32_t root = root_of(parents, (uint32_t)asking->entries[0]);
    bool connected = true;
    for (size_t i = 0; i < asking->tiled.count && connected; i++)
        connected = root_of(parents, (uint32_t)asking->entries[i]) == root;
    for (size_t i = 0; i < met->tiled.count && connected; i++)
        connected = root_of(parents, members_start(j) + (uint32_t)met->entries[i]) == root;
    return connected;
}

/* Drops most of the pairs that have met before, which would change nothing. Returns the end of the rest. */
static const tile_hit *keep_new(const chunk_join *j, size_t first_query, size_t first_member, tile_hit *hits,
                                size_t count)
{
    if (!j->asking->earlier) return hits + count;
    const uint64_t *queries = j->asking->earlier + first_query, *members = j->met->earlier + first_member;
    tile_hit *kept = hits;
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const tile_hit next = *hit;
        *kept = next;
        kept += !(queries[next.query] & members[next.member]);
    }
    return kept;
}

/* For links, rows that are connected already need no more. Those of one group lose their cut-offs, so that
 * only their pairs with other rows are hits. */
void read_pairs(void *context, size_t first_query, size_t first_member, tile_hit *hits, size_t count)
{
    chunk_join *j = context;
    uint32_t *parents = j->rules->links ? (uint32_t *)j->worker->parents.data : NULL;
    const uint32_t apart = members_start(j);
    for (const tile_hit *hit = hits, *end = keep_new(j, first_query, first_member, hits, count); hit < end;
         hit++) {
        const uint32_t query = (uint32_t)j->asking->entries[first_query + hit->query],
                       member = (uint32_t)j->met->entries[first_member + hit->member];
        if (parents && root_of(parents, query) == root_of(parents, apart + member)) {
            if (j->muted == NO_LINKED_ROW) j->muted = query;
            if (root_of(parents, j->muted) == root_of(parents, query))
                j->asking->tiled.cutoffs[first_query + hit->query] =
                    j->met->tiled.cutoffs[first_member + hit->member] = -INFINITY;
            continue;
        }
        const join_row *a = chunk_row(j->queries, query), *b = chunk_row(j->members, member);
        const neighbor scored = score_pair(j, a, b, j->rules->limit);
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
    return fmaxf(key, key_to_tile(j->rules->space->metric, score_pair(j, a, b, INFINITY).key));
}

/* A top-T join's hits go to the lists of whichever ends they are within the cut-off of. */
void read_links(void *context, size_t first_query, size_t first_member, tile_hit *hits, size_t count)
{
    const chunk_join *j = context;
    const size_t room = list_pitch(j->rules->depth);
    const bool symmetric = j->asking == j->met;
    const uint64_t *queries = j->asking->entries + first_query, *members = j->met->entries + first_member;
    const tile_point **query_points = j->asking->tiled.points + first_query,
                     **member_points = j->met->tiled.points + first_member;
    float *query_cutoffs = j->asking->tiled.cutoffs + first_query,
          *member_cutoffs = j->met->tiled.cutoffs + first_member;
    const uint32_t query_base = (uint32_t)j->queries->first, member_base = (uint32_t)j->members->first;
    tile_link *lists = j->lists;
    tile_offer offers[2 * PANEL_HITS], *next = offers;
    for (const tile_hit *hit = hits, *end = keep_new(j, first_query, first_member, hits, count); hit < end;
         hit++) {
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
    (is_long_list(j->rules->depth) ? long_lists_add : kernels()->tile->insert)(
        offers, (size_t)(next - offers), j->rules->depth);
}

void fetch_lists(void *context, size_t first, size_t end)
{
    const chunk_join *j = context;
    const size_t pitch = list_pitch(j->rules->depth), touched = is_long_list(j->rules->depth) ? 1 : pitch;
    for (size_t i = first; i < end; i++)
        for (size_t at = 0; at < touched; at += LINK_BLOCK)
            __builtin_prefetch(j->lists + (uint32_t)j->met->entries[i] * pitch + at, 1, 2);
}

dibit_status start_lists(chunk_join *j)
{
    bucket_worker *w = j->worker;
    const size_t room = list_pitch(j->rules->depth), count = j->queries->count;
    float *cutoffs = buffer_resize(&w->cutoffs, count * sizeof *cutoffs);
    if (!cutoffs || !buffer_resize(&w->lists, count * room * sizeof(tile_link) + 64)) return out_of_memory();
    j->lists = on_cache_line(&w->lists);
    for (size_t row = 0; row < count; row++) {
        cutoffs[row] = tile_cutoff(j->rules->space->metric, chunk_row(j->queries, row)->cutoff);
        const tile_link none = make_link(cutoffs[row], NO_LINKED_ROW);
        j->lists[row * room] = 0;
        for (size_t i = 0; i < room && !is_long_list(j->rules->depth); i++) j->lists[row * room + i] = none;
    }
    return DIBIT_OK;
}

dibit_status start_links(chunk_join *j)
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
    const tile_link *link = j->lists + query * list_pitch(rules->depth), *end = link + rules->depth;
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
        score_rows(rules->space, j->queries->side, own, members, count, worst, j->worker->scoring.data,
                   scored);
        for (size_t i = 0; i < count; i++) {
            const candidate next =
                make_candidate(&scored[i], scored[i].key > keys[i] ? scored[i].key : keys[i]);
            if (!(next.rank_key <= worst)) continue;
            size_t place = kept;
            for (; place && candidate_before(&next, &best[place - 1]); place--) best[place] = best[place - 1];
            best[place] = next;
            if (kept < rules->top) kept++;
        }
        if (kept && kept == rules->top) worst = best[kept - 1].rank_key;
    } while (count == rules->top);
    if (kept) add_found(j, own->exact.id, best, kept);
}

/* A copy's known ids. Many are hashed. */
typedef struct {
    const uint32_t *ids;
    size_t count;
    row_set hashed;
} known_set;

static void fill_known(known_set *s, const uint32_t *ids, size_t count)
{
    s->ids = ids;
    s->count = count;
    if (count <= FEW_KNOWN) return;
    row_set_start(&s->hashed, count);
    for (size_t i = 0; i < count; i++) *row_set_slot(&s->hashed, ids[i]) = ids[i];
}

static bool is_known(known_set *s, uint64_t id)
{
    if (id >= NO_KNOWN_ID) return false;
    if (s->count > FEW_KNOWN) return *row_set_slot(&s->hashed, (uint32_t)id) == id;
    uint32_t known = 0;
    for (size_t i = 0; i < s->count; i++) known |= s->ids[i] == (uint32_t)id;
    return known;
}

/* Strikes out the links that need no score, and fetches the first rows of the rest. */
static void sift_list(const chunk_join *j, size_t query, const uint64_t *ids)
{
    const bucket_rules *rules = j->rules;
    const join_row *own = chunk_row(j->queries, query);
    const size_t known_bytes = known_id_bytes(rules->top, true, QUERIES),
                 fetched = min_size(j->members->width - known_bytes + 32, FETCHED_BYTES);
    known_set known;
    fill_known(&known, (const uint32_t *)((const uint8_t *)own + j->queries->width - known_bytes),
               rules->top);
    tile_link *link = j->lists + query * list_pitch(rules->depth);
    if (is_long_list(rules->depth) && !j->members->first) long_list_finish(link, rules->depth);
    size_t kept = 0;
    for (size_t i = 0, wanted = 0; i < rules->depth && (uint32_t)link[i] != NO_LINKED_ROW; i++) {
        const size_t member = (uint32_t)link[i] - j->members->first;
        const bool is_here = member < j->members->count;
        if (is_here && (is_known(&known, ids[member]) || (rules->self && ids[member] == own->exact.id)))
            continue;
        link[kept++] = link[i];
        if (!is_here || wanted++ >= rules->top) continue;
        for (size_t at = 0; at < fetched; at += 64)
            __builtin_prefetch((const char *)chunk_row(j->members, member) + at, 0, 2);
    }
    if (kept < rules->depth) link[kept] = make_link(INFINITY, NO_LINKED_ROW);
    if (is_long_list(rules->depth)) sort_links(link, kept);
}

void score_lists(chunk_join *j)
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
