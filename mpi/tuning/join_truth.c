/* The sample's points meet every member's in tiles, with keys that are never too high. So a pair beyond a
 * row's cut-off is surely no neighbour, and the rest are scored exactly. */
#include "tuning/join_truth.h"

#include "base/parallel.h"
#include "coding/record.h"
#include "search/leaf.h"

enum { LISTED_PAIRS = 32, RUN_ROWS = 512 };

typedef struct {
    join_rows *rows;
    const truth_request *request;
    const join_space *space;
    join_truth *truth;
    join_side asking;
    size_t widths[SIDES];
    buffer sample; /* join_row */

    /* For each sampled row. Under a threshold, the pairs kept are those first in a random order: a
     * neighbour's key is then its place in that order, and its error is its true key. */
    const tile_point **points;
    float *cutoffs;
    uint64_t *pairs;
    uint32_t *held;
    neighbor *best; /* [count][room] */
    size_t room;

    /* The members under way. */
    const join_row *members[RUN_ROWS];
    const tile_point *member_points[RUN_ROWS];
    float member_cutoffs[RUN_ROWS];
    uint8_t *run_points, *spaces;
    size_t space_bytes;
    row_block stored;
    buffer made;
    pool memory;
} truth_search;

static uint64_t sampled_id(const truth_search *s, uint64_t index)
{
    const home *h = &s->rows->homes[s->asking];
    return sample_id(h->job->options.seed, STREAM_RECALL_SAMPLE, h->count, s->request->size, index);
}

/* Fills `own` with the usable sampled rows whose home is here. A row's route is its use. */
static dibit_status read_own_sample(truth_search *s, buffer *own)
{
    home *h = &s->rows->homes[s->asking];
    const size_t width = s->widths[s->asking];
    column *vectors = s->request->vectors[s->asking];
    buffer ids = {0}, uses = {0};
    for (uint64_t i = 0; i < s->request->size; i++) {
        const uint64_t id = sampled_id(s, i);
        if (home_rank(h, id) != h->job->team->rank ||
            (s->request->skips_surplus && is_surplus(h, home_place(h, id))))
            continue;
        buffer_append(&ids, &id, sizeof id);
        buffer_append(&uses, &(uint8_t){i % s->request->check_every ? FOR_TUNING : FOR_CHECKING}, 1);
    }
    dibit_status status = agree(h->job->team, ids.failed || uses.failed ? out_of_memory() : DIBIT_OK);
    if (status == DIBIT_OK && vectors)
        status = column_gather(vectors, (const uint64_t *)ids.data, uses.size, &s->stored);
    if (status == DIBIT_OK && vectors)
        status = append_join_rows(h->job, s->space, s->asking, &s->stored, &s->made);
    for (size_t i = 0; i < uses.size && status == DIBIT_OK; i++) {
        const uint64_t id = ((const uint64_t *)ids.data)[i];
        const join_row *row = vectors ? (const join_row *)(s->made.data + i * width) : NULL;
        if (!vectors) status = home_read_row(h, id, &row);
        join_row *copy = status == DIBIT_OK && row->route != LEFT_OUT ? buffer_extend(own, width) : NULL;
        if (!copy) continue;
        memcpy(copy, row, width);
        copy->exact.id = id;
        copy->route = uses.data[i];
    }
    buffer_free(&ids);
    buffer_free(&uses);
    return status == DIBIT_OK ? buffer_status(own) : status;
}

static dibit_status allocate_truth(join_truth *truth, uint32_t top, size_t count, size_t width)
{
    join_truth_free(truth);
    *truth = (join_truth){.top = top, .count = count, .width = width};
    truth->ids = pool_take(&truth->memory, count, sizeof *truth->ids);
    truth->rows = pool_take(&truth->memory, count, sizeof *truth->rows);
    truth->neighbors = pool_take(&truth->memory, count * width, sizeof *truth->neighbors);
    return pool_status(&truth->memory);
}

