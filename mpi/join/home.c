#include "join/home.h"

#include <stdlib.h>

#include "coding/record.h"

bool travels(const home *h, size_t place, const join_row *row)
{
    return row->route != LEFT_OUT && !is_surplus(h, place);
}

dibit_status home_open(home *h, job *j, const join_space *space, join_side side, const join_shape *shape,
                       const join_budget *budget)
{
    *h = (home){.job = j,
                .space = space,
                .side = side,
                .count = shape->counts[side],
                .block = block_rows(shape, budget, side),
                .width = shape->widths[side],
                .step_bytes = budget->block};
    h->steps = divide_up(h->count, h->block * shape->ranks);
    h->own = (h->steps - 1) * h->block + home_block_at(h, h->steps - 1).count;
    h->surplus = pool_take(&h->memory, divide_up(h->own, 64), sizeof *h->surplus);
    dibit_status status = pool_status(&h->memory);
    if (status == DIBIT_OK)
        status = spill_open(&h->rows, h->own, h->width, budget->rows_spilled ? j->options.scratch : NULL);
    return agree(j->team, status);
}

void home_close(home *h)
{
    spill_close(&h->rows);
    buffer_free(&h->window);
    pool_free(&h->memory);
    h->surplus = NULL;
}

static dibit_status convert(const job *j, const join_space *space, join_side side, const row_block *stored,
                            row_block *spare, uint8_t *out)
{
    const row_block *rows = space->coded ? stored : rows_as(stored, space->shapes[side], spare);
    return rows ? make_join_rows(space, side, rows, (int)j->options.threads, out) : out_of_memory();
}

dibit_status append_join_rows(const job *j, const join_space *space, join_side side, const row_block *stored,
                              buffer *out)
{
    row_block spare = {0};
    uint8_t *made = buffer_extend(out, stored->count * join_row_bytes(space, side));
    dibit_status status = made ? convert(j, space, side, stored, &spare, made) : out_of_memory();
    rows_free(&spare);
    return status;
}

typedef struct {
    home *home;
    const row_supply *supply;
    row_block stored, converted, records;
    encode_tally tally;
} loader;

static dibit_status check_record(const loader *l, const join_row *row)
{
    if (record_is_sound(l->home->space->coded, (const uint8_t *)(row + 1))) return DIBIT_OK;
    char place[MESSAGE_BYTES / 2];
    column_place(l->supply->rows, row->exact.id, place, sizeof place);
    return fail("%s holds an impossible record: the index is damaged", place);
}

static dibit_status encode_run(loader *l, uint64_t first)
{
    const home *h = l->home;
    const row_block *vectors = rows_as(&l->stored, h->space->shapes[h->side], &l->converted);
    rows_reset(&l->records, record_shape(h->space->coded));
    return vectors
               ? encode_rows(h->job, h->space->coded, l->supply->rows, first, vectors, &l->records, &l->tally)
               : out_of_memory();
}

static dibit_status load_run(loader *l, uint64_t first, size_t place)
{
    home *h = l->home;
    const size_t count = l->stored.count;
    uint8_t *rows;
    dibit_status status = spill_claim(&h->rows, place, count, &h->window, (void **)&rows);
    if (status == DIBIT_OK && l->supply->encodes) status = encode_run(l, first);
    if (status == DIBIT_OK)
        status = convert(h->job, h->space, h->side, l->supply->encodes ? &l->records : &l->stored,
                         &l->converted, rows);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        join_row *row = (join_row *)(rows + i * h->width);
        row->exact.id = first + i;
        if (h->space->coded)
            status = check_record(l, row);
        else if (row->route == LEFT_OUT && !l->supply->judged)
            status = tally_row(h->job, l->supply->rows, first + i, judge_row(h->space->metric, &l->stored, i),
                               &l->tally);
    }
    return status == DIBIT_OK ? spill_write(&h->rows, place, count, rows) : status;
}

