/* What one round of a search needs, and its steps. The steps are local: they read one exchange's messages
 * and write the next. */
#ifndef DIBIT_MPI_ROUND_H
#define DIBIT_MPI_ROUND_H

#include "query/searcher.h"

/* A round's memory: so much for each of a rank's queries, for each routed query that it sends or gets, and
 * for each candidate of a threshold. */
typedef struct {
    uint64_t query, routed, entry;
    uint64_t budget; /* for queries and routed queries; a threshold's entries get as much again */
} round_costs;

round_costs round_costs_of(const searcher *s, const search_goal *goal, const search_plan *plan,
                           size_t row_bytes);

typedef enum { ALL_LABELS, RARE_LABELS, COMMON_LABELS } label_class;

typedef struct {
    searcher *searcher;
    const search_goal *goal;
    const search_plan *plan;
    label_class taken; /* the queries that it is for */
    exact_scoring scoring;
    round_costs costs;
    query_rows queries;  /* in the shape that `scoring` names, where they are vectors */
    row_block converted; /* holds them, where they came in another shape */
    query_batch *batch;
    row_layout *scanned; /* the shard's owned rows or its ghost rows */
    atomic_llong room;   /* entries that a threshold search may still collect */
    inbox shortlists, answers;
    buffer *by_owner; /* [ranks]: shortlists of ghost rows, addressed anew to the rows' owners */
    pool memory;
} query_round;

/* A routed query is this, then its point and the message's count of probes; or that count of chosen terms. */
typedef struct {
    uint64_t id, label;
    float step, shift, tail, cutoff;
} query_head;

/* In an exact search it is this, then the query's exact row. */
typedef struct {
    uint64_t label;
    float limit;
} exact_head;

/* The body of a shortlist is its keys and then its places. Its count may be lowered in place. */
static inline shortlist message_shortlist(query_message *l)
{
    return (shortlist){
        .keys = (float *)(l + 1), .places = (uint32_t *)(l + 1) + l->size / 8, .count = l->count};
}

/* A list cut to a depth has one more place where the query may find itself. */
static inline uint32_t with_self(const search_goal *goal, uint32_t depth)
{
    return goal->top ? depth + (goal->rule == PAIR_OTHERS) : 0;
}

/* Drops what the goal rules out, and returns how many of the best stay. */
size_t keep_wanted(const search_goal *goal, uint64_t query, neighbor *list, size_t count);

/* The depth of the scan. A row that lies in two cells can take two places. */
static inline uint32_t scan_depth(const search_goal *goal, const search_plan *plan)
{
    return with_self(goal, plan->depth) + (plan->second_cells ? with_self(goal, goal->top) : 0);
}

/* Makes a query's exact row the only content of `out`. NULL without memory. */
static inline const exact_row *exact_query_row(const query_round *r, size_t slot, buffer *out)
{
    out->size = 0;
    return exact_row_append(out, r->queries.rows, r->queries.first + slot, query_id(&r->queries, slot));
}

/* The root sends its queries. It may stop once `*sent` is over `most`. */
dibit_status send_queries(query_round *r, uint64_t most, uint64_t *sent);
dibit_status send_exact_rows(query_round *r, uint64_t *sent);

/* The root narrows its candidates down. */
dibit_status cut_shortlists(query_round *r, uint32_t depth);
/* The same for ghost rows. It leaves the shortlists as if the rows' owners had sent them. */
dibit_status resolve_ghosts(query_round *r, uint32_t depth);
dibit_status send_lookups(query_round *r, bool exact);
/* Scores the codes in `answers`. Before an exact pass the estimates become the shortlists' keys; else the
 * answers. */
dibit_status rerank_answers(query_round *r);
dibit_status merge_answers(query_round *r, round_result *found);

/* An owner answers. */
dibit_status scan_for_queries(query_round *r, senders from);
dibit_status answer_exact_rows(query_round *r);
/* Each is a request_server for the lookups of the round. */
dibit_status serve_codes(void *context, exchange *lookups);
dibit_status serve_scores(void *context, exchange *lookups);

#endif
