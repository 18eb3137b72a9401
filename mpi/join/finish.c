#include "join/finish.h"

enum { FETCHED_BYTES = 2 << 10 };

/* Standard errors of the difference between two rough keys. */
#define DOUBT (2.5F * (float)M_SQRT2)

typedef struct {
    found_store *found;
    node_store *store;
    const finish_rules *rules;
    bool marks; /* only the rows that some list wants are held */
    id_range window;
    _Atomic uint64_t scored;
} finisher;

/* A crowded row's keys are exact but for their last bits. */
static size_t doubtful_entries(const finisher *f, const tile_point *code, const tile_entry *list,
                               bool crowded)
{
    const join_shape *shape = &f->found->rows->shape;
    const size_t length = list_length(list, crowded ? shape->depth : f->rules->most);
    const float last = fminf(entry_key(list[shape->top - 1]),
                             tile_cutoff(shape->space->metric, f->rules->limit)),
                reach = crowded ? last * (1 + 0x1p-15F)
                                : fmaxf(last + DOUBT * rounding_error(code, last), blurred_key(code));
    size_t count = crowded ? 0 : min_size(f->rules->least, length);
    while (count < length && entry_key(list[count]) <= reach) count++;
    return count;
}

/* Until its window comes, an entry that is to be scored has the key 0. */
static dibit_status choose_entries(void *context, home_block run, run_space *space)
{
    finisher *f = context;
    const join_rows *rows = f->found->rows;
    const home_array *scores = &f->found->scores;
    const uint8_t *codes;
    const tile_entry *list;
    float *keys;
    dibit_status status = array_read_run(&f->found->home->codes, run, &space->codes, &codes);
    if (status == DIBIT_OK) status = array_read_run(&rows->lists, run, &space->lists, &list);
    if (status == DIBIT_OK) status = array_claim_run(scores, run, &space->items, &keys);
    if (status != DIBIT_OK) return status;
    const size_t pitch = scores->item_bytes / sizeof *keys;
    uint64_t scored = 0;
    for (size_t i = 0; i < run.count; i++, codes += code_bytes(&rows->space), list += rows->shape.depth) {
        const size_t count =
            doubtful_entries(f, (const tile_point *)codes, list, has_bit(rows->crowded, run.place + i));
        for (size_t place = 0; place < pitch; place++) keys[i * pitch + place] = place < count ? 0 : NAN;
        scored += count;
    }
    f->scored += scored;
    return array_write_run(scores, run, keys);
}

static dibit_status read_entries(const finisher *f, home_block run, run_space *space,
                                 const tile_entry **lists, float **keys)
{
    const dibit_status status = array_read_run(&f->found->rows->lists, run, &space->lists, lists);
    return status == DIBIT_OK ? array_read_run(&f->found->scores, run, &space->items, keys) : status;
}

static dibit_status want_entries(void *context, home_block run, run_space *space)
{
    const finisher *f = context;
    const size_t depth = f->found->rows->shape.depth, pitch = f->found->scores.item_bytes / sizeof(float);
    const tile_entry *lists;
    float *keys;
    const dibit_status status = read_entries(f, run, space, &lists, &keys);
    for (size_t i = 0; i < run.count && status == DIBIT_OK; i++)
        for (size_t place = 0; place < depth && !isnan(keys[i * pitch + place]); place++)
            store_want(f->store, MEMBERS, entry_id(lists[i * depth + place]));
    return status;
}

typedef struct {
    uint16_t row, place;
    uint32_t slot;
} waiting_pair;

static size_t list_waiting(const finisher *f, size_t rows, const tile_entry *lists, const float *keys,
                           waiting_pair *pairs)
{
    const size_t depth = f->found->rows->shape.depth, pitch = f->found->scores.item_bytes / sizeof *keys;
    const side_store *held = &f->store->view.sides[MEMBERS];
    const uint64_t first = f->window.first, span = f->window.end - first;
    size_t count = 0;
    for (size_t i = 0; i < rows; i++, lists += depth, keys += pitch) {
        for (size_t place = 0; place < depth; place++) {
            const uint64_t offset = entry_id(lists[place]) - first;
            pairs[count] = (waiting_pair){(uint16_t)i, (uint16_t)place, (uint32_t)offset};
            count += (offset < span) & !isnan(keys[place]);
        }
    }
    for (size_t i = 0; i < count && f->marks; i++)
        pairs[i].slot = (uint32_t)store_slot(
            held, entry_id((lists - rows * depth)[pairs[i].row * depth + pairs[i].place]));
    return count;
}

