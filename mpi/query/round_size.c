/* How many queries fit a round, and how many are worth bringing. */
#include "query/round.h"
#include "search/rerank.h"

/* A round of this many queries over all ranks gives each cell, and each tile of an exact search, enough of
 * them. */
enum {
    QUERIES_FOR_A_CELL = 512,
    ROUND_FOR_A_CELL = 16,
    EXACT_ROUND = 8192,
    LEAST_ROUND = 2048,
    MOST_ROUND = 1 << 22
};

round_costs round_costs_of(const searcher *s, const search_goal *goal, const search_plan *plan,
                           size_t row_bytes)
{
    const model *m = s->shard->model;
    const uint64_t exact = max_size(s->shard->exact_bytes, row_bytes),
                   point = plan->by_terms ? exact : query_point_bytes(m), top = goal->top;
    const uint64_t depth = plan->exact ? 0 : scan_depth(goal, plan),
                   codes = plan->rerank ? coded_row_bytes(m) : 0;
    const uint64_t probes = plan->exact || plan->by_terms ? 0 : plan->probes * sizeof(uint32_t);
    round_costs c = {.query = 2 * row_bytes + point + 96 + top * 40,
                     .entry = 128 + 3 * codes,
                     .budget = s->shard->spare / (top ? 1 : 2)};
    if (plan->exact) {
        c.routed = 2 * exact + (m->shape.type == DIBIT_SPARSE ? 0 : m->shape.dimension) + 320 + top * 96;
        return c;
    }
    /* The probes and the surviving candidates of one query are divided among its routed queries. */
    c.query += probes * (m->cell_count ? 5 : 1) + depth * (3 * codes + (s->shard->has_ghosts ? 40 : 12));
    c.routed = 2 * (point + 40) + (m->cell_count ? 0 : 2 * probes) + 2 * sizeof(routed_query) + 80 +
               shortlist_capacity(depth) * 8 + depth * 16;
    if (plan->refine) c.routed += 2 * max_size(exact + 16, top * 16) + top * 16;
    return c;
}

/* The ranks that a query goes to, roughly. A round that goes to more than fit is run again, smaller. */
static double expected_ranks(const searcher *s, const search_plan *plan)
{
    const double ranks = s->team->size;
    if (s->broadcast || plan->exact || plan->by_terms) return ranks;
    if (!s->shard->model->cell_count) return s->shard->has_ghosts ? fmin(ranks, plan->probes) : ranks;
    return fmin(fmin(ranks, plan->probes + 1), fmax(1, 0.65 + 1.1 * log2(ranks)));
}

size_t round_size(const searcher *s, const search_goal *goal, const search_plan *plan, size_t row_bytes)
{
    const round_costs c = round_costs_of(s, goal, plan, row_bytes);
    const uint64_t fitting =
        c.budget / 16 * 15 / (c.query + (uint64_t)(expected_ranks(s, plan) * (double)c.routed));
    const uint64_t ranks = (uint64_t)s->team->size, cells = s->shard->model->cell_count;
    uint64_t useful =
        plan->exact || plan->by_terms || !cells
            ? EXACT_ROUND / ranks
            : max_size(min_size(QUERIES_FOR_A_CELL * cells / plan->probes, ROUND_FOR_A_CELL * cells) / ranks,
                       LEAST_ROUND * (uint64_t)s->most_threads);
    /* Every round reads the spilled pages again. */
    if (s->shard->spilled && !plan->exact) useful = MOST_ROUND;
    return clamp_size(min_size(useful, fitting), 1, MOST_ROUND);
}
