#include "tuning/join_truth.h"

#include "join/sample_scan.h"

/* Of a row with far more pairs than COUNTED_PAIRS, only a share is looked for. */
enum { LISTED_PAIRS = 32, COUNTED_PAIRS = 256, TRUSTED_HITS = 8 };

typedef struct {
    uint64_t id;
    float weight, share;
    sample_use use;
} drawn_row;

typedef struct {
    join_rows *rows;
    const truth_request *request;
    join_truth *truth;
    home *members, *home; /* the second is of the side that asks */
    buffer drawn;         /* drawn_row, by id */
    buffer sample;        /* whole rows: the usable ones */

    /* For each of those. Under a threshold, the pairs kept are those first in a random order: a
     * neighbour's key is then its place in that order, and its error is its true key. */
    float *shares, *limits;
    uint64_t *pairs;
    uint32_t *held, *added; /* the second since the list was last cut back */
    neighbor *best;         /* [count][room] */
    size_t room;
    pool memory;
} truth_search;

static void draw_row(truth_search *s, uint64_t id, double weight, double share)
{
    const size_t index = s->drawn.size / sizeof(drawn_row);
    const uint32_t parts = s->request->check_every;
    const sample_use use = parts == 1 ? FOR_BOTH : index % parts ? FOR_TUNING : FOR_CHECKING;
    buffer_append(&s->drawn, &(drawn_row){id, (float)weight, (float)share, use}, sizeof(drawn_row));
}

/* Half of a row's chance is the same for all, and half follows its pairs. Its weight makes up for that. */
static void draw_by_degree(truth_search *s, const degree_sample *d)
{
    double rows = 0, pairs = 0;
    for (size_t i = 0; i < d->count; i++) {
        rows += d->degrees[i] != STAYS_HOME;
        pairs += fmaxf(d->degrees[i], 0);
    }
    const double even = fmax(pairs / fmax(rows, 1), 1),
                 scale = (double)s->request->size / fmax(even * rows + pairs, 1);
    double passed = row_chance(0, s->rows->job->options.seed);
    for (size_t i = 0; i < d->count; i++) {
        const double degree = d->degrees[i],
                     chance = rows > (double)s->request->size ? fmin((even + degree) * scale, 1) : 1;
        if (degree == STAYS_HOME || (passed += chance) < 1) continue;
        passed -= 1;
        draw_row(s, d->ids[i], fmin((double)s->request->size / rows, 1) / chance,
                 degree >= TRUSTED_HITS * d->grain ? fmin(COUNTED_PAIRS / degree, 1) : 1);
    }
}

static dibit_status draw_sample(truth_search *s)
{
    const uint64_t size = s->request->size, seed = s->rows->job->options.seed;
    if (s->request->degrees) draw_by_degree(s, s->request->degrees);
    for (uint64_t i = 0; i < size && !s->request->degrees; i++)
        draw_row(s, sample_id(seed, STREAM_RECALL_SAMPLE, s->home->count, size, i), 1, 1);
    return buffer_status(&s->drawn);
}

/* Gives every rank the usable drawn rows. */
static dibit_status share_sample(truth_search *s)
{
    home *h = s->home;
    buffer ids = {0};
    const dibit_status drawing = draw_sample(s);
    for (size_t at = 0; at < s->drawn.size; at += sizeof(drawn_row)) {
        const uint64_t id = ((const drawn_row *)(s->drawn.data + at))->id;
        if (is_home(h, id) && !has_bit(h->left_out, home_place(h, id)) &&
            !(s->request->skips_surplus && has_bit(h->surplus, home_place(h, id))))
            buffer_append(&ids, &id, sizeof id);
    }
    dibit_status status = agree(h->job->team, drawing == DIBIT_OK ? buffer_status(&ids) : drawing);
    if (status == DIBIT_OK)
        status = share_home_rows(h, (const uint64_t *)ids.data, ids.size / sizeof(uint64_t), &s->sample);
    buffer_free(&ids);
    return status;
}

