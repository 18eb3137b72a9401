#include "join/home.h"

#include "base/order.h"
#include "base/parallel.h"
#include "coding/record.h"

enum { STEPS_BETWEEN_STOPS = 16 };

dibit_status array_open(const home *h, home_array *a, size_t item_bytes, bool spills)
{
    *a = (home_array){.item_bytes = item_bytes};
    return spill_open(&a->own, h->own, item_bytes, spills ? h->job->options.scratch : NULL);
}

static dibit_status find_run(const home_array *a, home_block run, bool reads, buffer *window, void *items)
{
    void *start = a->shared ? a->shared + run.first * a->item_bytes : NULL;
    const dibit_status status =
        start ? DIBIT_OK : (reads ? spill_read : spill_claim)(&a->own, run.place, run.count, window, &start);
    memcpy(items, &start, sizeof start);
    return status;
}

dibit_status array_read_run(const home_array *a, home_block run, buffer *window, void *items)
{
    return find_run(a, run, true, window, items);
}

dibit_status array_claim_run(const home_array *a, home_block run, buffer *window, void *items)
{
    return find_run(a, run, false, window, items);
}

dibit_status array_write_run(const home_array *a, home_block run, const void *items)
{
    return a->shared ? DIBIT_OK : spill_write(&a->own, run.place, run.count, items);
}

static row_shape kept_shape(const home *h)
{
    return h->supply.encodes ? record_shape(h->space->coded) : h->supply.rows->shape;
}

static dibit_status keep_run(home *h, home_block run, row_block spare[2], encode_tally *tally)
{
    const row_block *rows = &h->spaces->stored;
    if (h->supply.encodes) {
        const row_block *vectors = rows_as(rows, h->space->shapes[h->side], &spare[0]);
        rows_reset(&spare[1], kept_shape(h));
        const dibit_status status = vectors ? encode_rows(h->job, h->space->coded, h->supply.rows, run.first,
                                                          vectors, &spare[1], tally)
                                            : out_of_memory();
        if (status != DIBIT_OK) return status;
        rows = &spare[1];
    }
    return array_write_run(&h->kept, run, rows->data.data);
}

static dibit_status keep_rows(home *h)
{
    column *source = h->supply.rows;
    /* Rows may be far larger as they are stored than as they are kept. */
    const size_t most =
        rows_fitting(h->step_bytes, column_row_bytes(source), shape_width(h->space->shapes[h->side]));
    row_block spare[2] = {0};
    encode_tally tally = {0};
    dibit_status status = DIBIT_OK;
    for (size_t step = 0; step < h->steps && status == DIBIT_OK; step++) {
        const home_block block = home_block_at(h, step);
        job_progress(h->job, block.first, h->count);
        for (size_t next = 0; next < h->block && status == DIBIT_OK; next += most) {
            const size_t done = min_size(next, block.count);
            const home_block run = {block.first + done, block.place + done,
                                    min_size(most, block.count - done)};
            status = column_read(source, run.first, run.count, &h->spaces->stored);
            if (status == DIBIT_OK && run.count) status = keep_run(h, run, spare, &tally);
            status = job_agree_or_stop(h->job, status);
        }
    }
    rows_free(&h->spaces->stored);
    rows_free(&spare[0]);
    rows_free(&spare[1]);
    if (status == DIBIT_OK && h->supply.encodes && !h->supply.judged)
        encode_finish(h->job, h->side == QUERIES ? "query row" : "row", &tally);
    return status;
}

static dibit_status open_supply(home *h, bool spills)
{
    const bool keeps = needs_keeping(&h->supply);
    h->spaces = pool_take(&h->memory, h->job->options.threads, sizeof *h->spaces);
    dibit_status status = pool_status(&h->memory);
    if (status == DIBIT_OK && keeps) status = array_open(h, &h->kept, shape_width(kept_shape(h)), spills);
    status = agree(h->job->team, status);
    return status == DIBIT_OK && keeps ? keep_rows(h) : status;
}

dibit_status home_open_like(home *h, const home *other, const join_space *space, const row_supply *supply)
{
    *h = *other;
    h->space = space;
    h->run = PANEL_ROWS;
    h->supply = *supply;
    h->kept = h->codes = (home_array){0};
    h->whole_rows = NULL;
    h->memory = (pool){0};
    return open_supply(h, true);
}

dibit_status home_open(home *h, job *j, const join_shape *shape, const join_budget *budget, join_side side,
                       const row_supply *supply)
{
    *h = (home){.job = j,
                .space = shape->space,
                .side = side,
                .count = shape->counts[side],
                .block = block_rows(shape, budget, side),
                .run = run_rows(shape, side),
                .step_bytes = budget->block,
                .supply = *supply};
    h->steps = divide_up(h->count, h->block * shape->ranks);
    h->own = (h->steps - 1) * h->block + home_block_at(h, h->steps - 1).count;
    h->left_out = pool_take(&h->memory, divide_up(h->own, 64), sizeof *h->left_out);
    h->surplus = pool_take(&h->memory, divide_up(h->own, 64), sizeof *h->surplus);
    return open_supply(h, budget->spills_kept);
}

