#include "join/bucket.h"

#include "base/order.h"
#include "join/narrow.h"
#include "join/pairs.h"

enum {
    LEAST_LEAVES = 16,
    LEAST_LEAF_ROWS = 80, /* nearest to each centre */
    ROWS_FOR_A_CENTRE = 8,
    LEAF_ITERATIONS = 2,
    USUAL_FANOUT = 8,
    FRAMED_ROWS = 96, /* fewer cost less to score exactly than to round again */
    BLUR_PROBES = 8,
    BLURRED_RUN = 128
};

/* Finding a row's centres costs in proportion to their number, and its pairs in inverse proportion. */
size_t leaf_count(size_t rows, uint32_t top)
{
    const size_t count =
        (size_t)((double)rows / fmax(fmax(LEAST_LEAF_ROWS, 2.0 * top), 0.3 * sqrt((double)rows)));
    return count < LEAST_LEAVES ? 1 : min_size(count, MOST_CENTRES);
}

uint64_t worker_bytes(const join_space *s, size_t rows, size_t depth, bool frames)
{
    const size_t stride = frames ? s->width : s->stride, leaves = leaf_count(rows, 0),
                 values = frames         ? point_bytes(stride)
                          : s->bits == 8 ? 0
                                         : point_bytes(stride);
    return rows * (sizeof(set_row) + 2 * sizeof(void *) + USUAL_FANOUT * sizeof(uint32_t) +
                   round_up(leaves, 64) / 8 + values + (is_narrow(s) ? 32 : 0)) +
           (leaves + PANEL_ROWS) * point_bytes(stride) + partition_learning_bytes(leaves, stride, 1) +
           (depth > SHORT_LIST ? (PANEL_ROWS + 1) * depth * sizeof(tile_entry) : 0);
}

/* The centres follow from the set and the seed alone. Returns whether there are several. */
static bool learn_leaves(join_worker *w, const row_set *set, partition *p)
{
    const size_t first = w->rules->self ? 0 : set->split, rows = set->count - first;
    p->stride = set->stride;
    p->count = leaf_count(rows, w->rules->top);
    if (p->count == 1) return false;
    const size_t count = p->count * ROWS_FOR_A_CENTRE;
    const tile_point **points = worker_take(w, &w->tags, count, sizeof(tile_point *));
    uint16_t *centres = worker_take(w, &w->cutoffs, count, sizeof *centres);
    void *space = worker_take(w, &w->spare, partition_learning_bytes(p->count, p->stride, 1), 1);
    if (!buffer_resize(&p->centres, p->count * point_bytes(p->stride))) w->status = out_of_memory();
    if (w->status != DIBIT_OK) return false;
    for (size_t i = 0; i < count; i++) {
        const size_t start = i * rows / count, end = (i + 1) * rows / count;
        const float chance = row_chance(i, w->rules->seed + w->task.number);
        points[i] = set->points[first + start + (size_t)(chance * (double)(end - start))];
        centres[i] = i % ROWS_FOR_A_CENTRE ? NO_CENTRE : (uint16_t)(i / ROWS_FOR_A_CENTRE);
    }
    partition_learn(p, &(partition_sample){points, count, centres, LEAF_ITERATIONS, .threads = 1}, space);
    return true;
}

/* Fills the leaves of the rows from `first` to `end`, and counts each leaf's rows. */
static void route_rows(join_worker *w, const row_set *set, division *d, size_t first, size_t end,
                       float fanout)
{
    const size_t most = most_choices(fanout);
    uint32_t *sizes = (uint32_t *)d->starts.data;
    void *tile = worker_take(w, &w->tile, PANEL_ROWS, point_bytes(set->stride));
    centre_choice *choices = worker_take(w, &w->spare, PANEL_ROWS * most, sizeof *choices);
    for (; tile && choices && first < end; first += PANEL_ROWS) {
        const point_run run = {set->points + first, min_size(PANEL_ROWS, end - first),
                               d == w->divisions ? w->rules->usual_distance : 0};
        for (size_t i = first + PANEL_ROWS; i < min_size(first + 2 * PANEL_ROWS, end); i++)
            fetch_bytes(set->points[i], point_bytes(set->stride));
        partition_route(&d->centres, run, fanout, tile, choices);
        for (size_t row = 0; row < run.count; row++) {
            const centre_choice *own = choices + row * most;
            for (size_t i = 0; i < most && own[i].centre != NO_CENTRE; i++) {
                leaves_of(d, first + row)[own[i].centre / 64] |= (uint64_t)1 << own[i].centre % 64;
                sizes[own[i].centre]++;
            }
        }
    }
}

