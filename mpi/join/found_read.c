/* From the neighbours found to results in order. */
#include "join/found.h"
#include "tables/shortlist.h"

/* A pair is held as a neighbour and as a result, in buffers that may be half again as large. */
enum { BYTES_A_PAIR = 48 };

/* The rows of a rank's block that a round is to give. */
typedef struct {
    uint64_t first;
    size_t count;
    uint64_t *starts; /* [count + 1] */
    neighbor *neighbors;
} round_rows;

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
            rows->neighbors[--rows->starts[pair->row - rows->first]] = candidate_neighbor(&pair->candidate);
    return DIBIT_OK;
}

/* Where a rank cannot hold its block's pairs, the round ends with the last row that it can. */
static dibit_status take_pairs(found_store *f, uint64_t memory, round_rows *rows, uint64_t *end,
                               found_reader *r, dibit_status status)
{
    team *t = f->home->job->team;
    const size_t bin = rows->count ? home_place(f->home, rows->first) / f->bin_rows : 0;
    if (status == DIBIT_OK && rows->count) status = found_read_bin(f, bin, count_pairs, rows);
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
    return rows->neighbors ? found_read_bin(f, bin, place_pairs, rows) : out_of_memory();
}

static dibit_status take_lists(found_store *f, round_rows *rows, found_reader *r)
{
    const candidate *list;
    rows->neighbors = buffer_resize(&r->neighbors, rows->count * f->top * sizeof(neighbor));
    dibit_status status = rows->neighbors
                              ? found_lists(f, home_place(f->home, rows->first), rows->count, &list)
                              : out_of_memory();
    for (size_t row = 0, total = 0; row < rows->count && status == DIBIT_OK; row++, list += f->top) {
        for (size_t i = 0; i < f->top && list[i].packed; i++)
            rows->neighbors[total++] = candidate_neighbor(&list[i]);
        rows->starts[row + 1] = total;
    }
    return status;
}

static bool is_sorted(const neighbor *list, size_t count)
{
    bool sorted = true;
    for (size_t i = 1; i < count; i++) sorted &= neighbor_before(&list[i - 1], &list[i]);
    return sorted;
}

static dibit_status make_results(const join_space *space, const round_rows *rows, found_reader *r)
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
        if (!is_sorted(list, count)) neighbors_keep_best(list, count, 0);
        rows->starts[row] = kept;
        for (size_t i = 0; i < count; i++) {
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
    if (!f->top) status = take_pairs(f, memory, &rows, &end, r, status);
    if (f->top && rows.count && status == DIBIT_OK) status = take_lists(f, &rows, r);
    if (rows.starts && !rows.count) rows.starts[0] = 0;
    *next = end;
    return agree(t, status == DIBIT_OK && rows.starts ? make_results(h->space, &rows, r) : status);
}

void found_reader_free(found_reader *r)
{
    buffer *buffers[] = {&r->starts, &r->neighbors, &r->ids, &r->scores, &r->errors};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
}
