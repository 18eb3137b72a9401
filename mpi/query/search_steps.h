/* The steps of search_round. All are local: they read one exchange's messages and write the next. */
#ifndef DIBIT_MPI_SEARCH_STEPS_H
#define DIBIT_MPI_SEARCH_STEPS_H

#include "query/search.h"

/* The body of a routed query: this, then the query's point, then the message's count of probes; or that count
 * of chosen terms. */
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

/* The root's. */
dibit_status send_queries(searcher *s, uint64_t most, uint64_t *sent);
dibit_status send_exact_rows(searcher *s, uint64_t *sent);
dibit_status cut_shortlists(searcher *s, uint32_t depth);
dibit_status send_lookups(searcher *s, bool exact);
/* Scores the codes in `answers`. Before an exact pass the estimates become the shortlists' keys; else the
 * answers. */
dibit_status rerank_answers(searcher *s);
dibit_status merge_answers(searcher *s);

/* An owner's. */
dibit_status scan_for_queries(searcher *s, senders from);
dibit_status answer_exact_rows(searcher *s);
dibit_status answer_lookups(searcher *s, bool exact);

#endif