/* Returns false where the set had better stay whole. */
static bool divide(join_worker *w, const row_set *set, division *d)
{
    const float *fanouts = w->rules->fanouts;
    const size_t count = leaf_count(set->count - (w->rules->self ? 0 : set->split), w->rules->top);
    /* Where most rows would go to most leaves, one leaf has fewer pairs. */
    if ((double)fanouts[MEMBERS] * fanouts[QUERIES] >= (double)count || !learn_leaves(w, set, &d->centres))
        return false;
    d->words = divide_up(count, 64);
    uint32_t *starts = buffer_resize(&d->starts, (count + 1) * sizeof *starts);
    uint64_t *leaves = buffer_resize(&d->leaves, set->count * d->words * sizeof *leaves);
    if (!starts || !leaves) w->status = out_of_memory();
    if (!starts || !leaves) return false;
    memset(starts, 0, d->starts.size);
    memset(leaves, 0, d->leaves.size);
    route_rows(w, set, d, 0, set->split, fanouts[QUERIES]);
    route_rows(w, set, d, set->split, set->count, fanouts[MEMBERS]);
    for (size_t leaf = 1; leaf <= count; leaf++) starts[leaf] += starts[leaf - 1];
    uint32_t *places = buffer_resize(&d->places, starts[count] * sizeof *places);
    if (!places) w->status = out_of_memory();
    for (size_t row = set->count; w->status == DIBIT_OK && places && row--;)
        for (size_t word = 0; word < d->words; word++)
            for (uint64_t bits = leaves_of(d, row)[word]; bits; bits &= bits - 1)
                places[--starts[64 * word + (size_t)__builtin_ctzll(bits)]] = (uint32_t)row;
    return w->status == DIBIT_OK;
}

/* The rows at some places of a set, of which the first part's come first. */
static bool take_subset(join_worker *w, const row_set *set, division *d, const uint32_t *places, size_t count,
                        row_set *subset)
{
    set_row *rows = worker_take(w, &d->leaf_rows, count, sizeof *rows);
    const tile_point **points = worker_take(w, &d->leaf_points, count, sizeof(tile_point *));
    if (!rows || !points) return false;
    *subset =
        (row_set){.rows = rows, .points = points, .count = count, .asking = count, .stride = set->stride};
    for (size_t i = 0; i < count; i++) {
        rows[i] = set->rows[places[i]];
        rows[i].place = places[i];
        points[i] = set->points[places[i]];
        subset->split += places[i] < set->split;
    }
    return set->split ? subset->split && subset->split < count : count > 1;
}

/* In a pass over crowds, the other rows need not meet each other. */
static bool put_askers_first(const join_worker *w, row_set *set)
{
    set_row *rows = (set_row *)set->rows;
    set->asking = 0;
    for (size_t i = 0; i < set->count; i++) {
        const set_row row = rows[i];
        const tile_point *point = set->points[i];
        if (!(w->task.members[row.member] & HAS_LIST)) continue;
        rows[i] = rows[set->asking];
        set->points[i] = set->points[set->asking];
        rows[set->asking] = row;
        set->points[set->asking++] = point;
    }
    return set->asking;
}

/* Whether none of a row's leaves could fill its list. */
static bool is_lonely(const join_worker *w, const row_set *set, const division *d, size_t row)
{
    const uint32_t *starts = (const uint32_t *)d->starts.data, *places = (const uint32_t *)d->places.data;
    for (size_t word = 0; word < d->words; word++) {
        for (uint64_t bits = leaves_of(d, row)[word]; bits; bits &= bits - 1) {
            const size_t leaf = 64 * word + (size_t)__builtin_ctzll(bits), end = starts[leaf + 1],
                         wanted = w->rules->top + !set->split;
            if (end - starts[leaf] >= wanted && places[end - wanted] >= set->split) return false;
        }
    }
    return w->task.members[set->rows[row].member] & HAS_LIST;
}

