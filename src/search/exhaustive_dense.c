/* The exact search on dense rows: tiles of rows against all queries, with the bounds of bound.h. */
#include <string.h>

#include "base/parallel.h"
#include "kernels/kernels.h"
#include "search/bound.h"

enum { MOST_BLOCKS = MOST_TILE_ROWS / BLOCK_ROWS, LEAST_TILE_ROWS = 32 };

typedef struct {
    float *floats, *spare;
    int8_t *rounded;
    scan_hit *hits;
    bound_tile centres;
} thread_space;

typedef struct {
    const exact_rules *rules;
    const page *page;
    bound_frame frame;
    size_t tile_rows, tile_count, all_tiles; /* the most in one; held at once; of the page */
    uint32_t *tile_starts;                   /* [all_tiles + 1] */
    bound_tile *tiles;
    exact_query *queries;
    bound_query *bounds;
    int8_t *values;
    float (*centre_keys)[BLOCK_ROWS]; /* for each query and each tile held; zeros without centres */
    thread_space *spaces;
    pool memory;
} dense_search;

/* Queries that need the same number of a tile's blocks. */
typedef struct {
    size_t count;
    size_t queries[SCAN_QUERIES];
} group;

/* With `limited`, only the members that may be within a query's limit are hits. */
static size_t scan_blocks(const dense_search *s, const bound_tile *tile, size_t blocks, const group *g,
                          bool limited, scan_hit *hits)
{
    const scan_tile members = {tile->levels, tile->scales,    tile->offsets,  tile->lengths,
                               blocks,       s->frame.stride, BOUND_TOP_LEVEL};
    scan_query queries[SCAN_QUERIES];
    for (size_t v = 0; v < g->count; v++) {
        const bound_query *bound = &s->bounds[g->queries[v]];
        queries[v] = bound->query;
        queries[v].tail = -2 * (bound->error + bound->length * tile->relative_error);
        queries[v].cutoff = limited ? bound_limit(&s->frame, s->queries[g->queries[v]].limit) : INFINITY;
    }
    return kernels()->scan->scan(&members, queries, g->count, hits);
}

static void scan_centres(const dense_search *s, size_t tiles, size_t first, size_t end, thread_space *space)
{
    bound_list_centres(&s->frame, s->tiles, tiles, space->rounded, &space->centres);
    memset(s->centre_keys + first, 0, (end - first) * sizeof *s->centre_keys);
    for (group g; first < end; first += g.count) {
        g.count = min_size(end - first, SCAN_QUERIES);
        for (size_t v = 0; v < g.count; v++) g.queries[v] = first + v;
        const size_t found = scan_blocks(s, &space->centres, 1, &g, false, space->hits);
        for (const scan_hit *hit = space->hits; hit < space->hits + found; hit++)
            for (size_t t = 0; t < tiles; t++)
                s->centre_keys[first + hit->query][t] = hit->mask >> t & 1 ? hit->keys[t] : 0;
    }
}

static void scan_group(const dense_search *s, const bound_tile *tile, size_t blocks, group *g,
                       thread_space *space)
{
    const size_t found = scan_blocks(s, tile, blocks, g, true, space->hits);
    for (const scan_hit *hit = space->hits; hit < space->hits + found; hit++) {
        exact_query *query = &s->queries[g->queries[hit->query]];
        for (unsigned mask = hit->mask; mask; mask &= mask - 1) {
            size_t lane = (size_t)__builtin_ctz(mask);
            if (hit->keys[lane] <= bound_limit(&s->frame, query->limit))
                exact_offer(s->rules, query, s->page, tile->rows[(size_t)hit->block * BLOCK_ROWS + lane],
                            space->spare);
        }
    }
    g->count = 0;
}

static void scan_tile_for(const dense_search *s, size_t held, size_t first, size_t end, thread_space *space)
{
    const bound_tile *tile = &s->tiles[held];
    group groups[MOST_BLOCKS + 1];
    for (size_t blocks = 0; blocks <= MOST_BLOCKS; blocks++) groups[blocks].count = 0;
    for (size_t i = first; i < end; i++) {
        const size_t blocks = bound_blocks(&s->frame, tile, &s->bounds[i], s->centre_keys[i][held],
                                           bound_limit(&s->frame, s->queries[i].limit));
        if (!blocks) continue;
        group *g = &groups[blocks];
        g->queries[g->count++] = i;
        if (g->count == SCAN_QUERIES) scan_group(s, tile, blocks, g, space);
    }
    for (size_t blocks = 1; blocks <= MOST_BLOCKS; blocks++)
        if (groups[blocks].count) scan_group(s, tile, blocks, &groups[blocks], space);
}

