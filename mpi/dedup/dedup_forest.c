/* A link travels to the owner of its higher end. There it either becomes that row's parent, or turns into a
 * link between the row's two candidate parents, which lies lower and travels on (Rem's algorithm, by
 * messages). Before each exchange a rank contracts its links to one for each row they touch, so a group of
 * any size sends a row at most one link from each rank. */
#include "dedup/dedup_forest.h"

#include <string.h>

#include "base/invariant.h"

typedef struct {
    uint64_t high, low;
} link_ends;

/* A row in the small union-find that contracts links. */
typedef struct {
    uint64_t key;  /* its id + 1; 0 where the slot is free */
    size_t parent; /* a slot */
} slot;

/* A link waits, lies in the table at both ends, and is in an exchange both ways; buffers may be half again as
 * big. */
enum { BYTES_A_LINK = 256, LARGEST_BLOCK_SHIFT = 14, LEAST_BLOCKS_A_RANK = 8 };

static int choose_block_shift(uint64_t row_count, int ranks)
{
    int shift = 0;
    while (shift < LARGEST_BLOCK_SHIFT && row_count >> (shift + 1) >= (uint64_t)ranks * LEAST_BLOCKS_A_RANK)
        shift++;
    return shift;
}

static uint64_t rows_a_rank(uint64_t row_count, int ranks)
{
    const int shift = choose_block_shift(row_count, ranks);
    return divide_up(row_count, (uint64_t)ranks << shift) << shift;
}

uint64_t forest_memory(uint64_t row_count, int ranks, size_t batch)
{
    const uint64_t block = (uint64_t)1 << choose_block_shift(row_count, ranks);
    return rows_a_rank(row_count, ranks) * sizeof(uint64_t) + batch * BYTES_A_LINK +
           block * 3 * sizeof(uint64_t);
}

dibit_status forest_open(team *t, uint64_t row_count, size_t batch, forest *f)
{
    *f = (forest){.team = t,
                  .row_count = row_count,
                  .batch = batch,
                  .block_shift = choose_block_shift(row_count, t->size)};
    const size_t block = (size_t)1 << f->block_shift;
    f->drops = pool_take(&f->memory, rows_a_rank(row_count, t->size), sizeof *f->drops);
    f->counts = pool_take(&f->memory, 2 * (size_t)t->size, sizeof *f->counts);
    f->roots = pool_take(&f->memory, block, sizeof *f->roots);
    f->scores = pool_take(&f->memory, block, sizeof *f->scores);
    f->starts = pool_take(&f->memory, block + 1, sizeof *f->starts);
    for (size_t i = 0; f->starts && i <= block; i++) f->starts[i] = i;
    dibit_status status = agree(t, pool_status(&f->memory));
    return status == DIBIT_OK ? exchange_open(t, &f->exchange) : status;
}

void forest_close(forest *f)
{
    exchange_close(&f->exchange);
    buffer_free(&f->pending);
    buffer_free(&f->table);
    pool_free(&f->memory);
}

static size_t pending_count(const forest *f)
{
    return f->pending.size / sizeof(link_ends);
}

static link_ends make_link(uint64_t a, uint64_t b)
{
    return (link_ends){max_size(a, b), min_size(a, b)};
}

/* Follows the link while its higher end is this rank's. */
static void apply(forest *f, link_ends link)
{
    while (link.high != link.low) {
        if (forest_owner(f, link.high) != f->team->rank) {
            buffer_append(&f->pending, &link, sizeof link);
            return;
        }
        uint64_t *drop = forest_drop(f, link.high);
        const uint64_t parent = link.high - *drop;
        *drop = link.high - min_size(parent, link.low);
        if (parent == link.high) return;
        link = make_link(parent, link.low);
    }
}

/* An empty table with room for `keys`. Returns its slot count, or 0. */
static size_t clear_table(forest *f, size_t keys)
{
    const size_t slots = keys + keys / 2 + 1;
    if (!buffer_resize(&f->table, slots * sizeof(slot))) return 0;
    memset(f->table.data, 0, f->table.size);
    return slots;
}

