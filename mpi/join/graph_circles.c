/* Filling a graph's circles: from a scan of the cells, or from the links that it has. */
#include <string.h>

#include "join/graph.h"
#include "query/search_steps.h"

enum { SEED_ROUND = 8192 };

dibit_status graph_clear_circles(graph *g)
{
    shelf *circles = &g->circles.own;
    dibit_status status = DIBIT_OK;
    for (size_t first = 0, count; first < circles->count && status == DIBIT_OK; first += count) {
        void *items;
        count = min_size(shelf_window_items(circles), circles->count - first);
        status = shelf_get(circles, first, count, &items);
        if (status != DIBIT_OK) break;
        clear_links(items, count * circle_size(&g->shape));
        status = shelf_put(circles, first, count);
    }
    return agree(g->job->team, status);
}

/* Makes a run of this rank's nodes and circles readable. */
static dibit_status get_both(graph *g, size_t first, size_t end, size_t *count, uint8_t **nodes,
                             node_link **circles)
{
    *count = min_size(min_size(shelf_window_items(&g->nodes.own), shelf_window_items(&g->circles.own)),
                      end - first);
    dibit_status status = shelf_get(&g->nodes.own, first, *count, (void **)nodes);
    return status == DIBIT_OK ? shelf_get(&g->circles.own, first, *count, (void **)circles) : status;
}

typedef struct {
    graph *graph;
    row_block points;
    buffer places;            /* uint32_t: of the points, on this rank's shelves */
    const uint32_t *searched; /* those of the round that is being read */
} seeding;

static dibit_status list_unseeded(seeding *s, size_t first, size_t end)
{
    graph *g = s->graph;
    const graph_shape *shape = &g->shape;
    rows_reset(&s->points, (row_shape){DIBIT_UINT8, point_bytes(shape)});
    s->places.size = 0;
    for (size_t count; first < end; first += count) {
        uint8_t *nodes;
        node_link *circles;
        dibit_status status = get_both(g, first, end, &count, &nodes, &circles);
        if (status != DIBIT_OK) return status;
        for (size_t i = 0; i < count; i++) {
            if (circles[i * circle_size(shape)] != NO_LINK) continue;
            rows_append(&s->points, nodes + i * node_bytes(shape) + list_bytes(shape), point_bytes(shape));
            buffer_append(&s->places, &(uint32_t){(uint32_t)(first + i)}, sizeof(uint32_t));
        }
    }
    return s->places.failed ? out_of_memory() : rows_status(&s->points);
}

static void seed_circle(void *context, size_t slot, void *item)
{
    const seeding *s = context;
    const searcher *found = s->graph->searcher;
    const uint64_t own = s->graph->nodes.first + s->searched[slot];
    node_link *member = item;
    *member++ = own << 1 | 1;
    for (opened_letter *l = first_letter(&found->shortlists, slot); l;
         l = next_letter(&found->shortlists, l)) {
        const shortlist list = letter_shortlist(l->letter);
        for (size_t i = 0; i < list.count; i++) {
            const uint64_t position = found->shard->rank_starts[l->rank] + list.places[i];
            if (position != own) *member++ = position << 1;
        }
    }
}

static dibit_status read_seeds(void *context, const searcher *found, size_t done)
{
    seeding *s = context;
    s->searched = (const uint32_t *)s->places.data + done;
    return shelf_visit(&s->graph->circles.own, s->searched, found->batch.count,
                       &(shelf_visitor){seed_circle, s, 0, 0, true, 1});
}

