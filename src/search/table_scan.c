/* An estimate counts for no more than the ceiling that the distance between the codes gives, which it very
 * seldom passes. So a pair whose ceiling misses the cut-off needs no estimate, and passing over it changes no
 * list. */
#include "search/table_scan.h"

#include <string.h>

#include "coding/slices.h"
#include "kernels/kernels.h"

/* From so many marked rows in a slice, it is quicker to find the distances of all its rows at once. */
enum { MARKED_FOR_A_SLICE = 24 };

typedef struct {
    size_t first, end;
    float least_offset, longest; /* over its rows */
} row_range;

static float row_offset(const page *p, size_t row)
{
    return p->norms[row] * p->norms[row] + p->extras[row];
}

static float pair_key(float length, float offset, float norm, float rho)
{
    return length * length + offset - 2 * length * norm * rho;
}

static float lift_of(const table_scan *t)
{
    return t->rules->error_margin / sqrtf((float)t->model->projections);
}

static row_range range_from(const page *p, size_t first)
{
    row_range r = {first, min_size(first + SLICE_ROWS, p->count), INFINITY, 0};
    for (size_t row = r.first; row < r.end; row++) {
        if (row_offset(p, row) < r.least_offset) r.least_offset = row_offset(p, row);
        if (p->norms[row] > r.longest) r.longest = p->norms[row];
    }
    return r;
}

/* The least distance between codes at which no row of the range can be listed. */
static size_t distance_limit(const table_scan *t, const row_range *r, const routed_query *s, table_query *q)
{
    const float *ceilings = estimate_ceilings(t->estimator), lift = lift_of(t);
    if (q->limited[0] == s->list.cutoff && q->limited[1] == r->least_offset && q->limited[2] == r->longest)
        return q->limit;
    q->limited[0] = s->list.cutoff;
    q->limited[1] = r->least_offset;
    q->limited[2] = r->longest;
    q->limit = 0;
    for (size_t high = 3 * t->model->projections + 1; q->limit < high;) {
        const size_t middle = (q->limit + high) / 2;
        if (pair_key(s->step, r->least_offset, r->longest, ceilings[middle] + lift) <= s->list.cutoff)
            q->limit = middle + 1;
        else
            high = middle;
    }
    return q->limit;
}

/* Lists the marked rows of a slice. It goes by twos, so that fewer branches depend on the bits. */
static size_t list_marked(const uint64_t *marks, size_t first, uint32_t *picks)
{
    uint32_t *end = picks;
    for (uint32_t word = 0; word < SLICE_WORDS; word++) {
        uint64_t bits = marks[word];
        do {
            for (int i = 0; i < 2; i++, bits &= bits - 1) {
                *end = (uint32_t)first + word * 64 + (uint32_t)__builtin_ctzll(bits | (uint64_t)1 << 63);
                end += bits != 0;
            }
        } while (bits);
    }
    return (size_t)(end - picks);
}

/* A pair that shares several buckets is scored by the owner of the lowest. */
static bool scored_elsewhere(const table_scan *t, size_t row, const routed_query *s, size_t lower)
{
    return lower &&
           share_a_key(t->page->keys + row * t->model->table_count, t->model->table_count, s->probes, lower);
}

/* Leaves the waiting picks that may be listed, with their ceilings. */
static size_t keep_within_bound(const table_scan *t, const routed_query *s, table_query *q)
{
    table_space *space = t->space;
    const page *p = t->page;
    const float *ceilings = estimate_ceilings(t->estimator), lift = lift_of(t);
    size_t near = 0, kept = 0;
    kernels()->hamming->distances(s->point, p->codes, q->picks, q->waiting, t->model->projections,
                                  space->distances);
    for (size_t i = 0; i < q->waiting; i++) {
        const uint32_t row = q->picks[near] = q->picks[i];
        const float ceiling = space->ceilings[near] = ceilings[space->distances[i]] + lift;
        near += pair_key(s->step, row_offset(p, row), p->norms[row], ceiling) <= s->list.cutoff;
    }
    for (size_t i = 0; i < near; i++) {
        const uint32_t row = q->picks[kept] = q->picks[i];
        space->ceilings[kept] = space->ceilings[i];
        kept += row_may_pair(t->rules, p, row, s) && !scored_elsewhere(t, row, s, q->lower);
    }
    return kept;
}

