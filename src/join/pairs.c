#include "join/pairs.h"

#include "join/leaf.h"
#include "kernels/kernels.h"

enum { FOUND_BYTES = 128 << 10, NO_MEMBER = -1 };

/* A set while its pairs are scored. Hits are numbered from the two firsts. */
typedef struct {
    join_worker *worker;
    const row_set *set;
    size_t first_query, first_member;
    float *cutoffs;
    tile_entry *tags; /* each row as an entry without a key */
    int64_t muted;    /* a member of the group whose own pairs are passed over, or NO_MEMBER */

    /* For long lists: the offers that wait for each of a panel's rows. */
    tile_entry *waiting;
    uint32_t held[PANEL_ROWS];
} scored_set;

static bool has_list(const join_worker *w, const set_row *row)
{
    return w->task.members[row->member] & HAS_LIST;
}

/* Whether two rows have shared an earlier leaf. */
static bool have_met(const row_set *set, size_t a, size_t b)
{
    const division *d = set->division;
    if (!d) return false;
    const uint64_t *own = leaves_of(d, set->rows[a].place), *other = leaves_of(d, set->rows[b].place);
    uint64_t both = own[set->leaf / 64] & other[set->leaf / 64] & (((uint64_t)1 << set->leaf % 64) - 1);
    for (size_t word = 0; word < set->leaf / 64; word++) both |= own[word] & other[word];
    return both;
}

static neighbor score_pair(const join_worker *w, const set_row *query, const set_row *member, float limit)
{
    if (member->member < query->member) return score_pair(w, member, query, limit);
    const exact_row *other = whole_row(w, member);
    neighbor scored;
    score_rows(w->rules->space, member_side(w, query->member), whole_row(w, query), &other, 1, limit,
               w->scoring.data, &scored);
    return scored;
}

void flush_pairs(join_worker *w)
{
    if (w->status == DIBIT_OK) w->status = buffer_status(&w->found);
    if (w->status == DIBIT_OK && w->found.size)
        w->status =
            w->emit(w->context, (const found_pair *)w->found.data, w->found.size / sizeof(found_pair));
    w->found.size = 0;
}

static uint32_t root_of(join_worker *w, uint32_t member)
{
    uint32_t *parents = (uint32_t *)w->parents.data;
    while (parents[member] != member) member = parents[member] = parents[parents[member]];
    return member;
}

/* A pair belongs to the task's earlier member, which is the query or the lower id. */
static void try_pair(join_worker *w, const set_row *a, const set_row *b)
{
    const neighbor scored = score_pair(w, a, b, w->rules->limit);
    if (!(scored.key <= w->rules->limit)) return;
    if (w->rules->connects) ((uint32_t *)w->parents.data)[root_of(w, b->member)] = root_of(w, a->member);
    const found_pair pair = make_pair(w->task.members[min_size(a->member, b->member)] >> 1, &scored);
    buffer_append(&w->found, &pair, sizeof pair);
    if (w->found.size >= FOUND_BYTES) flush_pairs(w);
}

bool start_groups(join_worker *w)
{
    uint32_t *parents = buffer_resize(&w->parents, w->task.count * sizeof *parents);
    for (uint32_t i = 0; parents && i < w->task.count; i++) parents[i] = i;
    if (!parents) w->status = out_of_memory();
    return parents;
}

bool is_connected(join_worker *w, const row_set *set)
{
    const uint32_t root = root_of(w, set->rows->member);
    size_t same = 1;
    while (same < set->count && root_of(w, set->rows[same].member) == root) same++;
    return same == set->count;
}

void connect_to(join_worker *w, const row_set *set, size_t centre)
{
    for (const set_row *row = set->rows; row < set->rows + set->count; row++)
        if (root_of(w, row->member) != root_of(w, set->rows[centre].member))
            try_pair(w, &set->rows[centre], row);
}