static const join_row *sampled_row(const truth_search *s, size_t index)
{
    return (const join_row *)(s->sample.data + index * s->widths[s->asking]);
}

static dibit_status start_search(truth_search *s)
{
    const join_space *space = s->space;
    const uint32_t top = s->request->top;
    const size_t count = s->sample.size / s->widths[s->asking], bytes = point_bytes(space->stride);
    dibit_status status = allocate_truth(s->truth, top, count, top ? top : LISTED_PAIRS);
    s->room = s->truth->width + s->truth->width / 4 + 2;
    s->space_bytes =
        round_up(PANEL_ROWS * bytes + 2 * space->stride * sizeof(float) + scoring_bytes(space, 1), 64);
    uint8_t *points = pool_take(&s->memory, count, bytes);
    s->points = pool_take(&s->memory, count, sizeof(tile_point *));
    s->cutoffs = pool_take(&s->memory, count + PANEL_ROWS, sizeof *s->cutoffs);
    s->pairs = pool_take(&s->memory, count, sizeof *s->pairs);
    s->held = pool_take(&s->memory, count, sizeof *s->held);
    s->best = pool_take(&s->memory, count * s->room, sizeof *s->best);
    s->run_points = pool_take(&s->memory, RUN_ROWS, bytes);
    s->spaces = pool_take(&s->memory, s->rows->job->options.threads, s->space_bytes);
    if (status != DIBIT_OK || s->memory.failed) return out_of_memory();
    const point_rule rule = bounding_points();
    for (size_t i = 0; i < count; i++) {
        make_point(space, s->asking, sampled_row(s, i), space->origin, &rule, (float *)s->spaces,
                   (tile_point *)(points + i * bytes));
        s->points[i] = (const tile_point *)(points + i * bytes);
        s->cutoffs[i] = tile_cutoff(space->metric, s->request->limit);
        s->truth->ids[i] = sampled_row(s, i)->exact.id;
        s->truth->rows[i].use = (sample_use)sampled_row(s, i)->route;
    }
    for (size_t i = 0; i < RUN_ROWS; i++) {
        s->member_points[i] = (const tile_point *)(s->run_points + i * bytes);
        s->member_cutoffs[i] = -INFINITY;
    }
    return DIBIT_OK;
}

static void cut_back(truth_search *s, size_t index)
{
    neighbor *best = s->best + index * s->room;
    s->held[index] = (uint32_t)neighbors_keep_best(best, s->held[index], s->truth->width);
    if (s->truth->top && s->held[index] == s->truth->top)
        s->cutoffs[index] = tile_cutoff(s->space->metric, best[s->truth->top - 1].key);
}

static void keep(truth_search *s, size_t index, const neighbor *n)
{
    s->best[index * s->room + s->held[index]++] = *n;
    if (s->held[index] == s->room) cut_back(s, index);
}

/* One thread's part of the sample. */
typedef struct {
    truth_search *search;
    size_t first;
    void *spare;
} sample_part;

static void read_hits(void *context, size_t first_member, size_t first_sampled, tile_hit *hits, size_t count)
{
    const sample_part *part = context;
    truth_search *s = part->search;
    const dibit_metric metric = s->space->metric;
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const size_t index = part->first + first_sampled + hit->member;
        const join_row *own = sampled_row(s, index), *member = s->members[first_member + hit->query];
        if (hit->key > s->cutoffs[index] || (s->asking == MEMBERS && own->exact.id == member->exact.id))
            continue;
        neighbor n;
        score_rows(s->space, s->asking, own, &member, 1, part->spare, &n);
        if (!(n.key <= s->request->limit) || key_to_tile(metric, n.key) > s->cutoffs[index]) continue;
        s->pairs[index]++;
        keep(s, index, s->truth->top ? &n : &(neighbor){n.id, row_chance(n.id, own->exact.id), n.key});
    }
}

