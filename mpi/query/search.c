#include "query/search.h"

#include "query/search_steps.h"
#include "search/exhaustive.h"
#include "search/rerank.h"

/* A round of this many queries over all ranks gives each cell enough queries, and each exact tile enough
 * queries. */
enum {
    QUERIES_FOR_A_CELL = 512,
    ROUND_FOR_A_CELL = 16,
    EXACT_ROUND = 8192,
    LEAST_ROUND = 2048,
    MOST_ROUND = 1 << 22,
    MOST_ROUTED = 1 << 30
};

uint64_t searcher_fixed_bytes(const model *m, uint32_t threads)
{
    return threads * (placing_thread_bytes(m) + scanner_thread_bytes(m) + 8 * (uint64_t)m->cell_count) +
           exhaustive_bytes(m->shape);
}

static void advance_queries(void *context)
{
    exchange_advance(context);
}

dibit_status searcher_open(job *j, shard *rows, bool broadcast, searcher *s)
{
    team *t = j->team;
    *s = (searcher){.team = t,
                    .shard = rows,
                    .threads = (int)j->options.threads,
                    .most_threads = (int)j->report.threads,
                    .broadcast = broadcast,
                    .budget = rows->spare};
    s->scanner = (scanner){.pages = &rows->pages,
                           .cell_starts = rows->cell_starts,
                           .first_position = rows->rank_starts[t->rank],
                           .threads = s->threads,
                           .tick = advance_queries,
                           .context = &s->routing};
    dibit_status status = exchange_open(t, &s->routing);
    if (status == DIBIT_OK) status = exchange_open(t, &s->shortlisted);
    return status == DIBIT_OK ? exchange_open(t, &s->lookups) : status;
}

void searcher_release(searcher *s)
{
    exchange_discard(&s->routing);
    exchange_discard(&s->shortlisted);
    exchange_discard(&s->lookups);
    inbox_free(&s->arrived);
    inbox_free(&s->shortlists);
    inbox_free(&s->answers);
    query_batch_free(&s->batch);
    rows_free(&s->converted);
    scanner_free(&s->scanner);
    buffer *buffers[] = {&s->starts, &s->neighbors, &s->exact_rows, &s->routed,
                         &s->lists,  &s->picks,     &s->tallies};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
}

void searcher_close(searcher *s)
{
    searcher_release(s);
    exchange_close(&s->routing);
    exchange_close(&s->shortlisted);
    exchange_close(&s->lookups);
    estimator_free(s->estimator);
    s->estimator = NULL;
}

/* A round's memory: so much for each of a rank's queries, for each routed query that it sends or gets, and
 * for each candidate of a threshold. Buffers serve several steps, and count for their largest. */
typedef struct {
    uint64_t query, query_head, entry;
    uint64_t budget; /* for queries and routed queries; a threshold's entries get as much again */
} round_costs;

static round_costs costs_of(const searcher *s, const search_goal *goal, const search_plan *plan,
                            size_t row_bytes)
{
    const model *m = s->shard->model;
    const uint64_t exact = max_size(s->shard->exact_bytes, row_bytes),
                   point = plan->by_terms ? exact : query_point_bytes(m), top = goal->top;
    const uint64_t depth = plan->exact ? 0 : with_self(goal, plan->depth),
                   codes = plan->rerank ? coded_row_bytes(m) : 0;
    const uint64_t probes = plan->exact || plan->by_terms ? 0 : plan->probes * sizeof(uint32_t);
    round_costs c = {.query = 2 * row_bytes + point + 96 + top * 40,
                     .entry = 128 + 3 * codes,
                     .budget = s->budget / (top ? 1 : 2)};
    if (plan->exact) {
        c.query_head = 2 * exact + (m->shape.type == DIBIT_SPARSE ? 0 : m->shape.dimension) + 320 + top * 96;
        return c;
    }
    /* The probes and the surviving candidates of one query are divided among its routed queries. */
    c.query += probes * (m->cell_count ? 5 : 1) + depth * (3 * codes + 12);
    c.query_head = 2 * (point + 40) + (m->cell_count ? 0 : 2 * probes) + 2 * sizeof(routed_query) + 80 +
                   shortlist_capacity(depth) * 8 + depth * 16;
    if (plan->refine) c.query_head += 2 * max_size(exact + 16, top * 16) + top * 16;
    return c;
}

