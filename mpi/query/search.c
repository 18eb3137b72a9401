#include "query/search.h"

#include "query/round.h"
#include "search/exhaustive.h"
#include "search/rerank.h"

enum { MOST_ROUTED = 1 << 30 };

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
                    .broadcast = broadcast};
    s->scanner = (scanner){.threads = s->threads, .tick = advance_queries, .context = &s->routing};
    dibit_status status = exchange_open(t, &s->routing);
    if (status == DIBIT_OK) status = exchange_open(t, &s->shortlisted);
    return status == DIBIT_OK ? exchange_open(t, &s->lookups) : status;
}

void searcher_release(searcher *s)
{
    exchange_discard(&s->routing);
    exchange_discard(&s->shortlisted);
    exchange_discard(&s->lookups);
    scanner_free(&s->scanner);
    arena_free(&s->answering);
    query_batch_free(&s->last.batch);
    buffer_free(&s->last.starts);
    buffer_free(&s->last.neighbors);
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

static dibit_status choose_estimator(searcher *s, const search_plan *plan)
{
    const model *m = s->shard->model;
    const dibit_estimator kind =
        plan->estimator == DIBIT_ESTIMATOR_SCAN ? DIBIT_ESTIMATOR_MLE : plan->estimator;
    if (plan->exact || (m->cell_count && !plan->rerank) || (s->estimator && kind == s->estimator_kind))
        return DIBIT_OK;
    estimator_free(s->estimator);
    s->estimator = NULL;
    s->estimator_kind = kind;
    return estimator_create(kind, m->projections, m->code_width, &s->estimator);
}

static dibit_status convert_queries(query_round *r)
{
    const query_rows given = r->queries;
    if (given.form != QUERY_VECTORS || given.rows->shape.type == r->scoring.queries.type) return DIBIT_OK;
    rows_reset(&r->converted, r->scoring.queries);
    rows_append_from(&r->converted, given.rows, given.first, given.count);
    r->queries = (query_rows){.rows = &r->converted,
                              .count = given.count,
                              .first_id = given.first_id + given.first,
                              .ids = given.ids ? given.ids + given.first : NULL,
                              .limits = given.limits ? given.limits + given.first : NULL,
                              .labels = given.labels ? given.labels + given.first : NULL};
    return rows_status(&r->converted);
}

static dibit_status prepare_queries(query_round *r)
{
    searcher *s = r->searcher;
    const search_plan *plan = r->plan;
    const query_rows *q = &r->queries;
    dibit_status status = convert_queries(r);
    if (status == DIBIT_OK) status = choose_estimator(s, plan);
    if (status != DIBIT_OK) return status;
    r->batch->point_bytes = 0;
    if (plan->exact || plan->by_terms)
        return judge_queries(s->shard->model, q->rows, q->first, q->count, r->batch);
    const float limit = r->goal->limit, squared = r->scoring.metric == DIBIT_COSINE
                                                      ? (float)(2 * cosine_distance(limit))
                                                      : limit * limit;
    const probing how = {plan->probes, isfinite(plan->probe_radius) ? plan->probe_radius * squared : INFINITY,
                         with_self(r->goal, r->goal->top), r->scanned->cell_starts};
    return place_queries(r->scanned->pages.model, q->rows, q->first, q->count, q->form, &how, s->threads,
                         r->batch);
}

/* Notes how full the fullest rank is, as `used` of `most`. */
static void note_load(searcher *s, uint64_t used, uint64_t most)
{
    enum { ROOMY, FITTING, CROWDED };
    const uint64_t fullest = team_max(s->team, used > most ? CROWDED : used > most / 4 ? FITTING : ROOMY);
    s->last.crowded |= fullest == CROWDED;
    s->last.roomy &= fullest == ROOMY;
}

/* Sends the queries, unless some rank has no room for those it would get. */
static dibit_status start_queries(query_round *r, exchange *transfer, dibit_status status)
{
    searcher *s = r->searcher;
    const round_costs *c = &r->costs;
    const uint64_t own = r->queries.count * c->query,
                   most = min_size((c->budget - min_size(own, c->budget)) / c->routed, MOST_ROUTED);
    uint64_t sent = 0, totals[2] = {0};
    if (status == DIBIT_OK)
        status = r->plan->exact ? send_exact_rows(r, &sent) : send_queries(r, most, &sent);
    totals[0] = sent;
    totals[1] = exchange_announce(transfer);
    const double incoming = (double)totals[1];
    team_sum_each(s->team, totals, 2);
    note_load(s, max_size(sent, totals[1] ? (uint64_t)(incoming * (double)totals[0] / (double)totals[1]) : 0),
              most);
    return s->last.crowded ? agree(s->team, status) : exchange_start(transfer, status);
}

/* Returns what the owners found, unless a threshold matched more than there is room for. */
static dibit_status return_found(query_round *r, exchange *transfer, size_t entry_bytes, dibit_status status)
{
    searcher *s = r->searcher;
    const uint64_t incoming = exchange_announce(transfer) / entry_bytes,
                   most = r->costs.budget / r->costs.entry;
    if (!r->goal->top)
        note_load(s, r->room < 0 ? UINT64_MAX : max_size(incoming, most - (uint64_t)r->room), most);
    if (s->last.crowded) return agree(s->team, status);
    status = exchange_start(transfer, status);
    if (status == DIBIT_OK) exchange_finish(transfer);
    return status;
}

/* A rank scans for its own queries while the others' are under way; but spilled pages are best read once. */
static dibit_status scan_arrivals(query_round *r)
{
    searcher *s = r->searcher;
    const bool overlap =
        s->team->size > 1 && !r->scanned->pages.spilled && s->routing.in[s->team->rank].size >= 64 * KIB;
    dibit_status status = overlap ? scan_for_queries(r, FROM_SELF) : DIBIT_OK;
    exchange_finish(&s->routing);
    return status == DIBIT_OK ? scan_for_queries(r, overlap ? FROM_OTHERS : FROM_ALL) : status;
}

static dibit_status open_answers(query_round *r)
{
    return inbox_open(&r->answers, r->searcher->team, r->searcher->lookups.in, FROM_ALL, r->batch->count);
}

/* Asks the owners for the shortlisted rows' codes or exact scores. Ranks agree on `status` before the
 * exchange. */
static dibit_status look_up_shortlists(query_round *r, bool exact, dibit_status status)
{
    status = exchange_ask(&r->searcher->lookups, status == DIBIT_OK ? send_lookups(r, exact) : status,
                          exact ? serve_scores : serve_codes, r);
    return status == DIBIT_OK ? open_answers(r) : status;
}

static dibit_status search_exactly(query_round *r, dibit_status status)
{
    searcher *s = r->searcher;
    status = start_queries(r, &s->lookups, status);
    if (status != DIBIT_OK || s->last.crowded) return status;
    exchange_finish(&s->lookups);
    status = return_found(r, &s->lookups, sizeof(neighbor), answer_exact_rows(r));
    return status != DIBIT_OK || s->last.crowded ? status : open_answers(r);
}

static dibit_status search_by_codes(query_round *r, dibit_status status)
{
    searcher *s = r->searcher;
    const search_plan *plan = r->plan;
    const uint32_t depth = scan_depth(r->goal, plan);
    status = start_queries(r, &s->routing, status);
    if (status != DIBIT_OK || s->last.crowded) return status;
    status = return_found(r, &s->shortlisted, sizeof(float) + sizeof(uint32_t), scan_arrivals(r));
    if (status != DIBIT_OK || s->last.crowded) return status;

    status = inbox_open(&r->shortlists, s->team, s->shortlisted.in, FROM_ALL, r->batch->count);
    if (status == DIBIT_OK)
        status = r->scanned == &s->shard->ghosts ? resolve_ghosts(r, depth) : cut_shortlists(r, depth);
    if (plan->rerank) {
        status = look_up_shortlists(r, false, status);
        if (status == DIBIT_OK) status = rerank_answers(r);
        if (status == DIBIT_OK && plan->refine) status = cut_shortlists(r, with_self(r->goal, plan->keep));
    }
    return plan->refine ? look_up_shortlists(r, true, status) : status;
}

static void round_open(searcher *s, const search_goal *goal, const search_plan *plan,
                       const query_rows *queries, label_class taken, query_round *r)
{
    const model *m = s->shard->model;
    const row_shape members = exact_shape(m->shape),
                    asking = exact_query_shape(members, queries->rows->shape);
    const bool ghosts = m->cell_count ? plan->second_cells : s->shard->has_ghosts;
    *r = (query_round){.searcher = s,
                       .goal = goal,
                       .plan = plan,
                       .taken = taken,
                       .scoring = {m->metric, asking, members},
                       .costs = round_costs_of(
                           s, goal, plan, max_size(shape_width(queries->rows->shape), shape_width(asking))),
                       .queries = *queries,
                       .batch = &s->last.batch,
                       .scanned = ghosts ? &s->shard->ghosts : &s->shard->owned};
    atomic_store(&r->room, (long long)(r->costs.budget / r->costs.entry));
    s->last.crowded = false;
    s->last.roomy = true;
    s->last.estimates = !plan->refine;
}

static void round_close(query_round *r)
{
    for (int rank = 0; r->by_owner && rank < r->searcher->team->size; rank++) buffer_free(&r->by_owner[rank]);
    inbox_free(&r->shortlists);
    inbox_free(&r->answers);
    rows_free(&r->converted);
    pool_free(&r->memory);
}

static dibit_status run_round(searcher *s, const search_goal *goal, const search_plan *plan,
                              const query_rows *queries, label_class taken)
{
    query_round r;
    round_open(s, goal, plan, queries, taken, &r);
    dibit_status status = prepare_queries(&r);
    status = plan->exact ? search_exactly(&r, status) : search_by_codes(&r, status);
    status = agree(s->team, status == DIBIT_OK && !s->last.crowded ? merge_answers(&r, &s->last) : status);
    round_close(&r);
    if (status == DIBIT_OK && !s->last.crowded) return DIBIT_OK;
    searcher_release(s);
    if (status == DIBIT_OK && team_max(s->team, queries->count) <= 1)
        return fail("the candidates of a single row do not fit the memory cap: raise --memory, or ask for "
                    "fewer neighbours");
    return status;
}

/* Each query has a list in one of the two rounds. */
static dibit_status merge_rounds(searcher *s, const buffer *starts, const buffer *neighbors)
{
    uint64_t *own = (uint64_t *)s->last.starts.data;
    const uint64_t *other = (const uint64_t *)starts->data;
    buffer merged = {0};
    buffer_resize(&merged, 0);
    for (size_t slot = 0; slot < s->last.batch.count; slot++) {
        const bool is_own = own[slot + 1] > own[slot];
        const uint64_t *range = (is_own ? own : other) + slot;
        const size_t size = merged.size;
        buffer_append(&merged, (const neighbor *)(is_own ? &s->last.neighbors : neighbors)->data + range[0],
                      (range[1] - range[0]) * sizeof(neighbor));
        own[slot] = size / sizeof(neighbor);
    }
    own[s->last.batch.count] = merged.size / sizeof(neighbor);
    buffer_free(&s->last.neighbors);
    s->last.neighbors = merged;
    return agree(s->team, buffer_status(&merged));
}

/* A scan that is tuned for the large labels would find little for a small one, so those are searched exactly.
 */
dibit_status search_round(searcher *s, const search_goal *goal, const search_plan *plan,
                          const query_rows *queries)
{
    static const search_plan exactly = {.exact = true, .refine = true};
    if (goal->match != DIBIT_MATCH_SAME || plan->exact) return run_round(s, goal, plan, queries, ALL_LABELS);
    dibit_status status = run_round(s, goal, &exactly, queries, RARE_LABELS);
    if (status != DIBIT_OK || s->last.crowded) return status;
    buffer starts = s->last.starts, neighbors = s->last.neighbors;
    const bool roomy = s->last.roomy;
    s->last.starts = s->last.neighbors = (buffer){0};
    status = run_round(s, goal, plan, queries, COMMON_LABELS);
    s->last.roomy &= roomy;
    if (status == DIBIT_OK && !s->last.crowded) status = merge_rounds(s, &starts, &neighbors);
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
        if (status == DIBIT_OK && s->last.crowded) {
            most = min_size(most, left) / 2;
        } else if (status == DIBIT_OK) {
            status = agree(s->team, read(context, &s->last, done));
            done += part.count;
            left -= min_size(left, most);
        }
    }
    return status;
}
