#include "tables/router.h"

#include <string.h>

#include "kernels/kernels.h"

enum { GROUP_TOP_LEVEL = 127, CELL_TOP_LEVEL = 31, PLACING_BEAM = 4 };

/* How many standard deviations above its centre's the best inner product in a cell is taken to lie. */
#define PRODUCT_ERROR_MARGIN 2.0F

typedef struct {
    cell_tile placing;
    float *search_offsets;
} centre_tile;

struct router {
    centre_tile groups;
    centre_tile *cells; /* [group_count] */
    size_t most_blocks;
};

/* Rounds a centre's difference from the tile's own centre. The scale makes the rounding error orthogonal to
 * it. */
static float round_centre(const float *centre, const cell_tile *b, size_t member, uint8_t *levels,
                          float *squared)
{
    const size_t stride = b->tile.stride;
    const float middle = (float)b->tile.top_level / 2;
    float largest = SMALLEST_SPREAD;
    for (size_t d = 0; d < stride; d++)
        if (fabsf(centre[d] - b->centre[d]) > largest) largest = fabsf(centre[d] - b->centre[d]);
    double length = 0, along = 0;
    for (size_t d = 0; d < stride; d++) {
        float difference = centre[d] - b->centre[d];
        uint8_t level = (uint8_t)(difference / largest * middle + middle + 0.5F);
        levels[tile_place(member, scan_place(d), stride)] = level;
        length += (double)difference * difference;
        along += (double)difference * ((float)level - middle);
    }
    *squared = (float)length;
    return along > 0 ? (float)(length / along) : 0;
}

static void make_tile(model *m, const float *origin, const float *centres, uint32_t first, size_t count,
                      int top_level, centre_tile *out)
{
    const size_t stride = model_stride(m), padded = round_up(count, BLOCK_ROWS);
    uint8_t *levels = pool_take(&m->memory, padded, stride);
    float *scales = pool_take(&m->memory, 4 * padded, sizeof *scales);
    uint32_t *places = pool_take(&m->memory, padded, sizeof *places);
    if (m->memory.failed) return;
    float *offsets = scales + padded, *search_offsets = offsets + padded, *tails = search_offsets + padded;
    out->placing =
        (cell_tile){.tile = {levels, scales, offsets, tails, padded / BLOCK_ROWS, stride, top_level},
                    .centre = origin,
                    .places = places};
    out->search_offsets = search_offsets;
    for (size_t i = 0; i < count; i++) {
        const float *centre = centres + (first + i) * stride;
        scales[i] = -2 * round_centre(centre, &out->placing, i, levels, &offsets[i]);
        search_offsets[i] = offsets[i];
        places[i] = first + (uint32_t)i;
    }
    for (size_t i = count; i < padded; i++) offsets[i] = search_offsets[i] = NAN;
    m->router->most_blocks = max_size(m->router->most_blocks, padded / BLOCK_ROWS);
}

dibit_status router_create(model *m)
{
    const size_t stride = model_stride(m);
    router *r = m->router = pool_take(&m->memory, 1, sizeof *r);
    float *middle = pool_take(&m->memory, stride, sizeof *middle);
    centre_tile *cells = pool_take(&m->memory, m->group_count, sizeof *cells);
    if (m->memory.failed) return out_of_memory();

    r->cells = cells;
    for (size_t i = 0; i < m->group_count * stride; i++)
        middle[i % stride] += m->group_centres[i] / (float)m->group_count;
    make_tile(m, middle, m->group_centres, 0, m->group_count, GROUP_TOP_LEVEL, &r->groups);
    for (size_t g = 0; g < m->group_count; g++)
        make_tile(m, m->group_centres + g * stride, m->centres, m->group_starts[g],
                  m->group_starts[g + 1] - m->group_starts[g], CELL_TOP_LEVEL, &cells[g]);
    return pool_status(&m->memory);
}

/* The key of a centre whose rows lie within `radius` of it: -2 x a high inner product, and a constant. */
static void set_product_offset(const model *m, const centre_tile *tile, size_t member, const float *centre,
                               float radius)
{
    const float upper_bound = PRODUCT_ERROR_MARGIN * m->typical_norm * radius /
                              sqrtf((float)min_size(m->projections, m->shape.dimension));
    tile->search_offsets[member] = tile->placing.tile.offsets[member] -
                                   kernels()->dense->dot(centre, centre, model_stride(m)) - 2 * upper_bound;
}

void router_rank_by_product(const model *m, const float *radii)
{
    const size_t stride = model_stride(m);
    for (size_t g = 0; g < m->group_count; g++) {
        const centre_tile *cells = &m->router->cells[g];
        float widest = 0;
        for (size_t cell = m->group_starts[g], i = 0; cell < m->group_starts[g + 1]; cell++, i++) {
            set_product_offset(m, cells, i, m->centres + cell * stride, radii[cell]);
            widest = fmaxf(widest, sqrtf(cells->placing.tile.offsets[i] + radii[cell] * radii[cell]));
        }
        set_product_offset(m, &m->router->groups, g, m->group_centres + g * stride, widest);
    }
}

