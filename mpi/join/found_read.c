/* From the neighbours found to results in order. */
#include "join/found.h"
#include "tables/shortlist.h"

/* A pair is held as a neighbour and as a result, in buffers that may be half again as large. */
enum { BYTES_A_PAIR = 48, MOVES_WORTH_A_SORT = 12 };

/* The rows of a rank's block that a round is to give. */
typedef struct {
    uint64_t first;
    size_t count;
    uint64_t *starts; /* [count + 1] */
    neighbor *neighbors;
    const tile_entry *lists; /* under a top T */
    const float *scores;
} round_rows;

static dibit_status read_lists(const found_store *f, round_rows *rows)
{
    const home_block run = {rows->first, home_place(f->home, rows->first), rows->count};
    run_space *space = f->home->spaces;
    const dibit_status status = array_read_run(&f->rows->lists, run, &space->lists, &rows->lists);
    return status == DIBIT_OK ? array_read_run(&f->scores, run, &space->items, &rows->scores) : status;
}

/* The scored entries of a row's list. With `out` NULL it only counts them. */
static size_t list_neighbors(const found_store *f, const round_rows *rows, size_t row, neighbor *out)
{
    const size_t depth = f->rows->shape.depth;
    const float *keys = rows->scores + row * f->scores.item_bytes / sizeof *keys;
    size_t count = 0;
    for (size_t place = 0; place < depth && !out; place++) count += !isnan(keys[place]);
    for (size_t place = 0; place < depth && out; place++)
        if (!isnan(keys[place]))
            out[count++] = (neighbor){entry_id(rows->lists[row * depth + place]), keys[place],
                                      f->rows->space.coded ? keys[depth + place] : 0};
    return count;
}

/* Rough keys have left a list nearly in order. */
static void sort_neighbors(neighbor *list, size_t count)
{
    size_t moves = 0;
    for (size_t i = 1; i < count; i++) {
        if (moves > MOVES_WORTH_A_SORT * i) {
            neighbors_keep_best(list, count, 0);
            return;
        }
        if (!neighbor_before(&list[i], &list[i - 1])) continue;
        const neighbor next = list[i];
        size_t place = i;
        for (; place && neighbor_before(&next, &list[place - 1]); place--) list[place] = list[place - 1];
        list[place] = next;
        moves += i - place;
    }
}

dibit_status found_in_list(found_store *f, uint64_t id, neighbor *best, size_t *count)
{
    round_rows row = {.first = id, .count = 1};
    const dibit_status status = read_lists(f, &row);
    *count = status == DIBIT_OK ? list_neighbors(f, &row, 0, best) : 0;
    *count = neighbors_keep_best(best, *count, f->rows->shape.top);
    return status;
}

static dibit_status count_pairs(void *context, const void *records, size_t count)
{
    const round_rows *rows = context;
    for (const found_pair *pair = records; count--; pair++)
        if (pair->row - rows->first < rows->count) rows->starts[pair->row - rows->first]++;
    return DIBIT_OK;
}

/* A row's start begins at its end, and filling brings it back. */
static dibit_status place_pairs(void *context, const void *records, size_t count)
{
    const round_rows *rows = context;
    for (const found_pair *pair = records; count--; pair++)
        if (pair->row - rows->first < rows->count)
            rows->neighbors[--rows->starts[pair->row - rows->first]] = pair_neighbor(pair);
    return DIBIT_OK;
}

