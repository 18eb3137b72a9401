/* A trial of one bucket: it learns the leaves as the join will, and routes only the rows of known pairs. */
#include <stdlib.h>

#include "base/order.h"
#include "search/bucket.h"

/* One side's sampled rows, in order of id. */
typedef struct {
    buffer ids;     /* uint64_t */
    buffer choices; /* centre_choice [count][most_choices] */
    size_t count;
    float fanout;
} routed_side;

static dibit_status route_sampled(bucket_worker *w, const bucket_rows *bucket, join_side side,
                                  routed_side *out)
{
    const join_space *s = w->rules->space;
    const size_t all = bucket->counts[side], bytes = point_bytes(s->stride);
    bucket_chunk *c = &w->chunks[0];
    float corrections[PANEL_ROWS];
    uint8_t *points = buffer_resize(&c->points, PANEL_ROWS * bytes);
    dibit_status status = buffer_status(&c->points);
    for (size_t first = 0, waiting = 0; first < all && status == DIBIT_OK; first += PANEL_ROWS) {
        status = read_chunk(w, bucket, side, first, min_size(PANEL_ROWS, all - first), c);
        for (size_t i = 0; i < c->count && status == DIBIT_OK; i++) {
            const join_row *row = chunk_row(c, i);
            if (row->route & ROUTE_SAMPLED) {
                corrections[waiting] =
                    make_point(s, side, row, (const float *)w->frame.data, &w->rules->points,
                               (float *)w->spare.data, (tile_point *)(points + waiting * bytes));
                waiting++;
                buffer_append(&out->ids, &row->exact.id, sizeof row->exact.id);
            }
            if (waiting < PANEL_ROWS && first + i + 1 < all) continue;
            centre_choice *choices =
                buffer_extend(&out->choices, waiting * most_choices(out->fanout) * sizeof *choices);
            if (!choices || out->ids.failed) return out_of_memory();
            if (w->leaves.count > 1 && waiting)
                partition_route(&w->leaves,
                                (point_run){points, corrections, waiting, w->rules->usual_distance},
                                out->fanout, on_cache_line(&w->tile), choices);
            out->count += waiting;
            waiting = 0;
        }
    }
    return status;
}

static routed_row routed_at(const routed_side *side, const uint64_t *id, float share)
{
    const size_t row = (size_t)(id - (const uint64_t *)side->ids.data), most = most_choices(side->fanout);
    return (routed_row){(const centre_choice *)side->choices.data + row * most, most, share};
}

static void note_efforts(const bucket_worker *w, const bucket_trial *trial, const routed_side *queries,
                         const routed_side *members)
{
    if (!queries->count || !members->count) return;
    /* At this effort the bucket becomes one leaf. */
    const float whole = w->leaves.count == 1 ? 0 : sqrtf((float)w->leaves.count);
    const uint64_t *query = (const uint64_t *)queries->ids.data, *end = query + queries->count;
    for (size_t i = 0; i < trial->count; i++) {
        while (query < end && *query < trial->pairs[i].query) query++;
        if (query == end) break;
        const uint64_t *member = *query == trial->pairs[i].query
                                     ? bsearch(&trial->pairs[i].member, members->ids.data, members->count,
                                               sizeof *member, compare_ids)
                                     : NULL;
        if (!member) continue;
        const routed_row a = routed_at(queries, query, trial->shares[QUERIES]),
                         b = routed_at(members, member, trial->shares[MEMBERS]);
        const float effort = whole > 0 ? fminf(collision_effort(&a, &b), whole) : 0;
#pragma omp critical(dibit_trial)
        trial->efforts[i] = fminf(trial->efforts[i], effort);
    }
}

dibit_status try_bucket(bucket_worker *w, const bucket_rows *bucket, const bucket_trial *trial)
{
    const bool self = w->rules->self;
    if (!bucket->members || !bucket->counts[self ? MEMBERS : QUERIES]) return DIBIT_OK;
    routed_side sides[SIDES] = {0};
    dibit_status status = find_leaves(w, bucket);
    if (status == DIBIT_OK)
        status = save_leaves(w->rules->store, bucket->number, (const float *)w->frame.data, &w->leaves);
    for (join_side side = 0; side < (self ? 1 : SIDES) && status == DIBIT_OK; side++) {
        sides[side].fanout = trial->most_effort * trial->shares[side];
        status = route_sampled(w, bucket, side, &sides[side]);
    }
    if (status == DIBIT_OK) note_efforts(w, trial, &sides[self ? MEMBERS : QUERIES], &sides[MEMBERS]);
    for (join_side side = 0; side < SIDES; side++) {
        buffer_free(&sides[side].ids);
        buffer_free(&sides[side].choices);
    }
    return status;
}