static void score_picks(const table_scan *t, routed_query *s, table_query *q)
{
    table_space *space = t->space;
    const page *p = t->page;
    const float lift = lift_of(t), *rho = space->rho;
    shortlist *list = &s->list;
    const size_t count = keep_within_bound(t, s, q);
    q->waiting = 0;
    estimate_codes(t->estimator, s->point, p->codes, q->picks, count, space->rho);
    for (size_t i = 0; i < count; i++) {
        /* The standard error of rho shrinks with the sine of the angle, and faster. */
        const uint32_t row = q->picks[i];
        const float upper_rho = lift > 0 ? rho[i] + lift * sqrtf(1.001F - rho[i] * rho[i]) : rho[i],
                    key = pair_key(s->step, row_offset(p, row), p->norms[row],
                                   upper_rho < space->ceilings[i] ? upper_rho : space->ceilings[i]);
        if (!(key <= list->cutoff) || (list->count == list->capacity && !sweep_make_room(t->rules, list)))
            continue;
        list->keys[list->count] = key;
        list->places[list->count++] = page_place(p, row);
    }
    if (t->rules->depth) shortlist_cut(list, t->rules->depth, t->rules->depth + t->rules->depth / 4);
}

static void start_query(const table_scan *t, const routed_query *s, table_query *q)
{
    const page *p = t->page;
    memset(q->marks, 0, divide_up(p->count, SLICE_ROWS) * SLICE_WORDS * sizeof *q->marks);
    q->lower = t->first_key ? s->probe_count : 0;
    while (q->lower && s->probes[q->lower - 1] >= t->first_key) q->lower--;
    buckets_mark(p->buckets, p->count, s->probes + q->lower, s->probe_count - q->lower, t->space->marking,
                 q->marks);
    if (p->slices) q->sliced = slice_query(s->point, t->model->projections, q->planes);
    q->limited[0] = NAN;
}

/* Returns the pairs that were retrieved. */
static uint64_t scan_slice(const table_scan *t, size_t first, routed_query *queries, size_t count)
{
    const page *p = t->page;
    const pair_rule rule = t->rules->rule;
    const size_t projections = t->model->projections, last = min_size(first + SLICE_ROWS, p->count) - 1;
    row_range r = {0};
    uint64_t pairs = 0;
    for (size_t i = 0; i < count; i++) {
        routed_query *s = &queries[i];
        table_query *q = &t->space->queries[i];
        uint64_t *marks = q->marks + first / 64;
        const size_t marked = count_marks(marks);
        /* Rows are in order of id. */
        if (!marked ||
            (rule >= PAIR_LATER && !pair_allowed(rule, s->id, p->ids[rule == PAIR_LATER ? last : first])))
            continue;
        /* For few queries, fetching the slice would cost more than it spares. */
        if (marked >= MARKED_FOR_A_SLICE && p->slices && count > TABLE_QUERIES / 8) {
            if (!r.end) {
                r = range_from(p, first);
                memcpy(t->space->slice, p->slices + first / SLICE_ROWS * slice_words(projections),
                       slice_words(projections) * sizeof *p->slices);
            }
            kernels()->hamming->keep_near(t->space->slice, projections, &q->sliced,
                                          distance_limit(t, &r, s, q), marks);
        }
        q->waiting += list_marked(marks, first, q->picks + q->waiting);
        if (q->waiting >= ESTIMATED_AT_ONCE) score_picks(t, s, q);
        pairs += marked;
    }
    return pairs;
}

uint64_t scan_tables(const table_scan *t, routed_query *queries, size_t count)
{
    uint64_t pairs = 0;
    for (size_t i = 0; i < count; i++) start_query(t, &queries[i], &t->space->queries[i]);
    for (size_t first = 0; first < t->page->count; first += SLICE_ROWS)
        pairs += scan_slice(t, first, queries, count);
    for (size_t i = 0; i < count; i++) {
        score_picks(t, &queries[i], &t->space->queries[i]);
        if (t->rules->depth) shortlist_cut(&queries[i].list, t->rules->depth, t->rules->depth);
    }
    return pairs;
}
