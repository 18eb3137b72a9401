#include "join/sample_scan.h"

#include "join/leaf.h"

/* Reading one row alone costs about as much as reading this many bytes with it. */
enum { READ_BYTES = 8 << 10 };
enum { SCATTERING = 159 }; /* odd, and near the golden section of a run */

/* A run of members, on one thread. */
typedef struct scanned_run {
    sample_scan *scan;
    home_block run;
    run_space *space;
    uint32_t *members; /* those that are joined, by their number in the run */
    float *cutoffs;    /* the sample's, as last seen */
    void *scoring;

    const uint8_t *rows; /* from `first_read` to `end_read` */
    uint64_t first_read, end_read;
    size_t reads;
    dibit_status status;
} scanned_run;

neighbor scan_score(const sample_scan *s, size_t index, scanned_member *member, float limit)
{
    const join_space *space = s->members->space;
    const size_t width = whole_row_bytes(space, MEMBERS);
    scanned_run *r = member->run;
    neighbor scored = {member->id, NAN, 0};
    if (r->status == DIBIT_OK && (member->id < r->first_read || member->id >= r->end_read)) {
        const home_block read =
            ++r->reads * READ_BYTES > r->run.count * width / 2 ? r->run : home_row(s->members, member->id);
        r->status = read_whole_rows(s->members, read, r->space, &r->rows);
        r->first_read = read.first;
        r->end_read = read.first + read.count;
    }
    if (r->status != DIBIT_OK) return scored;
    const exact_row *row = (const exact_row *)(r->rows + (member->id - r->first_read) * width);
    score_rows(space, s->side, (const exact_row *)(s->sample->data + index * whole_row_bytes(space, s->side)),
               &row, 1, limit, r->scoring, &scored);
    return scored;
}

void scan_lower_limit(sample_scan *s, size_t index, float limit)
{
#pragma omp atomic write
    s->cutoffs[index] = tile_cutoff(s->members->space->metric, limit);
}

static void offer_member(scanned_run *r, size_t index, size_t member)
{
    sample_scan *s = r->scan;
    omp_set_lock(&s->locks[index]);
    s->read(s, index, &(scanned_member){r->run.first + member, r});
    r->cutoffs[index] = s->cutoffs[index];
    omp_unset_lock(&s->locks[index]);
}

static void read_hits(void *context, size_t first_sampled, size_t first_member, tile_hit *hits, size_t count)
{
    scanned_run *r = context;
    for (const tile_hit *hit = hits; hit < hits + count; hit++)
        if (hit->key <= r->cutoffs[first_sampled + hit->query])
            offer_member(r, first_sampled + hit->query, r->members[first_member + hit->member]);
}

static void place_narrow_row(const join_space *s, join_side side, const uint8_t *row,
                             float place[WIDEST_NARROW])
{
    float zeros[POINT_LANES] = {0}, values[POINT_LANES];
    row_coordinates(s, side, (const exact_row *)row, zeros, values);
    memcpy(place, values, WIDEST_NARROW * sizeof *place);
}

static void scan_narrow_run(scanned_run *r)
{
    const sample_scan *s = r->scan;
    const join_space *space = s->members->space;
    /* Scaling a row to unit length moves it by up to 2e-7. */
    const float kept = 0.96F, noise = space->metric == DIBIT_COSINE ? 4e-12F : 0;
    float columns[WIDEST_NARROW][LONGEST_RUN], keys[LONGEST_RUN];
    size_t count = 0;
    for (uint32_t i = 0; i < r->run.count; i++) {
        float place[WIDEST_NARROW];
        if (!is_joined(s->members, r->run.place + i)) continue;
        place_narrow_row(space, MEMBERS, r->rows + i * whole_row_bytes(space, MEMBERS), place);
        for (size_t d = 0; d < WIDEST_NARROW; d++) columns[d][count] = place[d];
        r->members[count++] = i;
    }
    for (size_t index = 0; index < s->count; index++) {
        float least = INFINITY;
        memset(keys, 0, sizeof keys);
        for (size_t d = 0; d < space->shapes[MEMBERS].dimension; d++) {
            const float at = s->places[index][d];
            least = INFINITY;
#pragma omp simd reduction(min : least)
            for (size_t i = 0; i < count; i++) {
                keys[i] += (columns[d][i] - at) * (columns[d][i] - at);
                least = keys[i] < least ? keys[i] : least;
            }
        }
        for (size_t next = 0; next < LONGEST_RUN && kept * least - noise <= r->cutoffs[index]; next++) {
            const size_t i = next * SCATTERING % LONGEST_RUN;
            if (i < count && kept * keys[i] - noise <= r->cutoffs[index])
                offer_member(r, index, r->members[i]);
        }
    }
}

