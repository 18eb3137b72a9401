#include "join/sample_scan.h"

#include "base/parallel.h"
#include "search/leaf.h"

enum { RUN_ROWS = 512 };

typedef struct {
    sample_scan *scan;
    const tile_point **points; /* the sample's */

    /* The members under way. */
    const join_row *members[RUN_ROWS];
    const tile_point *member_points[RUN_ROWS];
    float member_cutoffs[RUN_ROWS];
    uint8_t *spaces; /* for each thread */
    size_t space_bytes, width;
    row_block stored;
    buffer made;
} scan_run;

static dibit_status start_scan(scan_run *r)
{
    sample_scan *s = r->scan;
    const join_space *space = s->space;
    const join_side side = query_home(s->rows)->side;
    const size_t bytes = point_bytes(space->stride);
    s->count = s->sample->size / join_row_bytes(space, side);
    r->width = join_row_bytes(space, MEMBERS);
    r->space_bytes =
        round_up(PANEL_ROWS * bytes + 2 * space->stride * sizeof(float) + scoring_bytes(space, 1), 64);
    uint8_t *points = pool_take(&s->memory, s->count + RUN_ROWS, bytes);
    r->points = pool_take(&s->memory, s->count, sizeof(tile_point *));
    s->cutoffs = pool_take(&s->memory, s->count + PANEL_ROWS, sizeof *s->cutoffs);
    r->spaces = pool_take(&s->memory, s->rows->job->options.threads, r->space_bytes);
    if (s->memory.failed) return out_of_memory();
    const point_rule rule = bounding_points();
    for (size_t i = 0; i < s->count; i++, points += bytes) {
        make_point(space, side, scanned_row(s, i), space->origin, &rule, (float *)r->spaces,
                   (tile_point *)points);
        r->points[i] = (const tile_point *)points;
        s->cutoffs[i] = tile_cutoff(space->metric, s->limit);
    }
    for (size_t i = 0; i < RUN_ROWS; i++) {
        r->member_points[i] = (const tile_point *)(points + i * bytes);
        r->member_cutoffs[i] = -INFINITY;
    }
    return DIBIT_OK;
}

/* One thread's part of the sample. */
typedef struct {
    const scan_run *run;
    size_t first;
    void *spare;
} sample_part;

static void read_hits(void *context, size_t first_member, size_t first_sampled, tile_hit *hits, size_t count)
{
    const sample_part *part = context;
    sample_scan *s = part->run->scan;
    for (const tile_hit *hit = hits; hit < hits + count; hit++) {
        const size_t index = part->first + first_sampled + hit->member;
        if (hit->key <= s->cutoffs[index])
            s->read(s, index, part->run->members[first_member + hit->query], part->spare);
    }
}

static void scan_run_of(scan_run *r, size_t count)
{
    const sample_scan *s = r->scan;
    const join_space *space = s->space;
    const point_rule rule = bounding_points();
    const size_t panels = divide_up(s->count, PANEL_ROWS),
                 tile_bytes = PANEL_ROWS * point_bytes(space->stride);
    const int threads = (int)s->rows->job->options.threads;
#pragma omp parallel num_threads(threads) if (threads > 1)
    {
        uint8_t *tile = r->spaces + (size_t)omp_get_thread_num() * r->space_bytes;
#pragma omp for
        for (size_t i = 0; i < count; i++)
            make_point(space, MEMBERS, r->members[i], space->origin, &rule, (float *)(tile + tile_bytes),
                       (tile_point *)r->member_points[i]);
#pragma omp for schedule(dynamic)
        for (size_t panel = 0; panel < panels; panel++) {
            sample_part part = {r, panel * PANEL_ROWS, tile + tile_bytes};
            const leaf_side members = {r->member_points, r->member_cutoffs, count},
                            sampled = {r->points + part.first, s->cutoffs + part.first,
                                       min_size(PANEL_ROWS, s->count - part.first)};
            join_leaf(&(leaf_join){space->stride, tile, read_hits, &part, NULL}, &members, &sampled);
        }
    }
}

/* The status is this rank's own. */
static dibit_status read_members(scan_run *r, home_block run, const uint8_t **rows)
{
    const sample_scan *s = r->scan;
    home *h = &s->rows->homes[MEMBERS];
    if (!s->vectors) return home_read(h, run, rows);
    r->made.size = 0;
    dibit_status status = column_read(s->vectors, run.first, run.count, &r->stored);
    if (status == DIBIT_OK) status = append_join_rows(h->job, s->space, MEMBERS, &r->stored, &r->made);
    for (size_t i = 0; i < run.count && status == DIBIT_OK; i++)
        ((join_row *)(r->made.data + i * r->width))->exact.id = run.first + i;
    *rows = r->made.data;
    return status;
}

static dibit_status scan_block(scan_run *r, home_block block)
{
    home *h = &r->scan->rows->homes[MEMBERS];
    const size_t step = r->scan->vectors ? h->step_bytes / r->width + 1 : h->block;
    dibit_status status = DIBIT_OK;
    for (size_t next = 0; next < h->block && status == DIBIT_OK; next += step) {
        const size_t done = min_size(next, block.count);
        const home_block run = {block.first + done, block.place + done, min_size(step, block.count - done)};
        const uint8_t *rows;
        status = read_members(r, run, &rows);
        for (size_t i = 0, waiting = 0; i < run.count && status == DIBIT_OK; i++) {
            r->members[waiting] = (const join_row *)(rows + i * r->width);
            waiting += travels(h, run.place + i, r->members[waiting]);
            if (waiting < RUN_ROWS && i + 1 < run.count) continue;
            scan_run_of(r, waiting);
            waiting = 0;
        }
        status = job_agree_or_stop(h->job, status);
    }
    return status;
}

dibit_status scan_members(sample_scan *s)
{
    const home *h = &s->rows->homes[MEMBERS];
    scan_run r = {.scan = s};
    dibit_status status = agree(h->job->team, start_scan(&r));
    for (size_t step = 0; step < h->steps && status == DIBIT_OK; step++) {
        job_progress(h->job, home_block_at(h, step).first, h->count);
        status = scan_block(&r, home_block_at(h, step));
    }
    buffer_free(&r.made);
    rows_free(&r.stored);
    pool_free(&s->memory);
    return status;
}
