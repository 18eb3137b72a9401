#include "join/buckets.h"

#include "base/parallel.h"
#include "coding/record.h"

enum { MOST_FOLLOWED = 16 }; /* of a row's neighbours, by NN-descent */

static void add_up(void *context, double *sums, size_t count)
{
    team_sum_doubles(context, sums, count);
}

/* Appends this rank's rows of the sample. Every so-manyth of the sample starts a centre. */
static dibit_status take_training_rows(join_rows *rows, buffer *points, buffer *centres, float *spare)
{
    home *h = &rows->homes[MEMBERS];
    const join_space *s = &rows->space;
    const uint64_t each = min_size(TRAINING_ROWS_FOR_A_BUCKET, h->count / rows->shape.buckets),
                   size = each * rows->shape.buckets;
    for (uint64_t i = 0; i < size; i++) {
        const uint64_t id = sample_id(rows->job->options.seed, STREAM_GROUP_SAMPLE, h->count, size, i);
        const join_row *row;
        if (home_rank(h, id) != rows->job->team->rank) continue;
        dibit_status status = home_read_row(h, id, &row);
        if (status != DIBIT_OK) return status;
        if (!travels(h, home_place(h, id), row)) continue;
        tile_point *point = buffer_extend(points, point_bytes(s->stride));
        if (!point) return out_of_memory();
        make_point(s, MEMBERS, row, s->origin, &plain_points, spare, point);
        if (is_outlying(s, point->offset))
            points->size -= point_bytes(s->stride);
        else
            buffer_append(centres, &(uint16_t){i % each ? NO_CENTRE : (uint16_t)(i / each)},
                          sizeof(uint16_t));
    }
    return buffer_status(centres);
}

/* A bucket too small to fill its rows' lists is worse than none. This is a quarter of the mean at most. */
static size_t fewest_training_rows(const join_rows *rows)
{
    const uint64_t natural = max_size(rows->shape.counts[MEMBERS] / rows->shape.buckets, 1),
                   each = min_size(TRAINING_ROWS_FOR_A_BUCKET, natural);
    return min_size(3 + 2 * (rows->shape.top + 1) * each / natural, each / 4);
}

dibit_status learn_buckets(join_rows *rows)
{
    team *t = rows->job->team;
    partition *p = &rows->buckets;
    p->count = rows->shape.buckets;
    p->stride = rows->space.stride;
    pool memory = {0};
    buffer points = {0}, centres = {0};
    void *space = pool_take(&memory, partition_learning_bytes(p->count, p->stride), 1);
    dibit_status status = space && buffer_resize(&p->centres, p->count * point_bytes(p->stride))
                              ? take_training_rows(rows, &points, &centres, space)
                              : out_of_memory();
    status = agree(t, status);
    /* A usual step is a few hundredths of the spread. */
    const partition_sample sample = {points.data,
                                     centres.size / sizeof(uint16_t),
                                     (uint16_t *)centres.data,
                                     BUCKET_ITERATIONS,
                                     fewest_training_rows(rows),
                                     add_up,
                                     t,
                                     ldexpf(1, ilogbf(fmaxf(rows->space.spread, 1e-18F)) - 24)};
    if (status == DIBIT_OK) partition_learn(p, &sample, space);
    buffer_free(&points);
    buffer_free(&centres);
    pool_free(&memory);
    return status;
}

dibit_status choose_buckets(const join_rows *rows, join_side side, const uint8_t *first, size_t count,
                            float fanout, centre_choice *choices)
{
    const join_space *s = &rows->space;
    const size_t bytes = point_bytes(s->stride),
                 each = 2 * PANEL_ROWS * bytes + 2 * s->stride * sizeof(float);
    const int threads = (int)min_size(rows->job->options.threads, divide_up(count, PANEL_ROWS) + 1);
    pool memory = {0};
    uint8_t *spaces = pool_take(&memory, (size_t)threads, each);
    if (!spaces) return out_of_memory();
#pragma omp parallel for num_threads(threads) if (count > PANEL_ROWS)
    for (size_t done = 0; done < count; done += PANEL_ROWS) {
        uint8_t *tile = spaces + (size_t)omp_get_thread_num() * each, *points = tile + PANEL_ROWS * bytes;
        const size_t run = min_size(PANEL_ROWS, count - done);
        for (size_t i = 0; i < run; i++) {
            const join_row *row = (const join_row *)(first + (done + i) * rows->shape.widths[side]);
            if (row->route == LEFT_OUT)
                memset(points + i * bytes, 0, bytes);
            else
                make_point(s, side, row, s->origin, &plain_points, (float *)(points + PANEL_ROWS * bytes),
                           (tile_point *)(points + i * bytes));
        }
        partition_route(&rows->buckets, (point_run){points, NULL, run, rows->usual_distance}, fanout, tile,
                        choices + done * most_choices(fanout));
    }
    pool_free(&memory);
    return DIBIT_OK;
}

/* Fills the routes of a block's rows, which start as NO_ROUTE. */
typedef dibit_status block_router(void *context, join_rows *rows, home *h, home_block block, size_t fanout,
                                  uint32_t *routes);