static dibit_status score_run(void *context, home_block run, run_space *space)
{
    const finisher *f = context;
    const home *h = f->found->home;
    const join_space *s = h->space;
    const size_t depth = f->found->rows->shape.depth, pitch = f->found->scores.item_bytes / sizeof(float),
                 width = whole_row_bytes(s, MEMBERS), query_width = whole_row_bytes(s, h->side),
                 ahead = FETCHED_BYTES / width + 1;
    const uint8_t *members = f->store->view.sides[MEMBERS].rows, *queries = NULL;
    const tile_entry *lists;
    float *keys;
    waiting_pair *pairs = buffer_resize(&space->codes, (run.count * depth + 1) * sizeof *pairs);
    void *scoring = buffer_resize(&space->spare, scoring_bytes(s, 1));
    dibit_status status = pairs && scoring ? read_entries(f, run, space, &lists, &keys) : out_of_memory();
    const size_t count = status == DIBIT_OK ? list_waiting(f, run.count, lists, keys, pairs) : 0;
    if (!count) return status;
    if (h->side == MEMBERS && !f->marks && run.first >= f->window.first &&
        run.first + run.count <= f->window.end)
        queries = members + (run.first - f->window.first) * width;
    else
        status = read_whole_rows(h, run, space, &queries);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        const exact_row *member = (const exact_row *)(members + pairs[i].slot * width);
        if (i + ahead < count)
            fetch_bytes(members + pairs[i + ahead].slot * width, min_size(width, FETCHED_BYTES));
        neighbor scored;
        score_rows(s, h->side, (const exact_row *)(queries + pairs[i].row * query_width), &member, 1,
                   f->rules->limit, scoring, &scored);
        float *key = keys + pairs[i].row * pitch + pairs[i].place;
        *key = scored.key <= f->rules->limit ? scored.key : NAN;
        if (s->coded) key[depth] = scored.error;
    }
    return status == DIBIT_OK ? array_write_run(&f->found->scores, run, keys) : status;
}

/* The memory that held the codes is used again, since fresh pages cost about as much as filling them. */
static dibit_status open_windows(finisher *f)
{
    join_rows *rows = f->found->rows;
    const join_shape *shape = &rows->shape;
    node_store *store = f->store;
    const uint64_t wanted = min_size(shape->counts[MEMBERS], team_sum(rows->job->team, f->scored)),
                   bytes = (wanted / USUAL_WINDOWS + 128) * held_bytes(shape, HOLDS_ROWS, MEMBERS);
    f->marks = rows->node.count > 1 || wanted < shape->counts[MEMBERS];
    if (rows->budget.is_whole) {
        store_close(store);
        store->region = rows->shared_codes;
        rows->budget.stage += rows->shared_codes.size / shape->ranks;
        rows->shared_codes = (shared_region){0};
    }
    release_codes(rows);
    dibit_status status = store_open(store, rows, HOLDS_ROWS, true, bytes);
    if (status != DIBIT_OK || !f->marks) return status;
    status = store_clear(store, status);
    return status == DIBIT_OK ? store_number(store, visit_rows(f->found->home, want_entries, f)) : status;
}

dibit_status finish_lists(found_store *found, node_store *store, const finish_rules *rules, uint64_t *scored)
{
    join_rows *rows = found->rows;
    team *t = rows->job->team;
    finisher f = {.found = found, .store = store, .rules = rules};
    const size_t bytes = (rows->space.coded ? 2 : 1) * rows->shape.depth * sizeof(float);
    dibit_status status = agree(t, array_open(found->home, &found->scores, bytes, rows->budget.is_spilled));
    if (status == DIBIT_OK) status = visit_rows(found->home, choose_entries, &f);
    if (status == DIBIT_OK) status = open_windows(&f);
    while (status == DIBIT_OK && f.window.end < rows->shape.counts[MEMBERS]) {
        f.window = store_window(store, f.window.end);
        f.window.end = team_min(t, f.window.end);
        status = store_fill(store, (id_range[SIDES]){f.window}, 0);
        if (status == DIBIT_OK) status = visit_rows(found->home, score_run, &f);
    }
    store_close(store);
    *scored = f.scored;
    return status;
}
