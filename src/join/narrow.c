#include "join/narrow.h"

#include "kernels/inline.h"

enum { LEAF_POINTS = 16 };

/* Entries this near the T-th are kept too, since their keys have lost their last bits. */
#define NEARLY_TIED (1 + 0x1p-14)

typedef struct {
    double at[WIDEST_NARROW];
    uint64_t member; /* as in a task */
    uint32_t slot;
} tree_point;

/* Node n has the children 2n + 1 and 2n + 2, each with half of its points. */
typedef struct {
    double low[WIDEST_NARROW], high[WIDEST_NARROW];
} box;

typedef struct {
    tree_point *points;
    box *boxes;
    size_t count, dimension;
} tree;

static void place_point(const join_worker *w, const set_row *row, tree_point *point)
{
    const join_space *s = w->rules->space;
    const row_shape shape = s->shapes[member_side(w, row->member)];
    const exact_row *whole = whole_row(w, row);
    const double scale = s->metric == DIBIT_COSINE ? 1 / sqrt(whole->squared_length) : 1;
    float values[WIDEST_NARROW] = {0};
    values_to_floats(shape.type, whole + 1, shape.dimension, values);
    *point = (tree_point){.member = w->task.members[row->member], .slot = row->slot};
    for (size_t d = 0; d < WIDEST_NARROW; d++) point->at[d] = values[d] * scale;
}

/* Hoare's selection: no point before `middle` lies beyond it along the axis, and none after it lies short of
 * it. */
static void select_middle(tree_point *points, ptrdiff_t count, ptrdiff_t middle, size_t axis)
{
    for (ptrdiff_t first = 0, last = count - 1, round = 0; first < last; round++) {
        const double chance = row_chance((uint64_t)round, (uint64_t)count),
                     pivot = points[round < 8 ? middle : first + (ptrdiff_t)(chance * (double)(last - first))]
                                 .at[axis];
        ptrdiff_t up = first, down = last;
        while (up <= down) {
            while (points[up].at[axis] < pivot) up++;
            while (points[down].at[axis] > pivot) down--;
            if (up > down) break;
            const tree_point moved = points[up];
            points[up++] = points[down];
            points[down--] = moved;
        }
        if (down < middle) first = up;
        if (middle < up) last = down;
    }
}

/* `region` holds the points, but may be larger than their box. */
static void build(const tree *t, size_t node, tree_point *points, size_t count, box region)
{
    box *own = &t->boxes[node];
    if (count <= LEAF_POINTS || !node || count > 16 * LEAF_POINTS) {
        for (size_t d = 0; d < WIDEST_NARROW; d++) region.low[d] = region.high[d] = points->at[d];
        for (const tree_point *p = points; p < points + count; p++) {
            for (size_t d = 0; d < WIDEST_NARROW; d++) {
                region.low[d] = p->at[d] < region.low[d] ? p->at[d] : region.low[d];
                region.high[d] = p->at[d] > region.high[d] ? p->at[d] : region.high[d];
            }
        }
    }
    *own = region;
    if (count <= LEAF_POINTS) return;
    size_t axis = 0;
    for (size_t d = 1; d < t->dimension; d++)
        if (region.high[d] - region.low[d] > region.high[axis] - region.low[axis]) axis = d;
    select_middle(points, (ptrdiff_t)count, (ptrdiff_t)count / 2, axis);
    box lower = region, upper = region;
    lower.high[axis] = upper.low[axis] = points[count / 2].at[axis];
    build(t, 2 * node + 1, points, count / 2, lower);
    build(t, 2 * node + 2, points + count / 2, count - count / 2, upper);
}

typedef struct {
    const tree *tree;
    const tree_point *query;
    uint64_t own; /* the id that it does not list */
    tile_entry *best;
    size_t count, top, depth;
    double reach; /* squared */
} search;

INLINE double box_distance(const box *b, const double *at, size_t dimension)
{
    double squared = 0;
    for (size_t d = 0; d < dimension; d++) {
        const double above = at[d] > b->low[d] ? at[d] : b->low[d],
                     nearest = above < b->high[d] ? above : b->high[d];
        squared += (nearest - at[d]) * (nearest - at[d]);
    }
    return squared;
}