/* Where a rank cannot hold its block's pairs, the round ends with the last row that it can. */
static dibit_status take_pairs(found_store *f, uint64_t memory, round_rows *rows, uint64_t *end,
                               found_reader *r, dibit_status status)
{
    team *t = f->home->job->team;
    const size_t bin = rows->count ? home_place(f->home, rows->first) / f->bin_rows : 0;
    if (status == DIBIT_OK && rows->count) status = found_read_bin(f, bin, count_pairs, rows);
    if (status == DIBIT_OK && rows->count && f->rows->shape.top) status = read_lists(f, rows);
    for (size_t row = 0; status == DIBIT_OK && rows->lists && row < rows->count; row++)
        rows->starts[row] += list_neighbors(f, rows, row, NULL);
    size_t fitting = 0;
    for (uint64_t total = 0; status == DIBIT_OK && fitting < rows->count; fitting++) {
        if ((total += rows->starts[fitting]) > memory / BYTES_A_PAIR) break;
        rows->starts[fitting] = total;
    }
    if (status == DIBIT_OK && rows->count && !fitting)
        status =
            fail("the candidates of a single row do not fit the memory cap: raise --memory, or ask for fewer "
                 "neighbours");
    *end = team_min(t, fitting < rows->count ? rows->first + fitting : *end);
    rows->count = min_size(rows->count, *end - min_size(rows->first, *end));
    if (status != DIBIT_OK || !rows->count) return status;
    rows->starts[rows->count] = rows->starts[rows->count - 1];
    rows->neighbors = buffer_resize(&r->neighbors, rows->starts[rows->count] * sizeof(neighbor));
    if (!rows->neighbors) return out_of_memory();
    for (size_t row = rows->count; rows->lists && row--;) {
        rows->starts[row] -= list_neighbors(f, rows, row, NULL);
        list_neighbors(f, rows, row, rows->neighbors + rows->starts[row]);
    }
    return found_read_bin(f, bin, place_pairs, rows);
}

static dibit_status make_results(const join_space *space, size_t top, const round_rows *rows, found_reader *r)
{
    const size_t most = rows->starts[rows->count];
    uint64_t *ids = buffer_resize(&r->ids, most * sizeof *ids);
    float *scores = buffer_resize(&r->scores, most * sizeof *scores),
          *errors = buffer_resize(&r->errors, space->coded ? most * sizeof *errors : 0);
    if (!ids || !scores || !errors) return out_of_memory();
    size_t kept = 0;
    for (size_t row = 0; row < rows->count; row++) {
        neighbor *list = rows->neighbors + rows->starts[row];
        const size_t count = rows->starts[row + 1] - rows->starts[row];
        sort_neighbors(list, count);
        rows->starts[row] = kept;
        for (size_t i = 0; i < count && (!top || kept - rows->starts[row] < top); i++) {
            if (i && list[i].id == list[i - 1].id) continue;
            if (space->coded) errors[kept] = list[i].error;
            ids[kept] = list[i].id;
            scores[kept++] = key_score(space->metric, list[i].key);
        }
    }
    rows->starts[rows->count] = kept;
    r->results = (dibit_results){.first_query = rows->first,
                                 .query_count = rows->count,
                                 .starts = rows->starts,
                                 .ids = ids,
                                 .scores = scores,
                                 .errors = space->coded ? errors : NULL};
    return DIBIT_OK;
}

dibit_status found_next(found_store *f, uint64_t memory, uint64_t *next, found_reader *r)
{
    const home *h = f->home;
    team *t = h->job->team;
    const uint64_t span = h->block * (uint64_t)t->size;
    const home_block block = home_block_at(h, *next / span);
    uint64_t end = min_size((*next / span + 1) * span, h->count);
    round_rows rows = {.first = max_size(block.first, *next)};
    rows.count = block.first + block.count - min_size(rows.first, block.first + block.count);
    rows.starts = buffer_resize(&r->starts, (rows.count + 1) * sizeof *rows.starts);
    if (rows.starts) memset(rows.starts, 0, r->starts.size);
    dibit_status status = rows.starts ? DIBIT_OK : out_of_memory();
    status = take_pairs(f, memory, &rows, &end, r, status);
    if (rows.starts && !rows.count) rows.starts[0] = 0;
    *next = end;
    return agree(t, status == DIBIT_OK && rows.starts ? make_results(h->space, f->rows->shape.top, &rows, r)
                                                      : status);
}

void found_reader_free(found_reader *r)
{
    buffer *buffers[] = {&r->starts, &r->neighbors, &r->ids, &r->scores, &r->errors};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
}