/* Drops the hits that an earlier leaf had, and asks the cache for the rows of the rest. */
static size_t keep_new_pairs(const scored_set *s, size_t first_query, size_t first_member, tile_hit *hits,
                             size_t count)
{
    enum { FETCHED_BYTES = 256 };
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const size_t q = first_query + hits[i].query, m = first_member + hits[i].member;
        hits[kept] = hits[i];
        kept += (q != m) & !have_met(s->set, q, m);
    }
    const size_t bytes = min_size(s->worker->row_bytes[MEMBERS], FETCHED_BYTES);
    for (size_t i = 0; i < kept; i++) {
        fetch_bytes(whole_row(s->worker, &s->set->rows[first_query + hits[i].query]), bytes);
        fetch_bytes(whole_row(s->worker, &s->set->rows[first_member + hits[i].member]), bytes);
    }
    return kept;
}

/* Rows that are connected already need no more pairs. Those of one group lose their cut-offs, so that only
 * their pairs with other rows are hits. */
static void read_within_limit(void *context, size_t first_query, size_t first_member, tile_hit *hits,
                              size_t count)
{
    scored_set *s = context;
    join_worker *w = s->worker;
    first_member += s->first_member;
    if (!w->rules->connects) count = keep_new_pairs(s, first_query, first_member, hits, count);
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const size_t q = first_query + hit->query, m = first_member + hit->member;
        const set_row *a = &s->set->rows[q], *b = &s->set->rows[m];
        if (w->rules->connects && root_of(w, a->member) == root_of(w, b->member)) {
            if (s->muted == NO_MEMBER) s->muted = a->member;
            if (root_of(w, (uint32_t)s->muted) == root_of(w, a->member))
                s->cutoffs[q] = s->cutoffs[m] = -INFINITY;
        } else if (!w->rules->connects || !have_met(s->set, q, m)) {
            try_pair(w, a, b);
        }
    }
}

/* Replaces the hits' bounds by exact keys. Returns how many are worth offering. */
static size_t make_exact(const scored_set *s, size_t first_query, size_t first_member, tile_hit *hits,
                         size_t count)
{
    count = keep_new_pairs(s, first_query, first_member, hits, count);
    for (tile_hit *hit = hits; hit < hits + count; hit++) {
        const set_row *a = &s->set->rows[first_query + hit->query],
                      *b = &s->set->rows[first_member + hit->member];
        hit->key = key_to_tile(s->worker->rules->space->metric, score_pair(s->worker, a, b, INFINITY).key);
    }
    return count;
}

/* A hit goes to the lists of whichever ends it is within the cut-off of. */
static void read_into_lists(void *context, size_t first_query, size_t first_member, tile_hit *hits,
                            size_t count)
{
    const scored_set *s = context;
    const set_row *rows = s->set->rows;
    const tile_entry *tags = s->tags;
    const float *cutoffs = s->cutoffs;
    first_member += s->first_member;
    if (s->worker->rules->exact) count = make_exact(s, first_query, first_member, hits, count);
    tile_offer offers[2 * PANEL_HITS], *next = offers;
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const uint32_t q = (uint32_t)first_query + hit->query, m = (uint32_t)first_member + hit->member;
        const float key = hit->key;
        const tile_entry entry = entry_of_key(key);
        *next = (tile_offer){entry | tags[m], rows[q].slot, q};
        next += key <= cutoffs[q];
        *next = (tile_offer){entry | tags[q], rows[m].slot, m};
        next += key <= cutoffs[m];
    }
    kernels()->tile->insert(&s->worker->store->lists, offers, (size_t)(next - offers), s->cutoffs);
}

static size_t waiting_room(const scored_set *s)
{
    return s->worker->store->lists.depth;
}

static void merge_waiting(scored_set *s, size_t member)
{
    const tile_lists *lists = &s->worker->store->lists;
    const size_t place = s->first_member + member, slot = s->set->rows[place].slot;
    tile_entry *waiting = s->waiting + member * waiting_room(s),
               *spare = s->waiting + PANEL_ROWS * waiting_room(s);
    if (!s->held[member]) return;
    sort_entries(waiting, s->held[member], spare);
    merge_entries(lock_list(lists, slot), lists->depth, waiting, s->held[member], spare);
    unlock_list(lists, slot);
    s->cutoffs[place] = list_cutoff(lists, slot);
    s->held[member] = 0;
}