/* Such rows meet the whole set. */
static void join_lonely(join_worker *w, const row_set *set, division *d)
{
    const size_t asking = set->split ? set->split : set->count;
    uint32_t *places = worker_take(w, &w->spare, set->count, sizeof *places), lonely = 0;
    if (!places) return;
    for (uint32_t row = 0; row < set->count; row++) {
        places[row] = row;
        if (row >= asking || !is_lonely(w, set, d, row)) continue;
        places[row] = places[lonely];
        places[lonely++] = row;
    }
    if (set->split) memmove(places + lonely, places + asking, (set->count - asking) * sizeof *places);
    row_set all;
    if (!lonely || !take_subset(w, set, d, places, set->count - (set->split ? asking - lonely : 0), &all))
        return;
    all.asking = lonely;
    score_set(w, &all);
}

/* Looks for a row that most of the set is too near to for their points to tell. */
static bool find_blurred(const row_set *set, size_t *centre)
{
    size_t blurred = 0;
    for (size_t i = 0; i < BLUR_PROBES && i - blurred <= BLUR_PROBES / 2; i++) {
        const size_t first = i * set->count / (2 * BLUR_PROBES);
        const tile_point *a = set->points[first], *b = set->points[first + set->count / 2];
        if (point_key(a, b, set->stride) - a->shift - b->shift > blurred_key(a) - a->shift - b->shift)
            continue;
        *centre = first;
        blurred++;
    }
    return blurred >= BLUR_PROBES / 2;
}

static bool reframe(join_worker *w, row_set *set, size_t centre, size_t frame)
{
    const join_space *s = w->rules->space;
    float *zeros = worker_take(w, &w->spare, 3 * s->width, sizeof *zeros);
    uint8_t *values = worker_take(w, &w->values[frame], set->count, point_bytes(s->width));
    const tile_point **points = worker_take(w, &w->points[frame], set->count, sizeof(tile_point *));
    if (!zeros || !values || !points) return false;
    float *around = zeros + s->width, *spare = around + s->width;
    memset(zeros, 0, s->width * sizeof *zeros);
    row_coordinates(s, member_side(w, set->rows[centre].member), whole_row(w, &set->rows[centre]), zeros,
                    around);
    for (size_t i = 0; i < set->count; i++, values += point_bytes(s->width)) {
        framed_point(s, member_side(w, set->rows[i].member), whole_row(w, &set->rows[i]), around, spare,
                     (tile_point *)values);
        points[i] = (const tile_point *)values;
    }
    set->points = points;
    set->stride = s->width;
    return true;
}

/* Codes can only show that these rows are crowded, and a few pairs for each do that. */
static void join_in_runs(join_worker *w, const row_set *set)
{
    const size_t runs = max_size(set->count / max_size(BLURRED_RUN, 2 * w->store->lists.depth), 1);
    for (size_t run = 0; run < runs; run++) {
        const size_t first = share_start(set->count, run, runs),
                     count = share_start(set->count, run + 1, runs) - first;
        score_set(w,
                  &(row_set){set->rows + first, set->points + first, count, 0, count, .stride = set->stride});
    }
}

static void join_set(join_worker *w, row_set set, size_t frame, bool is_leaf);

static void join_leaves(join_worker *w, const row_set *set, size_t frame)
{
    division *d = &w->divisions[frame];
    const uint32_t *starts = (const uint32_t *)d->starts.data, *places = (const uint32_t *)d->places.data;
    for (uint32_t number = 0; number < d->centres.count && w->status == DIBIT_OK; number++) {
        row_set leaf;
        if (!take_subset(w, set, d, places + starts[number], starts[number + 1] - starts[number], &leaf))
            continue;
        leaf.division = d;
        leaf.leaf = number;
        join_set(w, leaf, frame, true);
    }
    if (w->rules->top) join_lonely(w, set, d);
}