static dibit_status allocate_truth(join_truth *truth, uint32_t top, size_t count, size_t width)
{
    join_truth_free(truth);
    *truth = (join_truth){.top = top, .count = count, .width = width};
    truth->ids = pool_take(&truth->memory, count, sizeof *truth->ids);
    truth->rows = pool_take(&truth->memory, count, sizeof *truth->rows);
    truth->neighbors = pool_take(&truth->memory, count * width, sizeof *truth->neighbors);
    return pool_status(&truth->memory);
}

static dibit_status start_search(truth_search *s)
{
    const uint32_t top = s->request->top;
    const size_t width = whole_row_bytes(s->home->space, s->home->side), count = s->sample.size / width;
    dibit_status status = allocate_truth(s->truth, top, count, top ? top + MOST_TIES : LISTED_PAIRS);
    s->room = s->truth->width + s->truth->width / 4 + 2;
    s->shares = pool_take(&s->memory, count, sizeof *s->shares);
    s->limits = pool_take(&s->memory, count, sizeof *s->limits);
    s->pairs = pool_take(&s->memory, count, sizeof *s->pairs);
    s->held = pool_take(&s->memory, count, sizeof *s->held);
    s->added = pool_take(&s->memory, count, sizeof *s->added);
    s->best = pool_take(&s->memory, count * s->room, sizeof *s->best);
    if (status != DIBIT_OK || s->memory.failed) return out_of_memory();
    const drawn_row *drawn = (const drawn_row *)s->drawn.data;
    for (size_t i = 0; i < count; i++) {
        s->truth->ids[i] = ((const exact_row *)(s->sample.data + i * width))->id;
        while (drawn->id != s->truth->ids[i]) drawn++;
        s->truth->rows[i] = (true_row){.use = drawn->use, .weight = drawn->weight};
        s->shares[i] = drawn->share;
        s->limits[i] = s->request->limit;
    }
    return DIBIT_OK;
}

static void cut_back(truth_search *s, size_t index)
{
    const uint32_t top = s->truth->top;
    neighbor *best = s->best + index * s->room;
    size_t held = neighbors_keep_best(best, s->held[index], s->truth->width);
    if (top && held >= top) s->limits[index] = best[top - 1].key;
    while (top && held && best[held - 1].key > s->limits[index]) held--;
    s->held[index] = (uint32_t)held;
    s->added[index] = 0;
}

static void keep(truth_search *s, size_t index, const neighbor *n)
{
    s->best[index * s->room + s->held[index]++] = *n;
    if (s->held[index] == s->room || (s->truth->top && ++s->added[index] > s->truth->top / 3 + 2))
        cut_back(s, index);
}

static void read_pair(sample_scan *scan, size_t index, scanned_member *member)
{
    truth_search *s = scan->context;
    const uint64_t own = s->truth->ids[index];
    const float chance = s->truth->top ? 0 : row_chance(member->id, own);
    if (chance >= s->shares[index] || (s->home->side == MEMBERS && own == member->id)) return;
    const neighbor n = scan_score(scan, index, member, s->limits[index]);
    if (!(n.key <= s->limits[index])) return;
    s->pairs[index]++;
    keep(s, index, s->truth->top ? &n : &(neighbor){n.id, chance, n.key});
    scan_lower_limit(scan, index, s->limits[index]);
}

typedef struct {
    uint64_t index;
    neighbor neighbor;
} sampled_pair;

static dibit_status merge_pairs(void *context, const void *records, size_t count)
{
    for (const sampled_pair *pair = records; count--; pair++) keep(context, pair->index, &pair->neighbor);
    return DIBIT_OK;
}

