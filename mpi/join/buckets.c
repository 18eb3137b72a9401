#include "join/buckets.h"

static void add_up(void *context, double *sums, size_t count)
{
    team_sum_doubles(context, sums, count);
}

/* This rank's rows of the sample. */
typedef struct {
    buffer values, points, centres;
} training_rows;

/* Every so-manyth of the sample starts a centre. */
static dibit_status take_training_rows(join_rows *rows, training_rows *t)
{
    home *h = &rows->homes[MEMBERS];
    const join_space *s = &rows->space;
    const size_t bytes = point_bytes(s->stride);
    const uint64_t each = min_size(TRAINING_ROWS_FOR_A_BUCKET, h->count / rows->shape.buckets),
                   size = each * rows->shape.buckets;
    for (uint64_t i = 0; i < size; i++) {
        const uint64_t id = sample_id(rows->job->options.seed, STREAM_GROUP_SAMPLE, h->count, size, i);
        const uint8_t *code;
        if (!is_home(h, id) || !is_joined(h, home_place(h, id))) continue;
        dibit_status status = array_read_run(&h->codes, home_row(h, id), &h->spaces->codes, &code);
        if (status != DIBIT_OK) return status;
        tile_point *point = buffer_extend(&t->values, bytes);
        if (!point) return out_of_memory();
        if (code_point(s, code, point) != point) memcpy(point, code, bytes);
        if (is_outlying(s, point->offset - point->shift))
            t->values.size -= bytes;
        else
            buffer_append(&t->centres, &(uint16_t){i % each ? NO_CENTRE : (uint16_t)(i / each)},
                          sizeof(uint16_t));
    }
    const size_t count = t->values.size / bytes;
    const tile_point **points = buffer_resize(&t->points, count * sizeof(tile_point *));
    for (size_t i = 0; points && i < count; i++) points[i] = (const tile_point *)(t->values.data + i * bytes);
    return points ? buffer_status(&t->centres) : out_of_memory();
}

/* A bucket too small to fill its rows' lists is worse than none. This is a quarter of the mean at most. */
static size_t fewest_training_rows(const join_rows *rows)
{
    const uint64_t natural = max_size(rows->shape.counts[MEMBERS] / rows->shape.buckets, 1),
                   each = min_size(TRAINING_ROWS_FOR_A_BUCKET, natural);
    return min_size(3 + 2 * (rows->shape.top + 1) * each / natural, each / 4);
}

/* A node's run of buckets has as large a share of the sample as the node has of the ranks. */
static void choose_owners(join_rows *rows, const partition_sample *sample, void *tile, uint64_t *sizes)
{
    const node *n = &rows->node;
    uint64_t total = 1, before = 0;
    for (size_t first = 0; first < sample->count && n->count > 1; first += PANEL_ROWS) {
        const point_run run = {sample->points + first, min_size(PANEL_ROWS, sample->count - first), 0};
        centre_choice nearest[PANEL_ROWS];
        partition_route(&rows->buckets, run, 1, tile, nearest);
        for (size_t i = 0; i < run.count; i++) sizes[nearest[i].centre]++;
    }
    team_sum_each(n->all, sizes, rows->shape.buckets);
    for (size_t i = 0; i < rows->shape.buckets; i++) total += sizes[i];
    for (size_t i = 0; i < rows->shape.buckets; before += sizes[i++]) {
        const int number = n->numbers[n->ranks[(before + sizes[i] / 2) * (uint64_t)n->all->size / total]],
                  first = n->starts[number];
        rows->owners[i] = n->ranks[first + (int)i % (n->starts[number + 1] - first)];
    }
}

dibit_status learn_buckets(join_rows *rows)
{
    team *t = rows->job->team;
    partition *p = &rows->buckets;
    const uint32_t threads = rows->job->options.threads;
    p->count = rows->shape.buckets;
    p->stride = rows->space.stride;
    pool memory = {0};
    training_rows own = {0};
    void *space = pool_take(&memory, partition_learning_bytes(p->count, p->stride, threads), 1);
    uint64_t *sizes = pool_take(&memory, p->count, sizeof *sizes);
    rows->owners = pool_take(&rows->memory, p->count, sizeof *rows->owners);
    dibit_status status =
        !memory.failed && rows->owners && buffer_resize(&p->centres, p->count * point_bytes(p->stride))
            ? take_training_rows(rows, &own)
            : out_of_memory();
    status = agree(t, status);
    /* A usual step is a few thousandths of the spread. */
    const partition_sample sample = {.points = (const tile_point *const *)own.points.data,
                                     .count = own.centres.size / sizeof(uint16_t),
                                     .centres = (uint16_t *)own.centres.data,
                                     .iterations = BUCKET_ITERATIONS,
                                     .threads = (int)threads,
                                     .fewest = fewest_training_rows(rows),
                                     .add_up = add_up,
                                     .context = t,
                                     .unit = ldexpf(1, ilogbf(fmaxf(rows->space.spread, 1e-18F)) - 24)};
    if (status == DIBIT_OK) {
        partition_learn(p, &sample, space);
        status = agree(t, partition_order(p));
    }
    if (status == DIBIT_OK) choose_owners(rows, &sample, space, sizes);
    buffer_free(&own.values);
    buffer_free(&own.points);
    buffer_free(&own.centres);
    pool_free(&memory);
    return status;
}