/* The slot of `id`, which may be free. */
static size_t find_slot(const slot *table, size_t slots, uint64_t id)
{
    uint64_t hash = id * 0x9e3779b97f4a7c15u;
    size_t at = (size_t)(((hash ^ hash >> 29) * 0xbf58476d1ce4e5b9u >> 32) * slots >> 32);
    while (table[at].key && table[at].key != id + 1) at = at + 1 == slots ? 0 : at + 1;
    return at;
}

static size_t find_root(slot *table, size_t at)
{
    while (table[at].parent != at) at = table[at].parent = table[table[at].parent].parent;
    return at;
}

static size_t enter(slot *table, size_t slots, uint64_t id)
{
    const size_t at = find_slot(table, slots, id);
    if (!table[at].key) table[at] = (slot){id + 1, at};
    return find_root(table, at);
}

/* Replaces the pending links by one from each row they touch to the least row they connect it with. */
static dibit_status contract_links(forest *f)
{
    const size_t count = pending_count(f), slots = clear_table(f, 2 * count);
    if (!slots || f->pending.failed) return out_of_memory();
    slot *table = (slot *)f->table.data;
    link_ends *links = (link_ends *)f->pending.data;
    for (size_t i = 0; i < count; i++) {
        const size_t a = enter(table, slots, links[i].high), b = enter(table, slots, links[i].low);
        if (table[a].key < table[b].key)
            table[b].parent = a;
        else
            table[a].parent = b;
    }
    size_t kept = 0;
    for (size_t at = 0; kept < count && at < slots; at++)
        if (table[at].key && table[at].parent != at)
            links[kept++] = (link_ends){table[at].key - 1, table[find_root(table, at)].key - 1};
    f->pending.size = kept * sizeof *links;
    return DIBIT_OK;
}

/* One exchange. Where a rank would get more than a batch, each sender holds back its share of the excess. */
static dibit_status advance(forest *f)
{
    const int ranks = f->team->size;
    dibit_status status = contract_links(f);
    link_ends *links = (link_ends *)f->pending.data;
    const size_t count = pending_count(f);
    uint64_t *allowed = f->counts, *totals = f->counts + ranks;
    memset(allowed, 0, (size_t)ranks * sizeof *allowed);
    for (size_t i = 0; i < count; i++) allowed[forest_owner(f, links[i].high)]++;
    memcpy(totals, allowed, (size_t)ranks * sizeof *totals);
    team_sum_each(f->team, totals, (size_t)ranks);
    for (int rank = 0; rank < ranks; rank++)
        if (totals[rank] > f->batch) allowed[rank] = divide_up(allowed[rank] * f->batch, totals[rank]);

    size_t held = 0;
    for (size_t i = 0; i < count; i++) {
        const int owner = forest_owner(f, links[i].high);
        if (allowed[owner]) {
            allowed[owner]--;
            buffer_append(&f->exchange.out[owner], &links[i], sizeof *links);
        } else {
            links[held++] = links[i];
        }
    }
    f->pending.size = held * sizeof *links;
    status = exchange_run(&f->exchange, status);

    uint64_t received = 0;
    for (int rank = 0; status == DIBIT_OK && rank < ranks; rank++) {
        const link_ends *in = (const link_ends *)f->exchange.in[rank].data;
        for (size_t i = 0; i < f->exchange.in[rank].size / sizeof *in; i++, received++) apply(f, in[i]);
    }
    exchange_discard(&f->exchange);
    f->exchanges++;
    f->most_received = max_size(f->most_received, received);
    return status;
}

dibit_status forest_link(forest *f, const dibit_results *links)
{
    const uint64_t end = links->query_count ? links->starts[links->query_count] : 0;
    uint64_t entry = links->query_count ? links->starts[0] : 0;
    size_t list = 0;
    for (;;) {
        for (; entry < end && pending_count(f) < f->batch && !f->pending.failed; entry++) {
            while (links->starts[list + 1] <= entry) list++;
            apply(f, make_link(links->first_query + list, links->ids[entry]));
        }
        /* Links wait for company: only a full batch on some rank is worth an exchange. */
        if (!team_max(f->team, pending_count(f) >= f->batch || f->pending.failed)) return DIBIT_OK;
        dibit_status status = advance(f);
        if (status != DIBIT_OK) return status;
    }
}