static void join_set(join_worker *w, row_set set, size_t frame, bool is_leaf)
{
    const join_rules *rules = w->rules;
    const bool has_rows = w->store->sides[MEMBERS].rows;
    size_t centre = 0;
    if (rules->connects && is_connected(w, &set)) return;
    if (set.count > FRAMED_ROWS && !rules->space->coded && frame + 1 < MOST_FRAMES &&
        find_blurred(&set, &centre)) {
        if (rules->connects) connect_to(w, &set, centre);
        if (rules->connects && is_connected(w, &set)) return;
        if (!has_rows && rules->self && sharpens(rules->space)) {
            join_in_runs(w, &set);
            return;
        }
        if (has_rows && !reframe(w, &set, centre, ++frame)) return;
        is_leaf &= !has_rows;
    }
    if (!is_leaf && divide(w, &set, &w->divisions[frame]))
        join_leaves(w, &set, frame);
    else if (w->status == DIBIT_OK && (!rules->exact || set.split || put_askers_first(w, &set)))
        score_set(w, &set);
}

dibit_status join_bucket(join_worker *w, const bucket_task *task)
{
    row_set set;
    if (!buffer_resize(&w->scoring, scoring_bytes(w->rules->space, 1))) return out_of_memory();
    uint64_t flags = w->rules->top ? 0 : HAS_LIST;
    for (size_t i = 0; i < task->count && !(flags & HAS_LIST); i++) flags |= task->members[i];
    if (task->count < 2 || !(flags & HAS_LIST) || !open_task(w, task, &set)) return w->status;
    if (w->rules->exact && is_narrow(w->rules->space))
        join_narrow(w, &set);
    else if ((!w->rules->connects || start_groups(w)) && (set.points || reframe(w, &set, 0, 0)))
        join_set(w, set, 0, false);
    flush_pairs(w);
    return w->status;
}

/* The place of an id in a task, or its count. */
static size_t find_member(const bucket_task *task, size_t first, size_t end, uint64_t id)
{
    const size_t place = first + ids_below(task->members + first, end - first, id << 1);
    return place < end && task->members[place] >> 1 == id ? place : task->count;
}

static bool find_pair(const bucket_task *task, bool self, known_pair pair, size_t places[2])
{
    if (self && pair.member < pair.query) pair = (known_pair){pair.member, pair.query};
    places[0] = find_member(task, 0, task->split ? task->split : task->count, pair.query);
    if (places[0] == task->count) return false;
    places[1] = find_member(task, task->split, task->count, pair.member);
    return places[1] < task->count;
}

static float least_effort(join_worker *w, const row_set *set, const size_t places[2],
                          const bucket_trial *trial)
{
    centre_choice choices[2][MOST_FANOUT];
    routed_row routed[2];
    void *tile = worker_take(w, &w->tile, PANEL_ROWS, point_bytes(set->stride));
    if (!tile) return INFINITY;
    for (size_t end = 0; end < 2; end++) {
        const float share = trial->shares[member_side(w, places[end])], fanout = trial->most_effort * share;
        partition_route(&w->divisions->centres,
                        (point_run){set->points + places[end], 1, w->rules->usual_distance}, fanout, tile,
                        choices[end]);
        routed[end] = (routed_row){choices[end], most_choices(fanout), share};
    }
    return collision_effort(&routed[0], &routed[1]);
}

dibit_status try_bucket(join_worker *w, const bucket_task *task, const bucket_trial *trial)
{
    row_set set = {0};
    bool divided = false;
    for (size_t i = 0, places[2]; i < trial->count && w->status == DIBIT_OK; i++) {
        if (!find_pair(task, w->rules->self, trial->pairs[i], places)) continue;
        if (!set.count) divided = open_task(w, task, &set) && learn_leaves(w, &set, &w->divisions->centres);
        const float effort = divided ? least_effort(w, &set, places, trial) : 0;
#pragma omp critical(dibit_trial)
        trial->efforts[i] = fminf(trial->efforts[i], effort);
    }
    return w->status;
}
