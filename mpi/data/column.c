#include "data/column.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/invariant.h"
#include "base/order.h"

/* What a holder sends in one step, to all who ask. */
#define STEP_BYTES (8 * MIB)

typedef struct {
    uint64_t first, count;
} run;

/* This rank's dealings with one holder. */
typedef struct {
    buffer runs; /* wanted, each within one piece */
    size_t next; /* the first run that has not wholly arrived */
    row_block rows;
    size_t used;
} order;

static size_t piece_count(const column *c)
{
    return c->pieces.size / sizeof(column_piece);
}

static const column_piece *piece_of(const column *c, uint64_t id)
{
    const column_piece *pieces = (const column_piece *)c->pieces.data;
    return &pieces[owner_of(&pieces->first, sizeof *pieces, piece_count(c), id)];
}

static bool is_remote(const column *c, const column_piece *piece)
{
    return piece->holder != ANY_RANK && piece->holder != c->team->rank;
}

/* Takes from the front of `rest` the rows that lie in one piece. */
static const column_piece *take_run(const column *c, run *rest, run *taken)
{
    const column_piece *piece = piece_of(c, rest->first);
    *taken = (run){rest->first, min_size(rest->count, piece->first + piece->count - rest->first)};
    rest->first += taken->count;
    rest->count -= taken->count;
    return piece;
}

static dibit_status read_piece(const column_piece *piece, run r, row_block *out)
{
    return piece->source.read(piece->source.state, piece->skip + r.first - piece->first, r.count, out);
}

static void close_piece(const column_piece *piece)
{
    if (piece->source.close) piece->source.close(piece->source.state);
    free((char *)piece->origin);
}

dibit_status column_add(column *c, const column_piece *piece)
{
    column_piece copy = *piece;
    copy.first = c->count;
    copy.origin = piece->origin ? strdup(piece->origin) : NULL;
    if (copy.origin || !piece->origin) buffer_append(&c->pieces, &copy, sizeof copy);
    if (c->pieces.failed || (piece->origin && !copy.origin)) {
        close_piece(&copy);
        return out_of_memory();
    }
    c->count += piece->count;
    c->any_held |= piece->holder != ANY_RANK && piece->count;
    return DIBIT_OK;
}

static dibit_status place_orders(const column *c, const run *runs, size_t run_count, order *orders)
{
    for (size_t i = 0; i < run_count; i++) {
        for (run rest = runs[i], taken; rest.count;) {
            const column_piece *piece = take_run(c, &rest, &taken);
            if (!is_remote(c, piece)) continue;
            order *o = &orders[piece->holder];
            o->rows.shape = c->shape;
            buffer_append(&o->runs, &taken, sizeof taken);
            if (o->runs.failed) return out_of_memory();
        }
    }
    return DIBIT_OK;
}

static void ask(const column *c, const order *orders, exchange *m)
{
    size_t most = max_size(STEP_BYTES / 4 / sizeof(run) / (size_t)c->team->size, 16);
    for (int rank = 0; rank < c->team->size; rank++) {
        const order *o = &orders[rank];
        size_t count = min_size(o->runs.size / sizeof(run) - o->next, most);
        if (count) buffer_append(&m->out[rank], (const run *)o->runs.data + o->next, count * sizeof(run));
    }
}

/* A reply is the row count, the rows' ends where they vary in size, and the rows. It may stop short. */
static dibit_status reply(const column *c, const buffer *request, uint64_t most_rows, row_block *rows,
                          buffer *out)
{
    const run *runs = (const run *)request->data;
    rows_reset(rows, c->shape);
    for (size_t i = 0; i < request->size / sizeof *runs && rows->count < most_rows; i++) {
        run r = {runs[i].first, min_size(runs[i].count, most_rows - rows->count)};
        DIBIT_ASSERT(!is_remote(c, piece_of(c, r.first)));
        dibit_status status = read_piece(piece_of(c, r.first), r, rows);
        if (status != DIBIT_OK) return status;
    }
    uint64_t count = rows->count;
    buffer_append(out, &count, sizeof count);
    buffer_append(out, rows->ends.data, rows->ends.size);
    buffer_append(out, rows->data.data, rows->data.size);
    return rows_status(rows);
}