dibit_status home_load(home *h, const row_supply *supply)
{
    team *t = h->job->team;
    loader l = {.home = h, .supply = supply};
    /* Rows may be far larger as they are stored than as they travel. */
    const size_t run =
        rows_fitting(h->step_bytes, column_row_bytes(supply->rows), shape_width(h->space->shapes[h->side]));
    dibit_status status = DIBIT_OK;
    for (size_t step = 0; step < h->steps && status == DIBIT_OK; step++) {
        const home_block block = home_block_at(h, step);
        job_progress(h->job, block.first, h->count);
        for (size_t next = 0; next < h->block && status == DIBIT_OK; next += run) {
            const size_t done = min_size(next, block.count);
            status =
                column_read(supply->rows, block.first + done, min_size(run, block.count - done), &l.stored);
            if (status == DIBIT_OK && l.stored.count)
                status = load_run(&l, block.first + done, block.place + done);
            status = job_agree_or_stop(h->job, status);
        }
    }
    rows_free(&l.stored);
    rows_free(&l.converted);
    rows_free(&l.records);
    if (status == DIBIT_OK && !supply->judged)
        encode_finish(h->job, h->side == QUERIES ? "query row" : "row", &l.tally);
    return agree(t, status);
}

dibit_status home_read(home *h, home_block block, const uint8_t **rows)
{
    return spill_read(&h->rows, block.place, block.count, &h->window, (void **)rows);
}

dibit_status home_read_row(home *h, uint64_t id, const join_row **row)
{
    return spill_read(&h->rows, home_place(h, id), 1, &h->window, (void **)row);
}

static int compare_rows(const void *a, const void *b)
{
    const uint64_t first = ((const join_row *)a)->exact.id, second = ((const join_row *)b)->exact.id;
    return (first > second) - (first < second);
}

dibit_status share_join_rows(team *t, size_t width, const buffer *own, buffer *all)
{
    dibit_status status = team_concatenate(t, own->data, own->size, all);
    if (status == DIBIT_OK && all->size) qsort(all->data, all->size / width, width, compare_rows);
    return status;
}

dibit_status share_home_rows(home *h, const uint64_t *ids, size_t count, buffer *all)
{
    buffer own = {0};
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        const join_row *row;
        if (home_rank(h, ids[i]) != h->job->team->rank) continue;
        status = home_read_row(h, ids[i], &row);
        if (status == DIBIT_OK) buffer_append(&own, row, h->width);
    }
    status = agree(h->job->team, status == DIBIT_OK ? buffer_status(&own) : status);
    if (status == DIBIT_OK) status = share_join_rows(h->job->team, h->width, &own, all);
    buffer_free(&own);
    return status;
}

/* A row's records mostly come together, and finding its home takes two divisions. */
static void address_records(const home *h, const buffer *records, size_t record_bytes, exchange *transfer)
{
    for (size_t first = 0, end; first < records->size; first = end) {
        const uint64_t id = *(const uint64_t *)(records->data + first);
        end = first + record_bytes;
        while (end < records->size && *(const uint64_t *)(records->data + end) == id) end += record_bytes;
        buffer_append(&transfer->out[home_rank(h, id)], records->data + first, end - first);
    }
}

dibit_status send_home(const home *h, spool *records, size_t record_bytes, record_reader *read, void *context,
                       dibit_status status)
{
    team *t = h->job->team;
    const uint64_t step = round_up(h->step_bytes, record_bytes), most = team_max(t, records->size);
    const record_stream stream = {record_bytes, step, 3 * step, read, context};
    exchange transfer = {0};
    buffer piece = {0};
    status = agree(t, status);
    if (status == DIBIT_OK) status = exchange_open(t, &transfer);
    bool open = status == DIBIT_OK;
    for (uint64_t next = 0; next < most && open; next += step) {
        const uint64_t first = min_size(next, records->size);
        if (status == DIBIT_OK)
            status = buffer_resize(&piece, min_size(step, records->size - first))
                         ? spool_read(records, first, piece.data, piece.size)
                         : out_of_memory();
        if (status == DIBIT_OK) address_records(h, &piece, record_bytes, &transfer);
        open = exchange_stream(&transfer, &stream, &status);
    }
    buffer_free(&piece);
    exchange_close(&transfer);
    spool_free(records);
    return agree(t, status);
}
