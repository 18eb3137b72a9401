/* A hash of each row goes to the rank that owns it. There hashes arrive in order of id, in bins that each fit
 * in memory. */
#include "join/copies.h"

typedef struct {
    uint64_t id;
    XXH128_hash_t hash;
} hashed_row;

/* A set of equal rows. The ids of its second and later kept rows are chained in `later`, from the last. */
typedef struct {
    hashed_row first;
    uint32_t count, last;
} equal_rows;

typedef struct {
    uint64_t id;
    uint32_t before;
} chained_id;

/* A bin's table should stay in the cache. */
enum {
    USUAL_BIN_ROWS = 16 << 10,
    BYTES_A_ROW = 2 * sizeof(equal_rows) + sizeof(chained_id),
    LEAST_PIECE = 4 << 10
};

typedef struct {
    home *home;
    const home_array *hashes;
    const copy_rules *rules;
    spool_space space;
    bins arrived;
    spool surplus; /* ids */
    size_t slots, used;
    buffer table, later, piece, ids, pairs;
    uint64_t largest;
} copy_search;

static dibit_status sort_hashes(void *context, const void *records, size_t count)
{
    copy_search *s = context;
    dibit_status status = DIBIT_OK;
    for (const hashed_row *row = records; count-- && status == DIBIT_OK; row++)
        status =
            bins_add(&s->arrived, (row->hash.high64 & UINT32_MAX) * s->arrived.count >> 32, row, sizeof *row);
    return status;
}

static dibit_status address_hashes(const copy_search *s, home_block block, exchange *transfer)
{
    const XXH128_hash_t *hashes;
    const dibit_status status = array_read_run(s->hashes, block, &s->home->spaces->items, &hashes);
    for (size_t i = 0; i < block.count && status == DIBIT_OK; i++)
        if (!has_bit(s->home->left_out, block.place + i))
            buffer_append(&transfer->out[(hashes[i].high64 >> 32) * (uint64_t)transfer->team->size >> 32],
                          &(hashed_row){block.first + i, hashes[i]}, sizeof(hashed_row));
    return status;
}

static dibit_status send_hashes(copy_search *s)
{
    home *h = s->home;
    const record_stream stream = {sizeof(hashed_row), h->step_bytes, 3 * h->step_bytes, sort_hashes, s};
    const uint64_t share = divide_up(h->count, (uint64_t)h->job->team->size), part = s->rules->memory / 4;
    const uint64_t count = max_size(min_size(divide_up(share, USUAL_BIN_ROWS), part / LEAST_PIECE),
                                    divide_up(share * BYTES_A_ROW, part));
    s->space = (spool_space){.folder = h->job->options.scratch, .memory_left = part};
    s->surplus.space = &s->space;
    exchange transfer;
    dibit_status status = exchange_open(h->job->team, &transfer);
    bool open = status == DIBIT_OK;
    if (open) status = bins_open(&s->arrived, count, part, &s->space);
    for (size_t step = 0; step < h->steps && open; step++) {
        if (status == DIBIT_OK) status = address_hashes(s, home_block_at(h, step), &transfer);
        open = exchange_stream(&transfer, &stream, &status);
    }
    exchange_close(&transfer);
    return status;
}

static void answer(copy_search *s, const equal_rows *set, uint64_t id)
{
    const copy_rules *rules = s->rules;
    buffer_append(&s->ids, &id, sizeof id);
    found_pair *pairs = buffer_extend(&s->pairs, rules->answers * sizeof *pairs);
    for (uint32_t place = rules->kept, link = set->last; pairs && place--;) {
        const chained_id *kept = place ? (const chained_id *)s->later.data + link : NULL;
        const neighbor equal = {kept ? kept->id : set->first.id, rules->key, 0};
        if (place < rules->answers)
            pairs[place] =
                rules->for_first ? make_pair(equal.id, &(neighbor){id, equal.key, 0}) : make_pair(id, &equal);
        if (kept) link = kept->before;
    }
}

