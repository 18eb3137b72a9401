#include "join/degrees.h"

#include "join/leaf.h"

enum { PAIRS_FOR_A_ROW = 200, MOST_SAMPLED = 1 << 16, SHARED_POINTS = 1024 };

typedef struct {
    join_rows *rows;
    degree_sample *sample;
    buffer points[SIDES]; /* of this rank's sampled rows */
    buffer places;        /* uint32_t: each of its queries' in the sample */
    uint64_t *counts;     /* for each of the sample: 0 if it stays home, else 1 + its hits */
    void *tile;
    pool memory;
} counting;

static dibit_status make_points(counting *c, home *h, join_side role, uint64_t size)
{
    const join_space *s = h->space;
    for (uint32_t i = 0; i < size; i++) {
        const uint64_t id =
            sample_id(h->job->options.seed, role == QUERIES ? STREAM_RECALL_SAMPLE : STREAM_WORK_SAMPLE,
                      h->count, size, i);
        const uint8_t *code;
        if (role == QUERIES) c->sample->ids[i] = id;
        if (!is_home(h, id) || !is_joined(h, home_place(h, id))) continue;
        const dibit_status status = array_read_run(&h->codes, home_row(h, id), &h->spaces->codes, &code);
        if (status != DIBIT_OK) return status;
        tile_point *point = buffer_extend(&c->points[role], point_bytes(s->stride));
        if (!point) return out_of_memory();
        bounding_point(s, code, point);
        if (role == MEMBERS) continue;
        buffer_append(&c->places, &i, sizeof i);
        c->counts[i] = 1;
    }
    return buffer_status(&c->places);
}

static void count_hits(void *context, size_t first_query, size_t first_member, tile_hit *hits, size_t count)
{
    const counting *c = context;
    (void)first_member;
    for (size_t i = 0; i < count; i++)
        c->counts[((const uint32_t *)c->places.data)[first_query + hits[i].query]]++;
}

static leaf_side list_points(const buffer *points, size_t stride, float cutoff, pool *memory)
{
    leaf_side side = {.count = points->size / point_bytes(stride)};
    side.points = pool_take(memory, side.count, sizeof(tile_point *));
    side.cutoffs = pool_take(memory, side.count + PANEL_ROWS, sizeof(float));
    for (size_t i = 0; i < side.count && !memory->failed; i++) {
        side.points[i] = (const tile_point *)(points->data + i * point_bytes(stride));
        side.cutoffs[i] = cutoff;
    }
    return side;
}

/* The members' points go round a few at a time. */
static dibit_status count_pairs(counting *c, float cutoff)
{
    team *t = c->rows->job->team;
    const buffer *own = &c->points[MEMBERS];
    const size_t stride = c->rows->space.stride,
                 step = (SHARED_POINTS / (size_t)t->size + 1) * point_bytes(stride);
    const leaf_side queries = list_points(&c->points[QUERIES], stride, cutoff, &c->memory);
    buffer shared = {0};
    dibit_status status = agree(t, pool_status(&c->memory));
    for (size_t next = 0, most = team_max(t, own->size); next < most && status == DIBIT_OK; next += step) {
        const size_t done = min_size(next, own->size);
        pool memory = {0};
        status = team_concatenate(t, own->size ? own->data + done : NULL, min_size(step, own->size - done),
                                  &shared);
        if (status != DIBIT_OK) break;
        const leaf_side members = list_points(&shared, stride, -INFINITY, &memory);
        if (!memory.failed) join_leaf(&(leaf_join){stride, c->tile, count_hits, c}, &queries, &members);
        status = job_agree_or_stop(c->rows->job, pool_status(&memory));
        pool_free(&memory);
    }
    buffer_free(&shared);
    return status;
}

dibit_status sample_degrees(join_rows *rows, float limit, uint64_t least, degree_sample *sample)
{
    team *t = rows->job->team;
    home *queries = query_home(rows), *members = &rows->homes[MEMBERS];
    const uint64_t pairs = PAIRS_FOR_A_ROW * max_size(queries->count, members->count),
                   size = min_size(clamp_size((uint64_t)sqrt((double)pairs), least, MOST_SAMPLED),
                                   queries->count),
                   met = min_size(clamp_size(pairs / size, 1, MOST_SAMPLED), members->count);
    counting c = {.rows = rows, .sample = sample};
    pool_free(&sample->memory);
    *sample = (degree_sample){.count = size, .grain = (float)members->count / (float)met};
    sample->ids = pool_take(&sample->memory, size, sizeof *sample->ids);
    sample->degrees = pool_take(&sample->memory, size, sizeof *sample->degrees);
    c.counts = pool_take(&c.memory, size, sizeof *c.counts);
    c.tile = pool_take(&c.memory, PANEL_ROWS, point_bytes(rows->space.stride));
    dibit_status status =
        sample->memory.failed || c.memory.failed ? out_of_memory() : make_points(&c, queries, QUERIES, size);
    status = agree(t, status == DIBIT_OK ? make_points(&c, members, MEMBERS, met) : status);
    if (status == DIBIT_OK) status = count_pairs(&c, tile_cutoff(rows->space.metric, limit));
    if (status == DIBIT_OK) team_sum_each(t, c.counts, size);
    for (size_t i = 0; i < size && status == DIBIT_OK; i++)
        sample->degrees[i] = c.counts[i] ? (float)(c.counts[i] - 1) * sample->grain : STAYS_HOME;
    buffer_free(&c.points[MEMBERS]);
    buffer_free(&c.points[QUERIES]);
    buffer_free(&c.places);
    pool_free(&c.memory);
    return status;
}
