/* An estimate counts for no more than the ceiling that its signs give, which it very seldom passes. So a pair
 * whose ceiling misses the cut-off needs no estimate, and passing over it changes no list. */
#include "search/table_scan.h"

#include "kernels/kernels.h"

typedef struct {
    size_t first, end;
    float least_offset, norms[2]; /* over its rows; the least and the greatest norm */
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
    row_range r = {first, min_size(first + TABLE_BLOCK_ROWS, p->count), INFINITY, {INFINITY, 0}};
    for (size_t row = r.first; row < r.end; row++) {
        if (row_offset(p, row) < r.least_offset) r.least_offset = row_offset(p, row);
        if (p->norms[row] < r.norms[0]) r.norms[0] = p->norms[row];
        if (p->norms[row] > r.norms[1]) r.norms[1] = p->norms[row];
    }
    return r;
}

/* The least count of differing signs at which no row of the range can be listed. */
static size_t signs_beyond_cutoff(const table_scan *t, const row_range *r, const routed_query *s)
{
    const float *ceilings = estimate_ceilings(t->estimator), lift = lift_of(t);
    size_t low = 0;
    for (size_t high = t->model->projections + 1; low < high;) {
        const size_t middle = (low + high) / 2;
        const float rho = ceilings[middle] + lift;
        if (pair_key(s->step, r->least_offset, r->norms[rho > 0], rho) <= s->list.cutoff)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Lists the marked rows and clears their marks. It goes by eights, so that few branches depend on the bits.
 */
static size_t take_marked(uint64_t *marks, const row_range *r, uint32_t *picks)
{
    uint32_t *end = picks;
    for (uint32_t word = (uint32_t)r->first / 64; word < divide_up(r->end, 64); marks[word++] = 0) {
        for (uint64_t bits = marks[word]; bits;) {
#pragma GCC unroll 8
            for (int i = 0; i < 8; i++, bits &= bits - 1) {
                *end = word * 64 + (uint32_t)__builtin_ctzll(bits | (uint64_t)1 << 63);
                end += bits != 0;
            }
        }
    }
    return (size_t)(end - picks);
}

/* A pair that shares several buckets is scored by the owner of the lowest. */
static bool scored_elsewhere(const table_scan *t, size_t row, const routed_query *s)
{
    size_t lower = t->first_key ? s->probe_count : 0;
    while (lower && s->probes[lower - 1] >= t->first_key) lower--;
    return lower &&
           share_a_key(t->page->keys + row * t->model->table_count, t->model->table_count, s->probes, lower);
}

/* Leaves the picks that may be listed, with their ceilings. */
static size_t keep_within_bound(const table_scan *t, const row_range *r, const routed_query *s, size_t count)
{
    table_space *space = t->space;
    const page *p = t->page;
    const float *ceilings = estimate_ceilings(t->estimator), lift = lift_of(t);
    const size_t too_many = signs_beyond_cutoff(t, r, s);
    size_t near = 0, kept = 0;
    kernels()->likelihood->count_signs(s->point, p->codes, space->picks, count, t->model->projections,
                                       space->differing);
    for (size_t i = 0; i < count; i++) {
        const uint16_t differing = space->differing[near] = space->differing[i];
        space->picks[near] = space->picks[i];
        near += differing < too_many;
    }
    for (size_t i = 0; i < near; i++) {
        const uint32_t row = space->picks[kept] = space->picks[i];
        const float ceiling = space->ceilings[kept] = ceilings[space->differing[i]] + lift;
        kept += pair_key(s->step, row_offset(p, row), p->norms[row], ceiling) <= s->list.cutoff &&
                row_may_pair(t->rules, p, row, s) && !scored_elsewhere(t, row, s);
    }
    return kept;
}

static void score_picks(const table_scan *t, routed_query *s, size_t count)
{
    table_space *space = t->space;
    const page *p = t->page;
    const float lift = lift_of(t), *rho = space->rho;
    shortlist *list = &s->list;
    estimate_codes(t->estimator, s->point, p->codes, space->picks, count, space->rho);
    for (size_t i = 0; i < count; i++) {
        /* The standard error of rho shrinks with the sine of the angle, and faster. */
        const uint32_t row = space->picks[i];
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

uint64_t scan_tables(const table_scan *t, routed_query *queries, size_t count)
{
    const page *p = t->page;
    const pair_rule rule = t->rules->rule;
    uint64_t pairs = 0;
    for (size_t i = 0; i < count; i++)
        for (size_t probe = 0; probe < queries[i].probe_count; probe++)
            if (queries[i].probes[probe] >= t->first_key)
                buckets_mark(p->buckets, queries[i].probes[probe], t->space->marks[i]);
    for (size_t first = 0; first < p->count; first += TABLE_BLOCK_ROWS) {
        /* For few queries, the bounds would cost more than they spare. */
        const row_range r =
            count > TABLE_QUERIES / 4
                ? range_from(p, first)
                : (row_range){first, min_size(first + TABLE_BLOCK_ROWS, p->count), -INFINITY, {0, 0}};
        for (size_t i = 0; i < count; i++) {
            routed_query *s = &queries[i];
            const size_t marked = take_marked(t->space->marks[i], &r, t->space->picks);
            /* Rows are in order of id. */
            if (!marked || (rule >= PAIR_LATER &&
                            !pair_allowed(rule, s->id, p->ids[rule == PAIR_LATER ? r.end - 1 : first])))
                continue;
            score_picks(t, s, keep_within_bound(t, &r, s, marked));
            pairs += marked;
        }
    }
    for (size_t i = 0; i < count && t->rules->depth; i++)
        shortlist_cut(&queries[i].list, t->rules->depth, t->rules->depth);
    return pairs;
}