/* The ranks that a query goes to, roughly. A round that goes to more than fit is run again, smaller. */
static double expected_ranks(const searcher *s, const search_plan *plan)
{
    const double ranks = s->team->size;
    if (s->broadcast || plan->exact || plan->by_terms || !s->shard->model->cell_count) return ranks;
    return fmin(fmin(ranks, plan->probes + 1), fmax(1, 0.65 + 1.1 * log2(ranks)));
}

round_use round_use_of(const searcher *s, const search_goal *goal, const search_plan *plan, size_t row_bytes)
{
    const round_costs c = costs_of(s, goal, plan, row_bytes);
    const double routing = expected_ranks(s, plan);
    const uint64_t each = query_point_bytes(s->shard->model) + sizeof(query_head) +
                          4 * sizeof(query_message) + s->shard->exact_bytes +
                          8 * (uint64_t)(plan->depth + goal->top);
    return (round_use){c.query + (uint64_t)(routing * (double)c.query_head),
                       (uint64_t)(routing * (double)each) + 4 * (uint64_t)(plan->probes + plan->depth)};
}

size_t round_size(const searcher *s, const search_goal *goal, const search_plan *plan, size_t row_bytes)
{
    const uint64_t fitting =
        costs_of(s, goal, plan, row_bytes).budget / 16 * 15 / round_use_of(s, goal, plan, row_bytes).memory;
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

static dibit_status choose_estimator(searcher *s)
{
    const model *m = s->shard->model;
    const dibit_estimator kind =
        s->plan->estimator == DIBIT_ESTIMATOR_SCAN ? DIBIT_ESTIMATOR_MLE : s->plan->estimator;
    if (s->plan->exact || (m->cell_count && !s->plan->rerank) || (s->estimator && kind == s->estimator_kind))
        return DIBIT_OK;
    estimator_free(s->estimator);
    s->estimator = NULL;
    s->estimator_kind = kind;
    dibit_status status = estimator_create(kind, m->projections, m->code_width, &s->estimator);
    s->scanner.estimator = s->estimator;
    return status;
}

static dibit_status place(searcher *s, const query_rows *queries)
{
    const search_plan *plan = s->plan;
    s->queries = *queries;
    if (queries->form == QUERY_VECTORS && queries->rows->shape.type != s->scoring.queries.type) {
        rows_reset(&s->converted, s->scoring.queries);
        rows_append_from(&s->converted, queries->rows, queries->first, queries->count);
        s->queries = (query_rows){.rows = &s->converted,
                                  .count = queries->count,
                                  .first_id = queries->first_id + queries->first,
                                  .ids = queries->ids ? queries->ids + queries->first : NULL,
                                  .limits = queries->limits ? queries->limits + queries->first : NULL,
                                  .labels = queries->labels ? queries->labels + queries->first : NULL};
    }
    dibit_status status = rows_status(s->queries.rows);
    if (status == DIBIT_OK) status = choose_estimator(s);
    if (status != DIBIT_OK) return status;
    s->scanner.by_terms = plan->by_terms;
    s->batch.point_bytes = 0;
    if (plan->exact || plan->by_terms)
        return judge_queries(s->shard->model, s->queries.rows, s->queries.first, queries->count, &s->batch);
    const float limit = s->goal->limit, squared = s->scoring.metric == DIBIT_COSINE
                                                      ? (float)(2 * cosine_distance(limit))
                                                      : limit * limit;
    const probing how = {plan->probes, isfinite(plan->probe_radius) ? plan->probe_radius * squared : INFINITY,
                         with_self(s->goal, s->goal->top), s->shard->cell_starts};
    return place_queries(s->shard->model, s->queries.rows, s->queries.first, queries->count, queries->form,
                         &how, s->threads, &s->batch);
}

/* Notes how full the fullest rank is, as `used` of `most`. */
static void note_load(searcher *s, uint64_t used, uint64_t most)
{
    enum { ROOMY, FITTING, CROWDED };
    const uint64_t fullest = team_max(s->team, used > most ? CROWDED : used > most / 4 ? FITTING : ROOMY);
    s->crowded |= fullest == CROWDED;
    s->roomy &= fullest == ROOMY;
}

/* Sends the queries, unless some rank has no room for those it would get. */
static dibit_status start_queries(searcher *s, exchange *post, const round_costs *c, dibit_status status)
{
    const uint64_t own = s->queries.count * c->query,
                   most = min_size((c->budget - min_size(own, c->budget)) / c->query_head, MOST_ROUTED);
    uint64_t sent = 0, totals[2] = {0};
    if (status == DIBIT_OK)
        status = s->plan->exact ? send_exact_rows(s, &sent) : send_queries(s, most, &sent);
    totals[0] = sent;
    totals[1] = exchange_announce(post);
    const double incoming = (double)totals[1];
    team_sum_each(s->team, totals, 2);
    note_load(s, max_size(sent, totals[1] ? (uint64_t)(incoming * (double)totals[0] / (double)totals[1]) : 0),
              most);
    return s->crowded ? agree(s->team, status) : exchange_start(post, status);
}

/* Returns what the owners found, unless a threshold matched more than there is room for. */
static dibit_status return_found(searcher *s, exchange *post, size_t entry_bytes, const round_costs *c,
                                 dibit_status status)
{
    const uint64_t incoming = exchange_announce(post) / entry_bytes, most = c->budget / c->entry;
    if (!s->goal->top)
        note_load(s, s->room < 0 ? UINT64_MAX : max_size(incoming, most - (uint64_t)s->room), most);
    if (s->crowded) return agree(s->team, status);
    status = exchange_start(post, status);
    if (status == DIBIT_OK) exchange_finish(post);
    return status;
}

static dibit_status scan_arrivals(searcher *s)
{
    /* A rank scans for its own queries while the others' are under way; but spilled pages are best read once.
     */
    const bool overlap =
        s->team->size > 1 && !s->shard->pages.spilled && s->routing.in[s->team->rank].size >= 64 * KIB;
    dibit_status status = overlap ? scan_for_queries(s, FROM_SELF) : DIBIT_OK;
    exchange_finish(&s->routing);
    return status == DIBIT_OK ? scan_for_queries(s, overlap ? FROM_OTHERS : FROM_ALL) : status;
}

/* Asks the owners for the shortlisted rows' codes or exact scores. Ranks agree on `status` before the
 * exchange. */
static dibit_status look_up_shortlists(searcher *s, bool exact, dibit_status status)
{
    status = exchange_run(&s->lookups, status == DIBIT_OK ? send_lookups(s, exact) : status);
    if (status == DIBIT_OK) status = exchange_run(&s->lookups, answer_lookups(s, exact));
    return status;
}

static dibit_status open_answers(searcher *s)
{
    return inbox_open(&s->answers, s->team, s->lookups.in, FROM_ALL, s->batch.count);
}

static dibit_status search_exactly(searcher *s, const round_costs *c, dibit_status status)
{
    status = start_queries(s, &s->lookups, c, status);
    if (status != DIBIT_OK || s->crowded) return status;
    exchange_finish(&s->lookups);
    status = return_found(s, &s->lookups, sizeof(neighbor), c, answer_exact_rows(s));
    return status != DIBIT_OK || s->crowded ? status : open_answers(s);
}

static dibit_status search_by_codes(searcher *s, const round_costs *c, dibit_status status)
{
    const search_plan *plan = s->plan;
    status = start_queries(s, &s->routing, c, status);
    if (status != DIBIT_OK || s->crowded) return status;
    status = return_found(s, &s->shortlisted, 8, c, scan_arrivals(s));
    if (status != DIBIT_OK || s->crowded) return status;

    status = inbox_open(&s->shortlists, s->team, s->shortlisted.in, FROM_ALL, s->batch.count);
    if (status == DIBIT_OK) status = cut_shortlists(s, with_self(s->goal, plan->depth));
    if (plan->rerank) {
        status = look_up_shortlists(s, false, status);
        if (status == DIBIT_OK) status = open_answers(s);
        if (status == DIBIT_OK) status = rerank_answers(s);
        if (status == DIBIT_OK && plan->refine) status = cut_shortlists(s, with_self(s->goal, plan->keep));
    }
    if (plan->refine) {
        status = look_up_shortlists(s, true, status);
        if (status == DIBIT_OK) status = open_answers(s);
    }
    return status;
}

static dibit_status run_round(searcher *s, const search_goal *goal, const search_plan *plan,
                              const query_rows *queries)
{
    const model *m = s->shard->model;
    const row_shape members = exact_shape(m->shape);
    s->goal = goal;
    s->plan = plan;
    s->scoring = (exact_scoring){m->metric, exact_query_shape(members, queries->rows->shape), members};
    s->crowded = false;
    s->roomy = true;
    const round_costs c =
        costs_of(s, goal, plan, max_size(shape_width(queries->rows->shape), shape_width(s->scoring.queries)));
    atomic_store(&s->room, (long long)(c.budget / c.entry));

    dibit_status status = place(s, queries);
    status = plan->exact ? search_exactly(s, &c, status) : search_by_codes(s, &c, status);
    const bool scored = plan->rerank || plan->refine;
    status = agree(s->team, status == DIBIT_OK && !s->crowded && scored ? merge_answers(s) : status);
    if (status == DIBIT_OK && !s->crowded) return DIBIT_OK;
    searcher_release(s);
    if (status == DIBIT_OK && team_max(s->team, queries->count) <= 1)
        return fail("the candidates of a single row do not fit the memory cap: raise --memory, or ask for "
                    "fewer neighbours");
    return status;
}

/* Each query has a list in one of the two rounds. */
static dibit_status merge_rounds(searcher *s, const buffer *starts, const buffer *neighbors)
{
    uint64_t *own = (uint64_t *)s->starts.data;
    const uint64_t *other = (const uint64_t *)starts->data;
    buffer merged = {0};
    buffer_resize(&merged, 0);
    for (size_t slot = 0; slot < s->batch.count; slot++) {
        const bool is_own = own[slot + 1] > own[slot];
        const uint64_t *range = (is_own ? own : other) + slot;
        const size_t size = merged.size;
        buffer_append(&merged, (const neighbor *)(is_own ? &s->neighbors : neighbors)->data + range[0],
                      (range[1] - range[0]) * sizeof(neighbor));
        own[slot] = size / sizeof(neighbor);
    }
    own[s->batch.count] = merged.size / sizeof(neighbor);
    buffer_free(&s->neighbors);
    s->neighbors = merged;
    return agree(s->team, buffer_status(&merged));
}

/* A scan that is tuned for the large labels would find little for a small one, so those are searched exactly.
 */
dibit_status search_round(searcher *s, const search_goal *goal, const search_plan *plan,
                          const query_rows *queries)
{
    static const search_plan exactly = {.exact = true, .refine = true};
    s->taken = goal->match == DIBIT_MATCH_SAME && !plan->exact ? RARE_LABELS : ALL_LABELS;
    dibit_status status = run_round(s, goal, s->taken == RARE_LABELS ? &exactly : plan, queries);
    if (status != DIBIT_OK || s->crowded || s->taken == ALL_LABELS) return status;
    buffer starts = s->starts, neighbors = s->neighbors;
    const bool roomy = s->roomy;
    s->starts = s->neighbors = (buffer){0};
    s->taken = COMMON_LABELS;
    status = run_round(s, goal, plan, queries);
    s->roomy &= roomy;
    if (status == DIBIT_OK && !s->crowded) status = merge_rounds(s, &starts, &neighbors);
    buffer_free(&starts);
    buffer_free(&neighbors);
    return status;
}

dibit_status search_all(searcher *s, const search_goal *goal, const search_plan *plan,
                        const query_rows *queries, round_reader *read, void *context)
{
    size_t most =
               round_size(s, goal, plan, max_size(shape_width(queries->rows->shape), s->shard->exact_bytes)),
           done = 0;
    dibit_status status = DIBIT_OK;
    for (uint64_t left = team_max(s->team, queries->count); left && status == DIBIT_OK;) {
        query_rows part = *queries;
        part.first += done;
        part.count = min_size(queries->count - done, most);
        status = search_round(s, goal, plan, &part);
        if (status == DIBIT_OK && s->crowded) {
            most = min_size(most, left) / 2;
        } else if (status == DIBIT_OK) {
            status = agree(s->team, read(context, s, done));
            done += part.count;
            left -= min_size(left, most);
        }
    }
    return status;
}