static dibit_status serve(void *context, exchange *m)
{
    const column *c = context;
    size_t askers = 0;
    for (int rank = 0; rank < c->team->size; rank++) askers += m->in[rank].size != 0;
    uint64_t most_rows = max_size(STEP_BYTES / max_size(askers, 1) / column_row_bytes(c), 1);
    row_block rows = {0};
    dibit_status status = DIBIT_OK;
    for (int rank = 0; rank < c->team->size && status == DIBIT_OK; rank++)
        if (m->in[rank].size) status = reply(c, &m->in[rank], most_rows, &rows, &m->out[rank]);
    rows_free(&rows);
    return status;
}

static dibit_status receive(const column *c, const buffer *in, order *o)
{
    if (!in->size) return DIBIT_OK;
    uint64_t count = *(const uint64_t *)in->data;
    size_t start = sizeof count * (1 + (shape_width(c->shape) ? 0 : count));
    row_block arrived = {c->shape, count, {.data = in->data + start}, {.data = in->data + sizeof count}};
    rows_append_from(&o->rows, &arrived, 0, count);
    while (count) {
        run *r = (run *)o->runs.data + o->next;
        uint64_t step = min_size(count, r->count);
        r->first += step;
        r->count -= step;
        count -= step;
        o->next += !r->count;
    }
    return rows_status(&o->rows);
}

static bool any_rank_waits(const column *c, const order *orders, dibit_status status)
{
    bool waits = status != DIBIT_OK;
    for (int rank = 0; rank < c->team->size && !waits; rank++)
        waits = orders[rank].next * sizeof(run) < orders[rank].runs.size;
    return team_max(c->team, waits);
}

/* Collective. Brings the rows that other ranks hold into `orders`. A failure so far is shared here. */
static dibit_status fill_orders(column *c, order *orders, dibit_status status)
{
    if (!any_rank_waits(c, orders, status)) return status;
    exchange m = {0};
    status = agree(c->team, status);
    if (status == DIBIT_OK) status = exchange_open(c->team, &m);
    while (status == DIBIT_OK) {
        ask(c, orders, &m);
        status = exchange_ask(&m, DIBIT_OK, serve, c);
        if (status != DIBIT_OK) break;
        for (int rank = 0; rank < c->team->size && status == DIBIT_OK; rank++)
            status = receive(c, &m.in[rank], &orders[rank]);
        status = agree(c->team, status);
        if (status == DIBIT_OK && !any_rank_waits(c, orders, status)) break;
    }
    exchange_close(&m);
    return status;
}

static dibit_status assemble(const column *c, const run *runs, size_t run_count, order *orders,
                             row_block *out)
{
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < run_count; i++) {
        for (run rest = runs[i], taken; rest.count && status == DIBIT_OK;) {
            const column_piece *piece = take_run(c, &rest, &taken);
            if (orders && is_remote(c, piece)) {
                order *o = &orders[piece->holder];
                DIBIT_ASSERT(o->used + taken.count <= o->rows.count);
                rows_append_from(out, &o->rows, o->used, taken.count);
                o->used += taken.count;
            } else {
                status = read_piece(piece, taken, out);
            }
        }
    }
    return status == DIBIT_OK ? rows_status(out) : status;
}

/* Collective, whatever `status` is. */
static dibit_status read_runs(column *c, const run *runs, size_t run_count, dibit_status status,
                              row_block *out)
{
    rows_reset(out, c->shape);
    for (size_t i = 0; i < run_count && status == DIBIT_OK; i++)
        if (runs[i].count && (runs[i].first >= c->count || runs[i].count > c->count - runs[i].first))
            status =
                fail("there is no row %llu: the data has %llu rows",
                     (unsigned long long)max_size(runs[i].first, c->count), (unsigned long long)c->count);
    if (!c->any_held || c->team->size == 1)
        return status == DIBIT_OK ? assemble(c, runs, run_count, NULL, out) : status;

    order *orders = calloc((size_t)c->team->size, sizeof *orders);
    if (status == DIBIT_OK) status = orders ? place_orders(c, runs, run_count, orders) : out_of_memory();
    status = fill_orders(c, orders, status);
    if (status == DIBIT_OK) status = assemble(c, runs, run_count, orders, out);
    for (int rank = 0; orders && rank < c->team->size; rank++) {
        buffer_free(&orders[rank].runs);
        rows_free(&orders[rank].rows);
    }
    free(orders);
    return status;
}