void home_close(home *h)
{
    for (size_t thread = 0; h->spaces && thread < h->job->options.threads; thread++) {
        run_space *s = &h->spaces[thread];
        buffer *buffers[] = {&s->kept, &s->rows, &s->codes, &s->lists, &s->items, &s->spare};
        for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
        rows_free(&s->stored);
    }
    spill_close(&h->kept.own);
    spill_close(&h->codes.own);
    pool_free(&h->memory);
    *h = (home){0};
}

dibit_status read_stored_rows(const home *h, home_block run, run_space *space, row_block *out)
{
    dibit_status status;
    if (h->kept.item_bytes) {
        *out = (row_block){kept_shape(h), run.count, .data = {.size = run.count * h->kept.item_bytes}};
        return array_read_run(&h->kept, run, &space->kept, &out->data.data);
    }
    /* It sends no message here, but a file's reader serves one thread at a time. */
#pragma omp critical(dibit_reading)
    status = column_read(h->supply.rows, run.first, run.count, &space->stored);
    *out = space->stored;
    return status;
}

dibit_status read_whole_rows(const home *h, home_block run, run_space *space, const uint8_t **rows)
{
    const size_t width = whole_row_bytes(h->space, h->side);
    if (h->whole_rows) {
        *rows = h->whole_rows + run.first * width;
        return DIBIT_OK;
    }
    row_block stored;
    uint8_t *made = buffer_resize(&space->rows, run.count * width);
    const dibit_status status = made ? read_stored_rows(h, run, space, &stored) : out_of_memory();
    for (size_t i = 0; i < run.count && status == DIBIT_OK; i++)
        make_whole_row(h->space, h->side, &stored, i, run.first + i, (exact_row *)(made + i * width));
    *rows = made;
    return status;
}

/* Near the golden section, and with no factor in common. */
static size_t scattering_stride(size_t count)
{
    for (size_t stride = count * 21 / 34 + 1;; stride++) {
        size_t a = stride, b = count;
        for (size_t rest; b; a = b, b = rest) rest = a % b;
        if (a == 1) return stride;
    }
}

/* `*failed` is the first id of the earliest run that failed. */
static dibit_status visit_runs(home *h, size_t first, size_t end, bool scatters, run_visitor *visit,
                               void *context, uint64_t *failed)
{
    const size_t runs = divide_up(h->block, h->run), count = (end - first) * runs,
                 stride = scatters ? scattering_stride(count) : 1;
    const int threads = (int)h->job->options.threads;
    failure earliest = {0};
#pragma omp parallel for num_threads(threads) schedule(dynamic) if (threads > 1 && count > 1)
    for (size_t next = 0; next < count; next++) {
        const size_t i = stride * next % count;
        const home_block block = home_block_at(h, first + i / runs);
        const size_t done = i % runs * h->run;
        if (done >= block.count) continue;
        const home_block run = {block.first + done, block.place + done, min_size(h->run, block.count - done)};
        failure_note(&earliest, run.first, visit(context, run, &h->spaces[omp_get_thread_num()]));
    }
    *failed = earliest.status == DIBIT_OK ? UINT64_MAX : earliest.item;
    return failure_status(&earliest);
}

dibit_status visit_steps(home *h, size_t first, size_t end, run_visitor *visit, void *context)
{
    return visit_runs(h, first, end, false, visit, context, &(uint64_t){0});
}

static dibit_status visit_all(home *h, bool scatters, run_visitor *visit, void *context)
{
    const size_t batch = STEPS_BETWEEN_STOPS * h->job->report.threads;
    dibit_status status = DIBIT_OK;
    for (size_t step = 0; step < h->steps && status == DIBIT_OK; step += batch) {
        uint64_t failed;
        job_progress(h->job, home_block_at(h, step).first, h->count);
        status = visit_runs(h, step, min_size(step + batch, h->steps), scatters, visit, context, &failed);
        status = job_agree_or_stop(h->job, team_min(h->job->team, failed) == failed ? status : DIBIT_OK);
    }
    return status;
}

dibit_status visit_rows(home *h, run_visitor *visit, void *context)
{
    return visit_all(h, false, visit, context);
}

dibit_status visit_rows_scattered(home *h, run_visitor *visit, void *context)
{
    return visit_all(h, true, visit, context);
}

dibit_status share_home_rows(home *h, const uint64_t *ids, size_t count, buffer *all)
{
    const size_t width = whole_row_bytes(h->space, h->side);
    buffer own = {0};
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        const uint8_t *row;
        if (!is_home(h, ids[i])) continue;
        status = read_whole_rows(h, home_row(h, ids[i]), h->spaces, &row);
        if (status == DIBIT_OK) buffer_append(&own, row, width);
    }
    status = agree(h->job->team, status == DIBIT_OK ? buffer_status(&own) : status);
    if (status == DIBIT_OK) status = team_concatenate(h->job->team, own.data, own.size, all);
    if (status == DIBIT_OK && all->size) qsort(all->data, all->size / width, width, compare_ids);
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
