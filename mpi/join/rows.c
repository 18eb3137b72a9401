#include "join/rows.h"

#include "coding/record.h"

/* Under the cosine a row is first divided by its largest magnitude, which gives its exact multiples the same
 * bits. Adding zero turns -0 into 0. */
static XXH128_hash_t hash_row(const join_space *s, const exact_row *row, float *restrict values)
{
    const row_shape shape = s->shapes[MEMBERS];
    if (s->coded) return XXH3_128bits(row + 1, record_bytes(s->coded));
    if (s->metric != DIBIT_COSINE) return XXH3_128bits(row + 1, shape_width(shape));
    float largest = 0;
    values_to_floats(shape.type, row + 1, shape.dimension, values);
#pragma omp simd reduction(max : largest)
    for (size_t d = 0; d < shape.dimension; d++)
        largest = fabsf(values[d]) > largest ? fabsf(values[d]) : largest;
    for (size_t d = 0; d < shape.dimension; d++) values[d] = values[d] / largest + 0.0F;
    return XXH3_128bits(values, shape.dimension * sizeof *values);
}

typedef struct {
    join_rows *rows;
    home *home;
    encode_tally tally;
} loader;

static dibit_status judge_loaded(loader *l, const row_block *stored, size_t index, size_t place,
                                 exact_row *row)
{
    home *h = l->home;
    if (h->space->coded && !record_is_sound(h->space->coded, (const uint8_t *)(row + 1))) {
        char where[MESSAGE_BYTES / 2];
        column_place(h->supply.rows, row->id, where, sizeof where);
        return fail("%s holds an impossible record: the index is damaged", where);
    }
    const row_state state = judge_whole_row(h->space, stored, index, row);
    dibit_status status = DIBIT_OK;
    if (state == ROW_USABLE) return status;
    set_bit(h->left_out, place);
    row->squared_length = -1;
#pragma omp critical(dibit_tally)
    if (!h->supply.judged && !h->space->coded)
        status = tally_row(h->job, h->supply.rows, row->id, state, &l->tally);
    return status;
}

static dibit_status hash_run(const loader *l, home_block run, const uint8_t *rows, run_space *space)
{
    const home *h = l->home;
    XXH128_hash_t *hashes;
    const dibit_status status = array_claim_run(&l->rows->hashes, run, &space->items, &hashes);
    for (size_t i = 0; i < run.count && status == DIBIT_OK; i++, rows += whole_row_bytes(h->space, MEMBERS))
        hashes[i] = has_bit(h->left_out, run.place + i)
                        ? (XXH128_hash_t){0}
                        : hash_row(h->space, (const exact_row *)rows, (float *)space->spare.data);
    return status == DIBIT_OK ? array_write_run(&l->rows->hashes, run, hashes) : status;
}

static dibit_status start_lists(const join_rows *rows, home_block run, run_space *space)
{
    tile_entry *lists;
    const dibit_status status = array_claim_run(&rows->lists, run, &space->lists, &lists);
    if (status != DIBIT_OK) return status;
    clear_lists(lists, run.count * rows->shape.depth);
    return array_write_run(&rows->lists, run, lists);
}

static dibit_status load_run(void *context, home_block run, run_space *space)
{
    loader *l = context;
    home *h = l->home;
    const size_t width = whole_row_bytes(h->space, h->side);
    uint8_t *rows = h->whole_rows ? h->whole_rows + run.first * width
                                  : buffer_resize(&space->rows, run.count * width),
            *codes;
    float *spare = buffer_resize(&space->spare, coding_bytes(h->space, run.count));
    row_block stored;
    dibit_status status = rows && spare ? read_stored_rows(h, run, space, &stored) : out_of_memory();
    for (size_t i = 0; i < run.count && status == DIBIT_OK; i++) {
        exact_row *row = (exact_row *)(rows + i * width);
        make_whole_row(h->space, h->side, &stored, i, run.first + i, row);
        status = judge_loaded(l, &stored, i, run.place + i, row);
    }
    if (status == DIBIT_OK) status = array_claim_run(&h->codes, run, &space->codes, &codes);
    if (status != DIBIT_OK) return status;
    code_rows(h->space, h->side, rows, run.count, spare, codes);
    status = array_write_run(&h->codes, run, codes);
    if (status == DIBIT_OK && h->side == MEMBERS && l->rows->hashes.item_bytes)
        status = hash_run(l, run, rows, space);
    if (status == DIBIT_OK && h == query_home(l->rows) && l->rows->shape.top)
        status = start_lists(l->rows, run, space);
    return status;
}