static void search_run(truth_search *s, size_t count)
{
    const join_space *space = s->space;
    const point_rule rule = bounding_points();
    const size_t panels = divide_up(s->truth->count, PANEL_ROWS),
                 tile_bytes = PANEL_ROWS * point_bytes(space->stride);
    const int threads = (int)s->rows->job->options.threads;
#pragma omp parallel num_threads(threads) if (threads > 1)
    {
        uint8_t *tile = s->spaces + (size_t)omp_get_thread_num() * s->space_bytes;
#pragma omp for
        for (size_t i = 0; i < count; i++)
            make_point(space, MEMBERS, s->members[i], space->origin, &rule, (float *)(tile + tile_bytes),
                       (tile_point *)s->member_points[i]);
#pragma omp for schedule(dynamic)
        for (size_t panel = 0; panel < panels; panel++) {
            sample_part part = {s, panel * PANEL_ROWS, tile + tile_bytes};
            const leaf_side members = {s->member_points, s->member_cutoffs, count},
                            sampled = {s->points + part.first, s->cutoffs + part.first,
                                       min_size(PANEL_ROWS, s->truth->count - part.first)};
            join_leaf(&(leaf_join){space->stride, tile, read_hits, &part, NULL}, &members, &sampled);
        }
    }
}

/* The status is this rank's own. */
static dibit_status read_members(truth_search *s, home_block run, const uint8_t **rows)
{
    home *h = &s->rows->homes[MEMBERS];
    column *vectors = s->request->vectors[MEMBERS];
    if (!vectors) return home_read(h, run, rows);
    s->made.size = 0;
    dibit_status status = column_read(vectors, run.first, run.count, &s->stored);
    if (status == DIBIT_OK) status = append_join_rows(h->job, s->space, MEMBERS, &s->stored, &s->made);
    for (size_t i = 0; i < run.count && status == DIBIT_OK; i++)
        ((join_row *)(s->made.data + i * s->widths[MEMBERS]))->exact.id = run.first + i;
    *rows = s->made.data;
    return status;
}

static dibit_status search_block(truth_search *s, home_block block)
{
    home *h = &s->rows->homes[MEMBERS];
    const size_t step = s->request->vectors[MEMBERS] ? h->step_bytes / s->widths[MEMBERS] + 1 : h->block;
    dibit_status status = DIBIT_OK;
    for (size_t next = 0; next < h->block && status == DIBIT_OK; next += step) {
        const size_t done = min_size(next, block.count);
        const home_block run = {block.first + done, block.place + done, min_size(step, block.count - done)};
        const uint8_t *rows;
        status = read_members(s, run, &rows);
        for (size_t i = 0, waiting = 0; i < run.count && status == DIBIT_OK; i++) {
            s->members[waiting] = (const join_row *)(rows + i * s->widths[MEMBERS]);
            waiting += travels(h, run.place + i, s->members[waiting]);
            if (waiting < RUN_ROWS && i + 1 < run.count) continue;
            search_run(s, waiting);
            waiting = 0;
        }
        status = job_agree_or_stop(h->job, status);
    }
    return status;
}

typedef struct {
    uint64_t index;
    neighbor neighbor;
} sampled_pair;

static dibit_status merge_pairs(void *context, const void *records, size_t count)
{
    for (const sampled_pair *pair = records; count--; pair++) keep(context, pair->index, &pair->neighbor);
    return DIBIT_OK;
}