static equal_rows *slot_of(const copy_search *s, XXH128_hash_t hash)
{
    equal_rows *table = (equal_rows *)s->table.data;
    size_t at = hash.low64 & (s->slots - 1);
    while (table[at].count && !XXH128_isEqual(table[at].first.hash, hash)) at = (at + 1) & (s->slots - 1);
    return &table[at];
}

/* Doubles the table. */
static bool grow_table(copy_search *s)
{
    buffer old = s->table;
    s->table = (buffer){0};
    s->slots = max_size(2 * s->slots, 1024);
    if (buffer_resize(&s->table, s->slots * sizeof(equal_rows))) memset(s->table.data, 0, s->table.size);
    for (size_t at = 0; at < old.size && !s->table.failed; at += sizeof(equal_rows)) {
        const equal_rows *set = (const equal_rows *)(old.data + at);
        if (set->count) *slot_of(s, set->first.hash) = *set;
    }
    buffer_free(&old);
    return !s->table.failed;
}

static dibit_status flush_answers(copy_search *s)
{
    dibit_status status = s->ids.failed || s->pairs.failed
                              ? out_of_memory()
                              : spool_append(&s->surplus, s->ids.data, s->ids.size);
    if (status == DIBIT_OK && s->pairs.size)
        status =
            found_add(s->rules->found, (const found_pair *)s->pairs.data, s->pairs.size / sizeof(found_pair));
    s->ids.size = s->pairs.size = 0;
    return status;
}

static dibit_status enter_row(copy_search *s, const hashed_row *row)
{
    if (4 * s->used >= 3 * s->slots && !grow_table(s)) return out_of_memory();
    equal_rows *set = slot_of(s, row->hash);
    if (!set->count) {
        set->first = *row;
        s->used++;
    } else if (set->count < s->rules->kept) {
        buffer_append(&s->later, &(chained_id){row->id, set->last}, sizeof(chained_id));
        set->last = (uint32_t)(s->later.size / sizeof(chained_id) - 1);
    } else if (s->rules->kept) {
        answer(s, set, row->id);
    }
    set->count += set->count < UINT32_MAX;
    s->largest = max_size(s->largest, set->count);
    return s->pairs.size + s->ids.size > 64 * KIB ? flush_answers(s) : buffer_status(&s->later);
}

static dibit_status search_bin(copy_search *s, size_t bin)
{
    dibit_status status = DIBIT_OK;
    if (s->table.size) memset(s->table.data, 0, s->table.size);
    s->used = s->later.size = 0;
    for (size_t piece = 0; piece < bins_piece_count(&s->arrived, bin) && status == DIBIT_OK; piece++) {
        s->piece.size = 0;
        status = bins_read(&s->arrived, bin, piece, &s->piece);
        for (size_t at = 0; at < s->piece.size && status == DIBIT_OK; at += sizeof(hashed_row))
            status = enter_row(s, (const hashed_row *)(s->piece.data + at));
    }
    return status == DIBIT_OK ? flush_answers(s) : status;
}

static dibit_status mark_surplus(void *context, const void *records, size_t count)
{
    const home *h = context;
    for (const uint64_t *id = records; count--; id++) set_bit(h->surplus, home_place(h, *id));
    return DIBIT_OK;
}

dibit_status set_copies_aside(join_rows *rows, const copy_rules *rules, uint64_t *largest)
{
    home *h = &rows->homes[MEMBERS];
    copy_search s = {.home = h, .hashes = &rows->hashes, .rules = rules};
    dibit_status status = send_hashes(&s);
    spill_close(&rows->hashes.own);
    for (size_t bin = 0; bin < s.arrived.count && status == DIBIT_OK; bin++) status = search_bin(&s, bin);
    bins_close(&s.arrived);
    buffer *buffers[] = {&s.table, &s.later, &s.piece, &s.ids, &s.pairs};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
    *largest = team_max(h->job->team, s.largest);
    status = send_home(h, &s.surplus, sizeof(uint64_t), mark_surplus, h, status);
    return rules->answers ? found_deliver(rules->found, status) : status;
}