dibit_status choose_buckets(const join_rows *rows, const uint8_t *codes, size_t count, float fanout,
                            buffer *spare, centre_choice *choices)
{
    const join_space *s = &rows->space;
    const size_t bytes = point_bytes(s->stride);
    uint8_t *tile = buffer_resize(spare, 2 * PANEL_ROWS * bytes + 64);
    if (!tile) return out_of_memory();
    tile += -(uintptr_t)tile % 64;
    for (size_t first = 0; first < count; first += PANEL_ROWS) {
        const tile_point *points[PANEL_ROWS];
        const point_run run = {points, min_size(PANEL_ROWS, count - first), rows->usual_distance};
        for (size_t i = 0; i < run.count; i++)
            points[i] = code_point(s, codes + (first + i) * code_bytes(s),
                                   (tile_point *)(tile + (PANEL_ROWS + i) * bytes));
        partition_route(&rows->buckets, run, fanout, tile, choices + first * most_choices(fanout));
    }
    return DIBIT_OK;
}

/* One side's block, while it is routed. */
typedef struct {
    join_rows *rows;
    home *home;
    float fanout;
    bool crowds;
    size_t first_place;
    centre_choice *choices; /* [block][most_choices] */
} routing;

static bool is_routed(const routing *r, size_t place)
{
    return is_joined(r->home, place) &&
           (!r->crowds || r->home != query_home(r->rows) || has_bit(r->rows->near_crowd, place));
}

static dibit_status route_run(void *context, home_block run, run_space *space)
{
    const routing *r = context;
    const size_t most = most_choices(r->fanout), bytes = r->home->codes.item_bytes;
    centre_choice *choices = r->choices + (run.place - r->first_place) * most;
    const uint8_t *codes;
    dibit_status status = array_read_run(&r->home->codes, run, &space->codes, &codes);
    uint8_t *chosen = buffer_resize(&space->items, run.count * bytes);
    if (!chosen) status = out_of_memory();
    if (status != DIBIT_OK) return status;
    size_t count = 0;
    for (size_t i = 0; i < run.count; i++)
        if (is_routed(r, run.place + i)) memcpy(chosen + count++ * bytes, codes + i * bytes, bytes);
    status = choose_buckets(r->rows, chosen, count, r->fanout, &space->spare, choices);
    for (size_t i = run.count; i-- && status == DIBIT_OK;) {
        if (is_routed(r, run.place + i))
            memmove(choices + i * most, choices + --count * most, most * sizeof *choices);
        else
            choices[i * most].centre = NO_CENTRE;
    }
    return status;
}

static dibit_status list_block(const routing *r, home_block block, roster *out)
{
    const join_rows *rows = r->rows;
    const size_t most = most_choices(r->fanout);
    const bool asks = rows->shape.top && r->home->side == asking_side(&rows->shape);
    for (size_t i = 0; i < block.count; i++) {
        const centre_choice *choices = r->choices + i * most;
        const bool has_list = asks && (!r->crowds || has_bit(rows->crowded, block.place + i));
        for (size_t place = 0; place < most && choices[place].centre != NO_CENTRE; place++) {
            uint64_t *member = roster_add(out, choices[place].centre, r->home->side);
            if (!member) return out_of_memory();
            *member = (block.first + i) << 1 | (has_list ? HAS_LIST : 0);
        }
    }
    if (!rows->cells.item_bytes || r->crowds) return DIBIT_OK;
    uint16_t *cells;
    const dibit_status status = array_claim_run(&rows->cells, block, &r->home->spaces->items, &cells);
    for (size_t i = 0; i < block.count && status == DIBIT_OK; i++)
        cells[i] = (uint16_t)r->choices[i * most].centre;
    return status == DIBIT_OK ? array_write_run(&rows->cells, block, cells) : status;
}

dibit_status route_rows(join_rows *rows, const float fanouts[SIDES], bool crowds, roster *r)
{
    buffer choices = {0};
    dibit_status status = roster_open(r, rows, 1);
    if (status != DIBIT_OK) return status;
    bool open = true;
    for (home *h = rows->homes; h < rows->homes + side_count(rows); h++) {
        routing side = {rows, h, fanouts[h->side], crowds, 0, NULL};
        side.choices = buffer_resize(&choices, h->block * most_choices(side.fanout) * sizeof *side.choices);
        if (!side.choices) status = out_of_memory();
        for (size_t step = 0; step < h->steps && open; step++) {
            const home_block block = home_block_at(h, step);
            side.first_place = block.place;
            job_progress(rows->job, block.first, h->count);
            if (status == DIBIT_OK) status = visit_steps(h, step, step + 1, route_run, &side);
            if (status == DIBIT_OK) status = list_block(&side, block, r);
            open = roster_send(r, &status);
        }
    }
    buffer_free(&choices);
    return roster_finish(r, status);
}