/* Each rank merges all ranks' lists for a share of the sample, and passes those round. */
static dibit_status merge_lists(truth_search *s)
{
    team *t = s->rows->job->team;
    join_truth *truth = s->truth;
    const turn own = team_turn(t, 0, truth->count, truth->count);
    exchange post;
    dibit_status status = exchange_open(t, &post);
    for (uint64_t rank = 0, index = 0; status == DIBIT_OK && rank < (uint64_t)t->size; rank++) {
        for (; index < share_start(truth->count, rank + 1, (uint64_t)t->size); s->held[index++] = 0) {
            cut_back(s, index);
            for (size_t i = 0; i < s->held[index]; i++)
                buffer_append(&post.out[rank], &(sampled_pair){index, s->best[index * s->room + i]},
                              sizeof(sampled_pair));
        }
    }
    if (status == DIBIT_OK)
        exchange_stream(&post, &(record_stream){sizeof(sampled_pair), MIB, 0, merge_pairs, s}, &status);
    exchange_close(&post);
    if (status != DIBIT_OK) return status;
    for (size_t index = own.first; index < own.end; index++) {
        cut_back(s, index);
        memcpy(truth->neighbors + index * truth->width, s->best + index * s->room,
               s->held[index] * sizeof(neighbor));
    }
    const size_t list_bytes = truth->width * sizeof(neighbor);
    status = team_concatenate(t, truth->neighbors + own.first * truth->width,
                              (own.end - own.first) * list_bytes, &s->made);
    if (status == DIBIT_OK) memcpy(truth->neighbors, s->made.data, s->made.size);
    team_sum_each(t, s->pairs, truth->count);
    for (size_t index = 0; index < truth->count; index++) {
        true_row *row = &truth->rows[index];
        neighbor *list = truth->neighbors + index * truth->width;
        row->listed = (uint32_t)min_size(s->pairs[index], truth->width);
        row->pairs = truth->top ? row->listed : s->pairs[index];
        row->worst = truth->top && row->listed == truth->top ? list[row->listed - 1].key : s->request->limit;
        for (size_t i = 0; i < row->listed && !truth->top; i++)
            list[i] = (neighbor){list[i].id, list[i].error, 0};
    }
    return status;
}

dibit_status find_truth(join_rows *rows, const truth_request *request, join_truth *truth)
{
    team *t = rows->job->team;
    truth_search s = {.rows = rows,
                      .request = request,
                      .space = request->space ? request->space : &rows->space,
                      .truth = truth,
                      .asking = query_home(rows)->side};
    for (join_side side = 0; side < SIDES; side++) s.widths[side] = join_row_bytes(s.space, side);
    buffer own = {0};
    dibit_status status = agree(t, read_own_sample(&s, &own));
    if (status == DIBIT_OK) status = share_join_rows(t, s.widths[s.asking], &own, &s.sample);
    buffer_free(&own);
    if (status == DIBIT_OK) status = agree(t, start_search(&s));
    for (size_t step = 0; step < rows->homes[MEMBERS].steps && status == DIBIT_OK; step++) {
        const home_block block = home_block_at(&rows->homes[MEMBERS], step);
        job_progress(rows->job, block.first, rows->homes[MEMBERS].count);
        status = search_block(&s, block);
    }
    if (status == DIBIT_OK) status = merge_lists(&s);
    buffer_free(&s.sample);
    buffer_free(&s.made);
    rows_free(&s.stored);
    pool_free(&s.memory);
    return status;
}

dibit_status adopt_truth(const witness *stored, const truth_request *request, join_truth *truth)
{
    const uint32_t top = (uint32_t)min_size(request->top, WITNESS_DEPTH);
    dibit_status status = allocate_truth(truth, top, stored->rows.count, top ? top : WITNESS_DEPTH);
    for (size_t i = 0; i < truth->count && status == DIBIT_OK; i++) {
        const neighbor *list = (const neighbor *)stored->neighbors.data + i * WITNESS_DEPTH;
        uint32_t listed = 0;
        while (listed < truth->width && list[listed].id != NO_ROW && list[listed].key <= request->limit)
            listed++;
        memcpy(truth->neighbors + i * truth->width, list, listed * sizeof *list);
        truth->ids[i] = ((const uint64_t *)stored->ids.data)[i];
        truth->rows[i] =
            (true_row){listed, listed, request->check_every > 1 && i % 2 ? FOR_TUNING : FOR_CHECKING,
                       top && listed == top ? list[top - 1].key : request->limit};
    }
    return status;
}

void join_truth_free(join_truth *truth)
{
    pool_free(&truth->memory);
    *truth = (join_truth){0};
}