static dibit_status route_side(join_rows *rows, join_side side, routing *r, block_router *route,
                               void *context)
{
    home *h = &rows->homes[side];
    const size_t fanout = r->fanouts[side];
    dibit_status status = DIBIT_OK;
    for (size_t step = 0; step < h->steps && status == DIBIT_OK; step++) {
        const home_block block = home_block_at(h, step);
        uint32_t *routes;
        job_progress(rows->job, block.first, h->count);
        status = spill_claim(&r->routes[side], block.place, block.count, &r->window, (void **)&routes);
        if (status == DIBIT_OK) memset(routes, 0xff, block.count * fanout * sizeof *routes);
        if (status == DIBIT_OK) status = route(context, rows, h, block, fanout, routes);
        for (size_t i = 0; i < block.count * fanout && status == DIBIT_OK; i++)
            if (routes[i] != NO_ROUTE) r->counts[route_bucket(r, rows->shape.buckets, routes[i])][side]++;
        if (status == DIBIT_OK) status = spill_write(&r->routes[side], block.place, block.count, routes);
        status = job_agree_or_stop(rows->job, status);
    }
    return status;
}

static dibit_status route_all(join_rows *rows, routing *r, block_router *route, void *context)
{
    const char *folder =
        routes_spill(&rows->shape, &rows->budget, r->fanouts) ? rows->job->options.scratch : NULL;
    r->counts = pool_take(&r->memory, rows->shape.buckets, sizeof *r->counts);
    dibit_status status = pool_status(&r->memory);
    for (join_side side = 0; side < side_count(rows) && status == DIBIT_OK; side++)
        status =
            spill_open(&r->routes[side], rows->homes[side].own, r->fanouts[side] * sizeof(uint32_t), folder);
    status = agree(rows->job->team, status);
    for (join_side side = 0; side < side_count(rows) && status == DIBIT_OK; side++)
        status = route_side(rows, side, r, route, context);
    if (status == DIBIT_OK) team_sum_each(rows->job->team, r->counts[0], rows->shape.buckets * SIDES);
    return status;
}

typedef struct {
    const float *fanouts;
    buffer choices;
} bucket_choice;

static dibit_status follow_centres(void *context, join_rows *rows, home *h, home_block block, size_t fanout,
                                   uint32_t *routes)
{
    bucket_choice *c = context;
    const size_t most = most_choices(c->fanouts[h->side]);
    const uint8_t *first;
    centre_choice *choices = buffer_resize(&c->choices, block.count * most * sizeof *choices);
    dibit_status status = choices ? home_read(h, block, &first) : out_of_memory();
    if (status == DIBIT_OK)
        status = choose_buckets(rows, h->side, first, block.count, c->fanouts[h->side], choices);
    for (size_t i = 0; i < block.count && status == DIBIT_OK; i++, choices += most, routes += fanout) {
        if (!travels(h, block.place + i, (const join_row *)(first + i * h->width))) continue;
        for (size_t place = 0; place < fanout && choices[place].centre != NO_CENTRE; place++)
            routes[place] = choices[place].centre;
    }
    return status;
}

dibit_status route_to_buckets(join_rows *rows, const float fanouts[SIDES], routing *r)
{
    routing_free(r);
    for (join_side side = 0; side < side_count(rows); side++)
        r->fanouts[side] = min_size(most_choices(fanouts[side]), rows->shape.buckets);
    bucket_choice choice = {.fanouts = fanouts};
    dibit_status status = route_all(rows, r, follow_centres, &choice);
    buffer_free(&choice.choices);
    return status;
}

/* Even, so never NO_ROUTE. Two rows with one hash only share a larger leaf. */
static uint32_t leaf_named_by(uint64_t id)
{
    return (uint32_t)((id + 1) * 0x9e3779b97f4a7c15U >> 32) & ~1U;
}

static dibit_status follow_lists(void *context, join_rows *rows, home *h, home_block block, size_t fanout,
                                 uint32_t *routes)
{
    found_store *found = context;
    const candidate *list;
    (void)rows;
    dibit_status status = found_lists(found, block.place, block.count, &list);
    for (size_t i = 0; i < block.count && status == DIBIT_OK; i++, list += found->top, routes += fanout) {
        if (!list->packed || is_surplus(h, block.place + i)) continue;
        routes[0] = leaf_named_by(block.first + i);
        for (size_t place = 1; place < fanout && list[place - 1].packed; place++)
            routes[place] = leaf_named_by(candidate_id(&list[place - 1]));
    }
    return status;
}

dibit_status route_to_neighbors(join_rows *rows, found_store *found, routing *r)
{
    routing_free(r);
    r->descending = true;
    r->fanouts[MEMBERS] = 1 + min_size(found->top, MOST_FOLLOWED);
    return route_all(rows, r, follow_lists, found);
}

void routing_free(routing *r)
{
    for (join_side side = 0; side < SIDES; side++) spill_close(&r->routes[side]);
    buffer_free(&r->window);
    pool_free(&r->memory);
    *r = (routing){0};
}
