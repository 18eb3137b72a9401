/* Meeting all circles, in rounds of as many as a rank has room for the guests of. */
#include "join/graph.h"
#include "kernels/kernels.h"
#include "search/meeting.h"

/* Of circles for each thread: it bounds the wait for a checkpoint. */
enum { LONGEST_ROUND = 1 << 19 };

typedef struct {
    graph *graph;
    meeting meeting;
    size_t round, end; /* the most circles in a round; where the one under way ends */
} host;

static size_t window_of(const host *h, size_t first, size_t end)
{
    const shelf *circles = &h->graph->circles.own;
    return circles->items ? end - first : min_size(shelf_window_items(circles), end - first);
}

static dibit_status invite(host *h)
{
    graph *g = h->graph;
    const size_t end = min_size(g->met + h->round, g->circles.own.count);
    const bool all_at_hand = h->meeting.host_count == g->nodes.count;
    meeting_clear(&h->meeting);
    for (h->end = all_at_hand ? end : g->met; h->end < end;) {
        void *circles;
        const size_t count = window_of(h, h->end, end);
        dibit_status status = shelf_get(&g->circles.own, h->end, count, &circles);
        if (status != DIBIT_OK) return status;
        const size_t invited = meeting_invite(&h->meeting, circles, count);
        h->end += invited;
        if (invited < count) break;
    }
    return DIBIT_OK;
}

static dibit_status meet_invited(host *h)
{
    meeting_welcome(&h->meeting);
    for (size_t first = h->graph->met, count; first < h->end; first += count) {
        void *circles;
        count = window_of(h, first, h->end);
        dibit_status status = shelf_get(&h->graph->circles.own, first, count, &circles);
        if (status != DIBIT_OK) return status;
        meet_circles(&h->meeting, circles, count);
    }
    return DIBIT_OK;
}

static void take_link(const void *shape, void *node, const void *link)
{
    kernels()->graph->insert(node, ((const graph_shape *)shape)->width, *(const node_link *)link);
}

/* Addresses about a step of the guests' new links, from guest `*next` on. */
static dibit_status address_links(host *h, size_t *next)
{
    graph *g = h->graph;
    const meeting *m = &h->meeting;
    for (size_t bytes = 0; *next < m->guest_count && bytes < g->budget.step; ++*next) {
        const node_link *list = (const node_link *)(m->guests + *next * node_bytes(&g->shape));
        for (size_t i = 0; i < g->shape.width; i++) {
            if (!(list[i] & 1) || list[i] == NO_LINK) continue;
            node_link *link = spread_change(&g->nodes, m->guest_positions[*next], sizeof *link);
            if (!link) return out_of_memory();
            *link = list[i];
            bytes += 3 * sizeof *link;
        }
    }
    return DIBIT_OK;
}

static dibit_status meet_round(host *h)
{
    graph *g = h->graph;
    team *t = g->job->team;
    meeting *m = &h->meeting;
    dibit_status status = invite(h);
    /* Ranks wait for each other, so all meet as many circles as the one with the least room. */
    const size_t least = team_min(t, h->end == g->circles.own.count ? h->round : h->end - g->met);
    if (g->nodes.own.items) h->end = min_size(h->end, g->met + least);
    h->round = least < h->round ? least
                                : min_size(h->round + h->round / 4 + 1,
                                           LONGEST_ROUND * (uint64_t)g->searcher->most_threads);

    status = spread_fetch(&g->nodes, status, m->guest_positions, m->guest_count, 0, node_bytes(&g->shape),
                          m->guests);
    if (status == DIBIT_OK) status = agree(t, meet_invited(h));
    const spread_editor editor = {take_link, &g->shape, sizeof(node_link), 0, list_bytes(&g->shape)};
    for (size_t next = 0; status == DIBIT_OK && team_max(t, next < m->guest_count);)
        status = spread_deliver(&g->nodes, address_links(h, &next), &editor);
    g->met = h->end;
    return status;
}

dibit_status graph_meet(graph *g)
{
    team *t = g->job->team;
    const shelf *nodes = &g->nodes.own;
    host h = {.graph = g, .round = LONGEST_ROUND * (uint64_t)g->searcher->most_threads};
    h.meeting = (meeting){.shape = &g->shape,
                          .hosts = nodes->items,
                          .first_host = g->nodes.first,
                          .host_count = nodes->items ? nodes->count : 0,
                          .threads = g->searcher->threads};
    const size_t guests =
        min_size(g->budget.guests / guest_bytes(&g->shape), g->nodes.count - h.meeting.host_count);
    dibit_status status = agree(t, meeting_open(&h.meeting, guests + circle_size(&g->shape)));
    for (uint64_t met = 0; status == DIBIT_OK && met < g->nodes.count;) {
        job_progress(g->job, met, g->nodes.count);
        status = meet_round(&h);
        met = team_sum(t, g->met);
        if (status == DIBIT_OK) status = g->pause(g->context);
    }
    g->pairs += h.meeting.pairs;
    meeting_close(&h.meeting);
    spread_release(&g->nodes);
    return status;
}
