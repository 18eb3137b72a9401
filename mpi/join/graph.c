/* Making a graph's nodes, and keeping to the budget. */
#include "join/graph.h"

#include <string.h>

#include "search/meeting.h"

graph_budget graph_divide_budget(const graph_shape *shape, uint64_t rows, uint32_t ranks, uint32_t threads,
                                 uint64_t budget)
{
    const uint64_t nodes = rows * (node_bytes(shape) + sizeof(uint64_t)),
                   circles = rows * circle_size(shape) * sizeof(node_link);
    graph_budget b = {.nodes_spilled = nodes > budget / 2,
                      .circles_spilled = nodes + circles > budget / 10 * 7};
    b.circles_spilled |= b.nodes_spilled;
    b.kept = b.nodes_spilled ? 0 : nodes;
    b.held = b.kept + (b.circles_spilled ? 0 : circles);
    b.scratch = nodes + circles - b.held;
    const uint64_t fixed = 3 * SHELF_WINDOW + threads * meeting_thread_bytes(shape);
    b.rounds = max_size(budget - b.held, 2 * fixed) - fixed;
    /* In one step, all ranks may send to the same one. Scratch is swept once a step, so steps are then long.
     */
    b.step = clamp_size(b.rounds / 4 / SPREAD_STEP_COPIES / ranks, 16 * KIB,
                        b.circles_spilled ? 256 * MIB : MIB / 2 * threads);
    b.guests = b.nodes_spilled ? b.rounds / 4 * 3 : min_size(b.rounds / 4 * 3, max_size(nodes / 3, 20 * MIB));
    return b;
}

static void set_point(const void *context, void *node, const void *point)
{
    const graph_shape *shape = context;
    clear_links(node, shape->width);
    memcpy((char *)node + list_bytes(shape), point, point_bytes(shape));
}

static void set_entry(const void *context, void *item, const void *entry)
{
    (void)context;
    memcpy(item, entry, sizeof(uint64_t));
}

/* Sends `count` rows of a page from `first` to their nodes, and their positions to the directory. */
static dibit_status address_rows(graph *g, const page *p, size_t first, size_t count, row_block *rows,
                                 buffer *points)
{
    const shard *own = g->searcher->shard;
    const size_t bytes = point_bytes(&g->shape);
    rows_reset(rows, own->pages.shape);
    for (size_t i = 0; i < count; i++)
        rows_append(rows, page_row(p, first + i) + 1, shape_width(rows->shape));
    if (rows_status(rows) != DIBIT_OK || !buffer_resize(points, count * bytes)) return out_of_memory();
    dibit_status status = make_points(own->model, rows, g->searcher->threads, points->data, bytes);
    uint64_t position = own->rank_starts[g->job->team->rank] + p->first + first;
    for (size_t i = 0; i < count && status == DIBIT_OK; i++, position++) {
        void *point = spread_change(&g->nodes, position, bytes);
        uint64_t *entry = spread_change(&g->directory, page_row(p, first + i)->id, sizeof *entry);
        if (!point || !entry) return out_of_memory();
        memcpy(point, points->data + i * bytes, bytes);
        *entry = position + 1;
    }
    return status;
}

static dibit_status make_nodes(graph *g)
{
    team *t = g->job->team;
    page_set *pages = &g->searcher->shard->pages;
    const size_t bytes = point_bytes(&g->shape), step = g->budget.step / (2 * bytes + 64) + 1;
    const size_t batch = rows_fitting(min_size(g->budget.step, MIB / 2 * (uint64_t)g->searcher->threads),
                                      shape_width(pages->shape), bytes);
    const spread_editor nodes = {set_point, &g->shape, bytes, 0, 0},
                        entries = {set_entry, NULL, sizeof(uint64_t), 0, sizeof(uint64_t)};
    row_block rows = {0};
    buffer points = {0};
    const page *p = NULL;
    dibit_status status = DIBIT_OK;
    for (size_t done = 0, most = team_max(t, pages->rows); done < most && status == DIBIT_OK; done += step) {
        job_progress(g->job, done, most);
        for (size_t place = done, end = min_size(done + step, pages->rows), count;
             place < end && status == DIBIT_OK; place += count) {
            if (!p || place == p->first + p->count)
                status = pages_fetch(pages, place / pages->page_rows, PAGE_VECTORS, &p);
            count = min_size(min_size(end, p->first + p->count) - place, batch);
            if (status == DIBIT_OK) status = address_rows(g, p, place - p->first, count, &rows, &points);
        }
        status = spread_deliver(&g->directory, spread_deliver(&g->nodes, status, &nodes), &entries);
    }
    rows_free(&rows);
    buffer_free(&points);
    spread_release(&g->nodes);
    spread_release(&g->directory);
    return status;
}

dibit_status graph_open(graph *g, job *j, searcher *s, uint64_t id_count, const graph_shape *shape)
{
    const uint32_t ranks = (uint32_t)j->team->size;
    const uint64_t rows = s->shard->rows;
    searcher_release(s);
    g->job = j;
    g->searcher = s;
    g->shape = *shape;
    const graph_budget b = g->budget =
        graph_divide_budget(shape, divide_up(id_count, ranks), ranks, j->report.threads, s->shard->spare);
    s->budget = b.rounds;
    if (b.nodes_spilled)
        job_say(j, DIBIT_EVENT_WARNING,
                "the graph does not fit in memory, which makes its hops slow; --no-hops or a higher --memory "
                "may be faster");
    dibit_status status = spread_open(j, rows, node_bytes(shape), b.nodes_spilled, b.step, &g->nodes);
    if (status == DIBIT_OK)
        status = spread_open(j, rows, circle_size(shape) * sizeof(node_link), b.circles_spilled, b.step,
                             &g->circles);
    if (status == DIBIT_OK)
        status = spread_open(j, id_count, sizeof(uint64_t), b.nodes_spilled, b.step, &g->directory);
    j->report.spilled_bytes += b.scratch * ranks;
    return status == DIBIT_OK ? make_nodes(g) : status;
}

void graph_settle(graph *g)
{
    spread_close(&g->circles);
    g->searcher->budget = (g->budget.rounds + g->budget.held - g->budget.kept) / 4 * 3;
}

void graph_close(graph *g)
{
    spread_close(&g->nodes);
    spread_close(&g->circles);
    spread_close(&g->directory);
    if (g->searcher) g->searcher->budget = g->searcher->shard->spare;
    g->searcher = NULL;
}