/* Only the panel's rows get offers. */
static void read_into_long_lists(void *context, size_t first_query, size_t first_member, tile_hit *hits,
                                 size_t count)
{
    scored_set *s = context;
    const size_t room = waiting_room(s);
    (void)first_member;
    first_query += s->first_query;
    if (s->worker->rules->exact) count = make_exact(s, first_query, s->first_member, hits, count);
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const size_t q = first_query + hit->query, member = hit->member;
        s->waiting[member * room + s->held[member]] = entry_of_key(hit->key) | s->tags[q];
        s->held[member] += q != s->first_member + member;
        if (s->held[member] == room) merge_waiting(s, member);
    }
}

/* Each panel of rows from `first` to `end` meets all the others, so that its offers can be gathered. */
static void fill_long_lists(scored_set *s, leaf_join how, size_t first, size_t end, size_t first_other,
                            size_t others)
{
    const row_set *set = s->set;
    float *none = s->cutoffs + set->count + PANEL_ROWS;
    const tile_point *panel[PANEL_ROWS];
    for (size_t i = 0; i < others; i++) none[i] = -INFINITY;
    how.read = read_into_long_lists;
    s->first_query = first_other;
    for (s->first_member = first; s->first_member < end; s->first_member += PANEL_ROWS) {
        const leaf_side members = {panel, s->cutoffs + s->first_member,
                                   min_size(PANEL_ROWS, end - s->first_member)};
        memcpy(panel, set->points + s->first_member, members.count * sizeof(tile_point *));
        s->worker->pairs += join_leaf(&how, &(leaf_side){set->points + first_other, none, others}, &members);
        for (size_t member = 0; member < members.count; member++) merge_waiting(s, member);
    }
}

static void score_for_long_lists(scored_set *s, leaf_join how)
{
    const row_set *set = s->set;
    s->waiting =
        worker_take(s->worker, &s->worker->waiting, (PANEL_ROWS + 1) * waiting_room(s), sizeof(tile_entry));
    if (!s->waiting) return;
    fill_long_lists(s, how, 0, set->split ? set->split : set->asking, set->split, set->count - set->split);
    if (set->split && s->worker->rules->self) fill_long_lists(s, how, set->split, set->count, 0, set->split);
}

static void start_cutoffs(scored_set *s)
{
    const join_worker *w = s->worker;
    const set_row *rows = s->set->rows;
    const tile_lists *lists = &w->store->lists;
    const size_t count = s->set->count;
    for (size_t i = 0; i < count && !w->rules->top; i++) s->cutoffs[i] = w->rules->cutoff;
    for (size_t i = 0; i < count && w->rules->top; i++) {
        s->tags[i] = w->task.members[rows[i].member] | ENTRY_NEW;
        s->cutoffs[i] = has_list(w, &rows[i]) ? list_cutoff(lists, rows[i].slot) : -INFINITY;
        if (has_list(w, &rows[i])) __builtin_prefetch(list_at(lists, rows[i].slot));
    }
    for (size_t i = count; i < count + POINT_LANES; i++) s->cutoffs[i] = -INFINITY;
}

void score_set(join_worker *w, const row_set *set)
{
    scored_set s = {.worker = w, .set = set, .first_member = set->split, .muted = NO_MEMBER};
    const leaf_join how = {set->stride, worker_take(w, &w->tile, PANEL_ROWS, point_bytes(set->stride)),
                           w->rules->top ? read_into_lists : read_within_limit, &s};
    s.cutoffs = worker_take(w, &w->cutoffs, 2 * set->count + PANEL_ROWS, sizeof *s.cutoffs);
    s.tags = worker_take(w, &w->tags, set->count, sizeof *s.tags);
    if (!how.tile || !s.cutoffs || !s.tags) return;
    start_cutoffs(&s);
    if (w->rules->top && w->store->lists.depth > SHORT_LIST)
        score_for_long_lists(&s, how);
    else
        w->pairs += join_leaf(
            &how, &(leaf_side){set->points, s.cutoffs, set->split ? set->split : set->asking},
            &(leaf_side){set->points + set->split, s.cutoffs + set->split, set->count - set->split});
}