static dibit_status share_arrays(join_rows *rows)
{
    const join_shape *shape = &rows->shape;
    const uint64_t lists = shape->top ? all_held_bytes(shape, HOLDS_LISTS) : 0;
    dibit_status status = node_take(&rows->node, lists, &rows->shared_lists);
    if (status == DIBIT_OK)
        status = node_take(&rows->node, whole_bytes(shape) - lists + 4 * 64, &rows->shared_codes);
    if (status != DIBIT_OK) return status;
    rows->lists = (home_array){shape->depth * sizeof(tile_entry), rows->shared_lists.bytes, {0}};
    rows->locks = rows->lists.shared + query_home(rows)->count * rows->lists.item_bytes;
    uint8_t *next = rows->shared_codes.bytes;
    for (home *h = rows->homes; h < rows->homes + side_count(rows); h++) {
        h->codes = (home_array){code_bytes(h->space), next, {0}};
        next += round_up(h->count * h->codes.item_bytes, 64);
        if (shape->top) continue;
        h->whole_rows = next;
        next += round_up(h->count * whole_row_bytes(h->space, h->side), 64);
    }
    rows->circles = next;
    return DIBIT_OK;
}

static dibit_status open_arrays(join_rows *rows, bool hashes)
{
    const bool spills = rows->budget.is_spilled, is_whole = rows->budget.is_whole;
    const home *asking = query_home(rows);
    rows->crowded = pool_take(&rows->memory, divide_up(asking->own, 64), sizeof(uint64_t));
    rows->near_crowd = pool_take(&rows->memory, divide_up(asking->own, 64), sizeof(uint64_t));
    dibit_status status = pool_status(&rows->memory);
    for (home *h = rows->homes; h < rows->homes + side_count(rows) && !is_whole && status == DIBIT_OK; h++)
        status = array_open(h, &h->codes, code_bytes(h->space), spills);
    if (status == DIBIT_OK && !is_whole && rows->shape.top)
        status = array_open(asking, &rows->lists, rows->shape.depth * sizeof(tile_entry), spills);
    if (status == DIBIT_OK && hashes)
        status = array_open(rows->homes, &rows->hashes, sizeof(XXH128_hash_t), spills);
    if (status == DIBIT_OK && rows->shape.circle.forward)
        status = array_open(asking, &rows->cells, sizeof(uint16_t), spills);
    status = agree(rows->job->team, status);
    return status == DIBIT_OK && is_whole ? share_arrays(rows) : status;
}

dibit_status load_rows(join_rows *rows, const row_supply supplies[SIDES], uint64_t budget, bool hashes)
{
    const join_shape *shape = &rows->shape;
    const uint64_t most = whole_bytes(shape) + all_held_bytes(shape, HOLDS_ROWS) + least_join_budget(shape);
    dibit_status status = node_open(rows->job->team, min_size(budget, most), &rows->node);
    if (status != DIBIT_OK) return status;
    rows->budget = divide_join_budget(shape, rows->node.count == 1, budget);
    for (join_side side = 0; side < side_count(rows) && status == DIBIT_OK; side++)
        status = home_open(&rows->homes[side], rows->job, shape, &rows->budget, side, &supplies[side]);
    if (status == DIBIT_OK) status = open_arrays(rows, hashes);
    for (join_side side = 0; side < side_count(rows) && status == DIBIT_OK; side++) {
        loader l = {rows, &rows->homes[side], {0}};
        status = visit_rows(l.home, load_run, &l);
        if (status == DIBIT_OK && !supplies[side].judged && !rows->space.coded)
            encode_finish(rows->job, side == QUERIES ? "query row" : "row", &l.tally);
    }
    return status;
}

void release_codes(join_rows *rows)
{
    region_free(&rows->shared_codes);
    spill_close(&rows->cells.own);
    for (home *h = rows->homes; h < rows->homes + SIDES; h++) {
        spill_close(&h->codes.own);
        h->codes = (home_array){0};
        h->whole_rows = NULL;
    }
    rows->circles = NULL;
}

uint64_t rows_scratch_bytes(const join_rows *rows)
{
    uint64_t bytes = spill_scratch_bytes(&rows->lists.own) + spill_scratch_bytes(&rows->cells.own);
    for (const home *h = rows->homes; h < rows->homes + SIDES; h++)
        bytes += spill_scratch_bytes(&h->kept.own) + spill_scratch_bytes(&h->codes.own);
    return bytes;
}

void close_rows(join_rows *rows)
{
    release_codes(rows);
    region_free(&rows->shared_lists);
    spill_close(&rows->lists.own);
    spill_close(&rows->hashes.own);
    for (join_side side = 0; side < SIDES; side++) home_close(&rows->homes[side]);
    buffer_free(&rows->buckets.centres);
    join_space_free(&rows->space);
    node_close(&rows->node);
    pool_free(&rows->memory);
}