/* Enough groups to hold nearly all of the best cells. It reaches every group well before every cell is
 * probed. */
static uint32_t router_beam(const model *m, uint32_t probes)
{
    if (!probes) return (uint32_t)min_size(PLACING_BEAM, m->group_count);
    double spread = 0.55 * sqrt(probes * sqrt(m->group_count));
    double share = 3.0 * probes * m->group_count / m->cell_count;
    return (uint32_t)fmin(m->group_count, fmax(PLACING_BEAM, 2 + fmax(spread, share)));
}

void route_space_init(route_space *space, const model *m, uint32_t probes, size_t points, pool *memory)
{
    *space = (route_space){.model = m, .searching = probes > 0, .margin = INFINITY};
    space->probes = (uint32_t)clamp_size(probes, 1, m->cell_count);
    space->beam = router_beam(m, probes ? space->probes : 0);
    size_t list_words = 2 * shortlist_capacity(max_size(space->probes, space->beam));
    space->batch = clamp_size(MIB / 2 / (list_words * sizeof(uint32_t)), SCAN_QUERIES, 480);
    space->batch = clamp_size(points, 1, space->batch);
    space->queries = pool_take(memory, space->batch, sizeof(routed_query));
    space->all = pool_take(memory, space->batch, sizeof(uint32_t));
    space->groups = pool_take(memory, space->batch * space->beam, sizeof(uint32_t));
    space->lists = pool_take(memory, space->batch * list_words, sizeof(uint32_t));
    sweep_space_init(&space->sweep, model_stride(m), m->router->most_blocks, memory);
}

void route_space_free(route_space *space)
{
    cell_queries_free(&space->by_cell);
}

static void start_lists(route_space *space, size_t count, uint32_t depth)
{
    const uint32_t capacity = (uint32_t)shortlist_capacity(depth);
    for (size_t i = 0; i < count; i++) {
        uint32_t *list = space->lists + i * 2 * capacity;
        space->queries[i].list = (shortlist){(float *)list, list + capacity, 0, capacity, INFINITY};
    }
}

static void put_best_first(shortlist *list)
{
    float range[2];
    kernels()->select->range(list->keys, list->count, range);
    const float best_key = range[0];
    size_t best = 0;
    while (list->keys[best] != best_key) best++;
    uint32_t place = list->places[best];
    list->places[best] = list->places[0];
    list->keys[best] = list->keys[0];
    list->places[0] = place;
    list->keys[0] = best_key;
}

static void sweep_centres(route_space *space, const centre_tile *centres, uint32_t depth,
                          const uint32_t *indexes, size_t count)
{
    const sweep_rules rules = {.depth = depth};
    cell_tile b = centres->placing;
    if (space->searching) b.tile.offsets = centres->search_offsets;
    sweep_bucket(&space->sweep, &rules, &b, space->queries, indexes, count);
}

/* Drops what lies beyond the margin, which may be infinite. */
static void apply_margin(shortlist *list, float margin)
{
    if (!isfinite(margin)) return;
    float range[2];
    kernels()->select->range(list->keys, list->count, range);
    list->cutoff = fminf(list->cutoff, range[0] + margin);
    kernels()->select->keep_up_to(list, list->cutoff);
}

static void choose_groups(route_space *space, size_t count)
{
    for (size_t i = 0; i < count; i++) space->all[i] = (uint32_t)i;
    start_lists(space, count, space->beam);
    sweep_centres(space, &space->model->router->groups, space->beam, space->all, count);
    for (size_t i = 0; i < count; i++) {
        routed_query *s = &space->queries[i];
        shortlist_cut(&s->list, space->beam, space->beam);
        if (isfinite(space->margin) && s->list.count > PLACING_BEAM) {
            /* The groups that placing would look at always stay. */
            float last = select_bound(s->list.keys, s->list.count, PLACING_BEAM, PLACING_BEAM);
            kernels()->select->keep_up_to(&s->list, last + space->margin);
        }
        put_best_first(&s->list);
        s->probes = memcpy(space->groups + i * space->beam, s->list.places, s->list.count * sizeof(uint32_t));
        s->probe_count = s->list.count;
    }
}

dibit_status route(route_space *space, size_t count)
{
    const model *m = space->model;
    choose_groups(space, count);
    dibit_status status = cell_queries_make(&space->by_cell, space->queries, count, false, 0, m->group_count);
    if (status != DIBIT_OK) return status;
    start_lists(space, count, space->probes);
    for (size_t pass = 0; pass < SWEEP_PASSES; pass++) {
        for (uint32_t group = 0; group < m->group_count; group++) {
            const uint32_t *indexes;
            size_t query_count = queries_of_cell(&space->by_cell, pass, group, &indexes);
            sweep_centres(space, &m->router->cells[group], space->probes, indexes, query_count);
        }
        for (size_t i = 0; i < count; i++) {
            apply_margin(&space->queries[i].list, space->margin);
            shortlist_cut(&space->queries[i].list, space->probes,
                          space->probes + (pass ? 0 : space->probes / 4));
        }
    }
    for (size_t i = 0; i < count; i++) put_best_first(&space->queries[i].list);
    return DIBIT_OK;
}