dibit_status forest_settle(forest *f)
{
    dibit_status status = DIBIT_OK;
    while (status == DIBIT_OK && team_max(f->team, f->pending.size || f->pending.failed)) status = advance(f);
    return status;
}

uint64_t forest_dropped(forest *f)
{
    uint64_t count = 0;
    for (size_t i = 0, own = rows_a_rank(f->row_count, f->team->size); i < own; i++)
        count += f->drops[i] != 0;
    return team_sum(f->team, count);
}

/* Replaces each id that was asked of this rank by its parent. */
static dibit_status answer_parents(void *context, exchange *m)
{
    const forest *f = context;
    for (int rank = 0; rank < f->team->size; rank++) {
        const buffer *in = &m->in[rank];
        uint64_t *answers = buffer_resize(&m->out[rank], in->size);
        const uint64_t *asked = (const uint64_t *)in->data;
        DIBIT_ASSERT(!in->size || forest_owner(f, asked[0]) == f->team->rank);
        for (size_t i = 0; answers && i < in->size / sizeof *asked; i++)
            answers[i] = asked[i] - *forest_drop(f, asked[i]);
    }
    return DIBIT_OK;
}

/* Points each row of the block whose parent lies before the block at its grandparent. A parent is asked for
 * once, however many rows share it. */
static dibit_status jump(forest *f, uint64_t first, size_t count, bool *moved)
{
    uint64_t *drops = count ? forest_drop(f, first) : NULL;
    const size_t slots = clear_table(f, count);
    slot *table = (slot *)f->table.data;
    for (size_t i = 0; slots && i < count; i++) {
        if (drops[i] <= i) continue;
        const uint64_t parent = first + i - drops[i];
        const size_t at = find_slot(table, slots, parent);
        if (table[at].key) continue;
        buffer *out = &f->exchange.out[forest_owner(f, parent)];
        table[at] = (slot){parent + 1, out->size / sizeof parent};
        buffer_append(out, &parent, sizeof parent);
    }
    dibit_status status = exchange_ask(&f->exchange, buffer_status(&f->table), answer_parents, f);
    for (size_t i = 0; status == DIBIT_OK && i < count; i++) {
        if (drops[i] <= i) continue;
        const uint64_t parent = first + i - drops[i];
        const uint64_t *answers = (const uint64_t *)f->exchange.in[forest_owner(f, parent)].data;
        const uint64_t grandparent = answers[table[find_slot(table, slots, parent)].parent];
        /* Rows before this round already point at their roots. */
        *moved |= grandparent != parent && parent >= first - ((uint64_t)f->team->rank << f->block_shift);
        drops[i] = first + i - grandparent;
    }
    exchange_discard(&f->exchange);
    return status;
}

dibit_status forest_roots(forest *f, uint64_t *next, dibit_results *results)
{
    const uint64_t block = (uint64_t)1 << f->block_shift;
    const uint64_t first = min_size(*next + (uint64_t)f->team->rank * block, f->row_count);
    const size_t count = min_size(block, f->row_count - first);
    DIBIT_ASSERT(!f->pending.size && (!count || forest_owner(f, first) == f->team->rank));
    uint64_t *drops = count ? forest_drop(f, first) : NULL;
    for (size_t i = 0; i < count; i++)
        if (drops[i] && drops[i] <= i) drops[i] += drops[i - drops[i]];

    dibit_status status = DIBIT_OK;
    for (bool moved = true; status == DIBIT_OK && team_max(f->team, moved);) {
        moved = false;
        status = jump(f, first, count, &moved);
    }
    for (size_t i = 0; i < count; i++) {
        DIBIT_ASSERT(drops[i] <= first + i); /* no parent is above its row */
        f->roots[i] = first + i - drops[i];
    }
    *results = (dibit_results){.first_query = first,
                               .query_count = count,
                               .starts = f->starts,
                               .ids = f->roots,
                               .scores = f->scores};
    *next = min_size(*next + (uint64_t)f->team->size * block, f->row_count);
    return status;
}