dibit_status graph_seed(graph *g, uint32_t skipped, uint32_t probes, uint32_t depth)
{
    team *t = g->job->team;
    searcher *scanning = g->searcher;
    /* A row is likely to find itself, but may not. */
    const search_goal goal = {(uint32_t)min_size(depth, circle_size(&g->shape) - 1), INFINITY, PAIR_ANY,
                              false};
    const search_plan plan = {.probes = probes, .skipped = skipped, .reach = INFINITY, .depth = goal.top};
    /* Consecutive rows probe much the same cells, so a short round shares them well. */
    const size_t fitting = round_size(scanning, &goal, &plan, point_bytes(&g->shape)),
                 round = scanning->shard->spilled
                             ? fitting
                             : min_size(fitting, SEED_ROUND * (uint64_t)scanning->most_threads);
    seeding s = {.graph = g};
    dibit_status status = buffer_resize(&s.places, 0) ? DIBIT_OK : out_of_memory();
    status = agree(t, status);
    const uint64_t pairs = scanning->scanner.pairs;
    g->met = 0;
    for (size_t first = 0; first < g->nodes.share && status == DIBIT_OK; first += round) {
        job_progress(g->job, first * (uint64_t)t->size, g->nodes.count);
        status = agree(t, list_unseeded(&s, first, min_size(first + round, g->nodes.own.count)));
        const query_rows queries = {.rows = &s.points, .count = s.points.count, .form = QUERY_POINTS};
        if (status == DIBIT_OK) status = search_all(scanning, &goal, &plan, &queries, read_seeds, &s);
        if (status == DIBIT_OK) status = g->pause(g->context);
    }
    g->pairs += scanning->scanner.pairs - pairs;
    rows_free(&s.points);
    buffer_free(&s.places);
    searcher_release(scanning);
    return status;
}

static dibit_status start_circles(graph *g)
{
    dibit_status status = DIBIT_OK;
    for (size_t first = 0, count; first < g->nodes.own.count && status == DIBIT_OK; first += count) {
        uint8_t *nodes;
        node_link *circles;
        status = get_both(g, first, g->nodes.own.count, &count, &nodes, &circles);
        if (status != DIBIT_OK) break;
#pragma omp parallel for num_threads(g->searcher->threads)
        for (size_t i = 0; i < count; i++)
            circle_start(&g->shape, (node_link *)(nodes + i * node_bytes(&g->shape)),
                         circles + i * circle_size(&g->shape));
        status = shelf_put(&g->nodes.own, first, count);
        if (status == DIBIT_OK) status = shelf_put(&g->circles.own, first, count);
    }
    return status;
}

static dibit_status address_backlinks(graph *g, size_t first, size_t end)
{
    const size_t size = circle_size(&g->shape), forward = g->shape.forward;
    for (size_t count; first < end; first += count) {
        const node_link *circle;
        count = min_size(shelf_window_items(&g->circles.own), end - first);
        dibit_status status = shelf_get(&g->circles.own, first, count, (void **)&circle);
        if (status != DIBIT_OK) return status;
        for (uint64_t own = g->circles.first + first, last = own + count; own < last; own++, circle += size) {
            for (size_t i = 0; i < forward && circle[i] != NO_LINK; i++) {
                backlink *made = spread_change(&g->circles, link_position(circle[i]), sizeof *made);
                if (!made) return out_of_memory();
                *made = (backlink){circle[i] ^ (link_position(circle[i]) ^ own) << 1, i};
            }
        }
    }
    return DIBIT_OK;
}

static void admit(const void *shape, void *circle, const void *from)
{
    circle_admit(shape, circle, from);
}

dibit_status graph_draw_circles(graph *g)
{
    const graph_shape *shape = &g->shape;
    const size_t step = g->budget.step / (shape->forward * (sizeof(backlink) + sizeof(uint64_t))) + 1;
    const spread_editor editor = {admit, shape, sizeof(backlink), (shape->forward - 1) * sizeof(node_link),
                                  (shape->backward + 1) * sizeof(node_link)};
    dibit_status status = agree(g->job->team, start_circles(g));
    g->met = 0;
    for (size_t first = 0; first < g->circles.share && status == DIBIT_OK; first += step)
        status = spread_deliver(
            &g->circles, address_backlinks(g, first, min_size(first + step, g->circles.own.count)), &editor);
    spread_release(&g->circles);
    return status;
}