/* A tile ends with its cell, unless that leaves it very small. */
static void cut_tiles(dense_search *s)
{
    const page *p = s->page;
    for (uint32_t row = 1, first = 0; row <= p->count; row++)
        if (row == p->count || row - first == s->tile_rows ||
            (s->frame.has_centres && row - first >= LEAST_TILE_ROWS && p->cells[row] != p->cells[row - 1]))
            first = s->tile_starts[++s->all_tiles] = row;
}

static dibit_status start(dense_search *s, size_t count)
{
    pool *memory = &s->memory;
    const bound_frame *f = &s->frame;
    dibit_status status = bound_frame_make(s->rules, s->page, s->queries, count, memory, &s->frame);
    if (status != DIBIT_OK) return status;
    s->tile_rows = round_up(clamp_size(112 * KIB / f->stride, BLOCK_ROWS, MOST_TILE_ROWS), BLOCK_ROWS);
    s->tile_starts = pool_take(memory, s->page->count / min_size(s->tile_rows, LEAST_TILE_ROWS) + 2,
                               sizeof *s->tile_starts);
    if (memory->failed) return out_of_memory();
    cut_tiles(s);
    s->tile_count =
        clamp_size(2 * MIB / (s->tile_rows * (f->stride + 16)), 1, min_size(BLOCK_ROWS, s->all_tiles));

    s->centre_keys = pool_take(memory, count, sizeof *s->centre_keys);
    s->bounds = pool_take(memory, count, sizeof(bound_query));
    s->values = pool_take(memory, count, f->stride);
    s->tiles = pool_take(memory, s->tile_count, sizeof(bound_tile));
    s->spaces = pool_take(memory, (size_t)s->rules->threads, sizeof(thread_space));

    for (size_t i = 0; i < s->tile_count && !memory->failed; i++)
        bound_tile_init(f, s->tile_rows, memory, &s->tiles[i]);
    for (int i = 0; i < s->rules->threads && !memory->failed; i++) {
        thread_space *space = &s->spaces[i];
        space->floats = pool_take(memory, f->dimension, sizeof(float));
        space->spare = pool_take(memory, exact_spare_count(&s->rules->scoring), sizeof(float));
        bound_tile_init(f, f->has_centres ? BLOCK_ROWS : 0, memory, &space->centres);
        space->rounded = pool_take(memory, f->stride, 1);
        space->hits = pool_take(memory, SCAN_QUERIES * s->tile_rows / BLOCK_ROWS, sizeof(scan_hit));
    }
    return pool_status(memory);
}

/* Rows lie in order of cells, and limits tighten soonest when they are met in a scattered order instead. */
static size_t scattered(size_t index, size_t count)
{
    const uint64_t prime = 2654435761U;
    return index * (prime % count) % count;
}

/* Whether any query needs the rows from a tile on, in order of length. */
static bool is_wanted(const dense_search *s, size_t tile, size_t count)
{
    const float longest = bound_longest(&s->frame, s->page, s->tile_starts[tile]);
    bool wanted = false;
    for (size_t i = 0; i < count; i++) wanted |= -s->bounds[i].length * longest <= s->queries[i].limit;
    return wanted;
}

dibit_status search_dense(const exact_rules *rules, const page *p, exact_query *queries, size_t count)
{
    dense_search s = {.rules = rules, .page = p, .queries = queries};
    dibit_status status = start(&s, count);
#pragma omp parallel num_threads(rules->threads) if (status == DIBIT_OK)
    if (status == DIBIT_OK) {
        const size_t thread = (size_t)omp_get_thread_num(), threads = (size_t)omp_get_num_threads();
        const size_t first = share_start(count, thread, threads),
                     end = share_start(count, thread + 1, threads);
        thread_space *space = &s.spaces[thread];
        for (size_t i = first; i < end; i++)
            bound_query_make(&s.frame, queries[i].row, space->floats, s.values + i * s.frame.stride,
                             &s.bounds[i]);
        for (size_t done = 0; done < s.all_tiles; done += s.tile_count) {
            const size_t tiles = min_size(s.tile_count, s.all_tiles - done);
            if (done && s.frame.order && !is_wanted(&s, done, count)) break;
#pragma omp for
            for (size_t t = 0; t < tiles; t++) {
                const uint32_t *starts =
                    s.tile_starts + (s.frame.order ? done + t : scattered(done + t, s.all_tiles));
                bound_tile_fill(&s.frame, p, starts[0], starts[1], rules->copy_limit, space->floats,
                                space->rounded, &s.tiles[t]);
            }
            if (s.frame.has_centres) scan_centres(&s, tiles, first, end, space);
            for (size_t t = 0; t < tiles; t++) scan_tile_for(&s, t, first, end, space);
#pragma omp barrier
        }
    }
    pool_free(&s.memory);
    return status;
}