dibit_status column_read(column *c, uint64_t first, size_t count, row_block *out)
{
    return read_runs(c, &(run){first, count}, 1, DIBIT_OK, out);
}

/* Collective, whatever `status` is. Neighbouring ids are read together. */
static dibit_status read_ids(column *c, const uint64_t *ids, size_t count, dibit_status status,
                             row_block *out)
{
    buffer runs = {0};
    for (size_t i = 0, length; i < count; i += length) {
        for (length = 1; i + length < count && ids[i + length] == ids[i] + length;) length++;
        buffer_append(&runs, &(run){ids[i], length}, sizeof(run));
    }
    if (status == DIBIT_OK) status = buffer_status(&runs);
    status = read_runs(c, (const run *)runs.data, runs.size / sizeof(run), status, out);
    buffer_free(&runs);
    return status;
}

dibit_status column_gather(column *c, const uint64_t *ids, size_t count, row_block *out)
{
    size_t rising = 1;
    while (rising < count && ids[rising - 1] < ids[rising]) rising++;
    if (rising >= count) return agree(c->team, read_ids(c, ids, count, DIBIT_OK, out));

    /* In order, each row is read once and each file opened once. */
    uint64_t *sorted = malloc(count * sizeof *sorted);
    size_t distinct = 0;
    if (sorted) {
        memcpy(sorted, ids, count * sizeof *sorted);
        distinct = sort_distinct(sorted, count);
    }
    row_block rows = {0};
    dibit_status status = read_ids(c, sorted, distinct, sorted ? DIBIT_OK : out_of_memory(), &rows);
    rows_reset(out, c->shape);
    for (size_t i = 0; sorted && i < count && status == DIBIT_OK; i++) {
        const uint64_t *found = bsearch(&ids[i], sorted, distinct, sizeof *sorted, compare_ids);
        rows_append_from(out, &rows, (size_t)(found - sorted), 1);
    }
    rows_free(&rows);
    free(sorted);
    return agree(c->team, status == DIBIT_OK ? rows_status(out) : status);
}

void column_place(const column *c, uint64_t id, char *text, size_t size)
{
    const column_piece *piece = id < c->count ? piece_of(c, id) : NULL;
    if (piece && c->subset)
        id = id_set_at(c->subset, id) -
             (piece->origin ? id_set_at(c->subset, piece->first) - piece->first : 0);
    if (piece && piece->origin)
        snprintf(text, size, "%s: row %llu", piece->origin,
                 (unsigned long long)(piece->origin_row + id - piece->first));
    else
        snprintf(text, size, "row %llu", (unsigned long long)id);
}

void column_close(column *c)
{
    for (size_t i = 0; i < piece_count(c); i++) close_piece((const column_piece *)c->pieces.data + i);
    buffer_free(&c->pieces);
    *c = (column){.team = c->team, .shape = c->shape};
}

dibit_status column_sample(column *c, uint64_t seed, random_stream stream, uint64_t size, uint64_t first,
                           uint64_t end, row_block *out)
{
    buffer storage = {0};
    uint64_t *ids = buffer_resize(&storage, (end - first) * sizeof *ids);
    for (uint64_t i = first; i < end && ids; i++) ids[i - first] = sample_id(seed, stream, c->count, size, i);
    dibit_status status = agree(c->team, buffer_status(&storage));
    if (status == DIBIT_OK) status = column_gather(c, ids, end - first, out);
    buffer_free(&storage);
    return status;
}