/* Each rank merges all ranks' lists for a share of the sample, and passes those round. */
static dibit_status merge_lists(truth_search *s)
{
    team *t = s->rows->job->team;
    join_truth *truth = s->truth;
    const turn own = team_turn(t, 0, truth->count, truth->count);
    exchange transfer;
    dibit_status status = exchange_open(t, &transfer);
    for (uint64_t rank = 0, index = 0; status == DIBIT_OK && rank < (uint64_t)t->size; rank++) {
        for (; index < share_start(truth->count, rank + 1, (uint64_t)t->size); s->held[index++] = 0) {
            cut_back(s, index);
            for (size_t i = 0; i < s->held[index]; i++)
                buffer_append(&transfer.out[rank], &(sampled_pair){index, s->best[index * s->room + i]},
                              sizeof(sampled_pair));
        }
    }
    if (status == DIBIT_OK)
        exchange_stream(&transfer, &(record_stream){sizeof(sampled_pair), MIB, 0, merge_pairs, s}, &status);
    exchange_close(&transfer);
    if (status != DIBIT_OK) return status;
    for (size_t index = own.first; index < own.end; index++) {
        cut_back(s, index);
        memcpy(truth->neighbors + index * truth->width, s->best + index * s->room,
               s->held[index] * sizeof(neighbor));
        for (size_t i = s->held[index]; i < truth->width; i++)
            truth->neighbors[index * truth->width + i].id = NO_ROW;
    }
    const size_t list_bytes = truth->width * sizeof(neighbor);
    status = team_concatenate(t, truth->neighbors + own.first * truth->width,
                              (own.end - own.first) * list_bytes, &s->sample);
    if (status == DIBIT_OK && s->sample.size) memcpy(truth->neighbors, s->sample.data, s->sample.size);
    team_sum_each(t, s->pairs, truth->count);
    for (size_t index = 0; index < truth->count; index++) {
        true_row *row = &truth->rows[index];
        neighbor *list = truth->neighbors + index * truth->width;
        row->listed = (uint32_t)min_size(s->pairs[index], truth->top ? truth->top : truth->width);
        while (row->listed + row->tied < truth->width && list[row->listed + row->tied].id != NO_ROW)
            row->tied++;
        row->pairs = truth->top ? row->listed : (uint64_t)rint((double)s->pairs[index] / s->shares[index]);
        row->worst = truth->top && row->listed == truth->top ? list[row->listed - 1].key : s->request->limit;
        for (size_t i = 0; i < row->listed && !truth->top; i++)
            list[i] = (neighbor){list[i].id, list[i].error, 0};
    }
    return status;
}

dibit_status find_truth(join_rows *rows, const truth_request *request, join_truth *truth)
{
    team *t = rows->job->team;
    home exact[SIDES] = {0}, *homes = request->space ? exact : rows->homes;
    truth_search s = {rows, request, truth, homes, .home = homes + asking_side(&rows->shape)};
    dibit_status status = DIBIT_OK;
    for (join_side side = 0; request->space && side < side_count(rows) && status == DIBIT_OK; side++)
        status = home_open_like(&exact[side], &rows->homes[side], request->space,
                                &(row_supply){.rows = request->vectors[side]});
    if (status == DIBIT_OK) status = share_sample(&s);
    if (status == DIBIT_OK) status = agree(t, start_search(&s));
    if (status == DIBIT_OK)
        status = scan_members(
            &(sample_scan){s.members, s.home->side, &s.sample, request->limit, read_pair, .context = &s});
    for (join_side side = 0; side < SIDES; side++) home_close(&exact[side]);
    if (status == DIBIT_OK) status = merge_lists(&s);
    buffer_free(&s.sample);
    buffer_free(&s.drawn);
    pool_free(&s.memory);
    return status;
}

dibit_status adopt_truth(const truth_sample *stored, const truth_request *request, join_truth *truth)
{
    const uint32_t top = (uint32_t)min_size(request->top, TRUTH_DEPTH);
    dibit_status status = allocate_truth(truth, top, stored->rows.count, top ? top : TRUTH_DEPTH);
    for (size_t i = 0; i < truth->count && status == DIBIT_OK; i++) {
        const neighbor *list = (const neighbor *)stored->neighbors.data + i * TRUTH_DEPTH;
        uint32_t listed = 0;
        while (listed < truth->width && list[listed].id != NO_ROW && list[listed].key <= request->limit)
            listed++;
        memcpy(truth->neighbors + i * truth->width, list, listed * sizeof *list);
        truth->ids[i] = ((const uint64_t *)stored->ids.data)[i];
        truth->rows[i] = (true_row){listed,
                                    listed,
                                    0,
                                    request->check_every == 1 ? FOR_BOTH
                                    : i % 2                   ? FOR_TUNING
                                                              : FOR_CHECKING,
                                    top && listed == top ? list[top - 1].key : request->limit,
                                    1};
    }
    return status;
}

void join_truth_free(join_truth *truth)
{
    pool_free(&truth->memory);
    *truth = (join_truth){0};
}