/* Whole rows get codes here, in space->codes. */
static dibit_status make_codes(const join_space *s, join_side side, const uint8_t *rows, size_t count,
                               run_space *space)
{
    if (!buffer_resize(&space->spare, coding_bytes(s, count)) ||
        !buffer_resize(&space->codes, count * code_bytes(s)))
        return out_of_memory();
    code_rows(s, side, rows, count, (float *)space->spare.data, space->codes.data);
    return DIBIT_OK;
}

static dibit_status read_codes(scanned_run *r, const uint8_t **codes)
{
    const home *h = r->scan->members;
    if (h->codes.item_bytes && !r->scan->places)
        return array_read_run(&h->codes, r->run, &r->space->codes, codes);
    dibit_status status = read_whole_rows(h, r->run, r->space, &r->rows);
    r->first_read = r->run.first;
    r->end_read = r->run.first + r->run.count;
    if (r->scan->places) return status;
    for (size_t i = 0; i < r->run.count && status == DIBIT_OK; i++)
        if (has_bit(h->left_out, r->run.place + i))
            ((exact_row *)(r->space->rows.data + i * whole_row_bytes(h->space, MEMBERS)))->squared_length =
                -1;
    if (status == DIBIT_OK) status = make_codes(h->space, MEMBERS, r->rows, r->run.count, r->space);
    *codes = r->space->codes.data;
    return status;
}

static dibit_status scan_run(void *context, home_block run, run_space *space)
{
    sample_scan *s = context;
    const join_space *joined = s->members->space;
    const size_t bytes = point_bytes(joined->stride), room = round_up(run.count, PANEL_ROWS);
    scanned_run r = {.scan = s, .run = run, .space = space};
    const uint8_t *codes = NULL;
    r.status = read_codes(&r, &codes);
    uint8_t *tile = buffer_resize(&space->items, 64 + (PANEL_ROWS + room) * bytes + room * 16 +
                                                     (s->count + PANEL_ROWS) * sizeof(float));
    r.scoring = buffer_resize(&space->spare, scoring_bytes(joined, 1));
    if (r.status != DIBIT_OK || !tile || !r.scoring) return r.status == DIBIT_OK ? out_of_memory() : r.status;
    tile += -(uintptr_t)tile % 64;
    uint8_t *values = tile + PANEL_ROWS * bytes;
    leaf_side members = {.points = (const tile_point **)(values + room * bytes)};
    members.cutoffs = (float *)(members.points + room);
    r.members = (uint32_t *)(members.cutoffs + room);
    r.cutoffs = (float *)(r.members + room);
    for (size_t i = 0; i < s->count; i++) {
#pragma omp atomic read
        r.cutoffs[i] = s->cutoffs[i];
    }
    if (!codes) {
        scan_narrow_run(&r);
        return r.status;
    }
    for (uint32_t i = 0; i < room; i++) {
        members.cutoffs[i] = -INFINITY;
        if (i >= run.count || !is_joined(s->members, run.place + i)) continue;
        bounding_point(joined, codes + i * code_bytes(joined), (tile_point *)(values + i * bytes));
        r.members[members.count] = i;
        members.points[members.count++] = (const tile_point *)(values + i * bytes);
    }
    join_leaf(&(leaf_join){joined->stride, tile, read_hits, &r}, &(leaf_side){s->points, r.cutoffs, s->count},
              &members);
    return r.status;
}

static dibit_status start_scan(sample_scan *s)
{
    const join_space *space = s->members->space;
    const size_t width = whole_row_bytes(space, s->side), count = s->sample->size / width;
    uint8_t *values = pool_take(&s->memory, count, point_bytes(space->stride));
    s->points = pool_take(&s->memory, count, sizeof(tile_point *));
    s->cutoffs = pool_take(&s->memory, count, sizeof *s->cutoffs);
    s->locks = pool_take(&s->memory, count, sizeof *s->locks);
    s->places = is_narrow(space) ? pool_take(&s->memory, count, sizeof *s->places) : NULL;
    dibit_status status = pool_status(&s->memory);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++, values += point_bytes(space->stride)) {
        if (i % PANEL_ROWS == 0)
            status = make_codes(space, s->side, s->sample->data + i * width, min_size(PANEL_ROWS, count - i),
                                s->members->spaces);
        if (status != DIBIT_OK) break;
        bounding_point(space, s->members->spaces->codes.data + i % PANEL_ROWS * code_bytes(space),
                       (tile_point *)values);
        if (s->places) place_narrow_row(space, s->side, s->sample->data + i * width, s->places[i]);
        s->points[i] = (const tile_point *)values;
        s->cutoffs[i] = tile_cutoff(space->metric, s->limit);
        omp_init_lock(&s->locks[s->count++]);
    }
    return status;
}

dibit_status scan_members(sample_scan *s)
{
    dibit_status status = agree(s->members->job->team, start_scan(s));
    if (status == DIBIT_OK) status = visit_rows_scattered(s->members, scan_run, s);
    for (size_t i = 0; i < s->count; i++) omp_destroy_lock(&s->locks[i]);
    pool_free(&s->memory);
    return status;
}