INLINE void search_leaf(search *s, const tree_point *points, size_t count, size_t dimension)
{
    tile_entry near[LEAF_POINTS + 1];
    size_t found = 0;
    for (const tree_point *p = points; p < points + count; p++) {
        double squared = 0;
        for (size_t d = 0; d < dimension; d++)
            squared += (p->at[d] - s->query->at[d]) * (p->at[d] - s->query->at[d]);
        near[found] = make_entry((float)squared, p->member >> 1);
        found += (squared <= s->reach) & (p->member >> 1 != s->own);
    }
    for (size_t i = 0; i < found; i++) {
        size_t place = s->count;
        for (; place && s->best[place - 1] > near[i]; place--) s->best[place] = s->best[place - 1];
        s->best[place] = near[i];
        s->count += s->count < s->depth;
    }
    if (s->count < s->top) return;
    const double reach = entry_key(s->best[s->top - 1]) * NEARLY_TIED;
    s->reach = reach < s->reach ? reach : s->reach;
    while (s->count > s->top && entry_key(s->best[s->count - 1]) > s->reach * NEARLY_TIED) s->count--;
}

typedef struct {
    size_t node, first, count;
    double distance;
} branch;

INLINE void search_tree(search *s, size_t dimension)
{
    branch waiting[32];
    waiting[0] = (branch){.count = s->tree->count};
    for (size_t held = 1; held;) {
        branch at = waiting[--held];
        while (at.count > LEAF_POINTS && at.distance <= s->reach) {
            const box *boxes = &s->tree->boxes[2 * at.node + 1];
            const size_t half = at.count / 2;
            const branch halves[2] = {
                {2 * at.node + 1, at.first, half, box_distance(boxes, s->query->at, dimension)},
                {2 * at.node + 2, at.first + half, at.count - half,
                 box_distance(boxes + 1, s->query->at, dimension)}};
            const bool upper = halves[1].distance < halves[0].distance;
            waiting[held++] = halves[!upper];
            at = halves[upper];
        }
        if (at.distance <= s->reach) search_leaf(s, s->tree->points + at.first, at.count, dimension);
    }
}

/* Queries in the order of a tree lie near each other. */
static void search_all(join_worker *w, const tree *queries, const tree *members, tile_entry *best)
{
    const tile_lists *lists = &w->store->lists;
    for (const tree_point *query = queries->points; query < queries->points + queries->count; query++) {
        if (query + 2 < queries->points + queries->count && query[2].member & HAS_LIST)
            fetch_bytes(list_at(lists, query[2].slot), min_size(lists->depth, SHORT_LIST) * sizeof *best);
        if (!(query->member & HAS_LIST)) continue;
        const double reach = entry_key(lock_list(lists, query->slot)[w->rules->top - 1]) * NEARLY_TIED;
        unlock_list(lists, query->slot);
        search s = {members,      query, w->rules->self ? query->member >> 1 : NO_ENTRY_ID,
                    best,         0,     w->rules->top,
                    lists->depth, reach};
        if (members->dimension <= 2)
            search_tree(&s, 2);
        else
            search_tree(&s, WIDEST_NARROW);
        merge_entries(lock_list(lists, query->slot), lists->depth, best, s.count, best + lists->depth + 1);
        unlock_list(lists, query->slot);
        w->pairs += s.count;
    }
}

void join_narrow(join_worker *w, const row_set *set)
{
    const size_t dimension = w->rules->space->shapes[MEMBERS].dimension,
                 each = 4 * set->count / LEAF_POINTS + 2;
    tree_point *points = worker_take(w, &w->values[0], set->count, sizeof *points);
    box *boxes = worker_take(w, &w->spare, 2 * each, sizeof *boxes);
    tile_entry *best = worker_take(w, &w->waiting, 2 * w->store->lists.depth + 1, sizeof *best);
    if (!points || !boxes || !best) return;
    for (size_t i = 0; i < set->count; i++) place_point(w, &set->rows[i], &points[i]);
    const tree parts[2] = {{points, boxes, set->split, dimension},
                           {points + set->split, boxes + each, set->count - set->split, dimension}};
    for (size_t i = !set->split; i < 2; i++) build(&parts[i], 0, parts[i].points, parts[i].count, (box){0});
    if (set->split) search_all(w, &parts[0], &parts[1], best);
    if (w->rules->self) search_all(w, &parts[1], &parts[!set->split], best);
}
