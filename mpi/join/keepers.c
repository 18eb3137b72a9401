#include "join/keepers.h"

#include "base/order.h"
#include "base/parallel.h"
#include "join/sample_scan.h"

enum { MOST_SEEDS = 128, MOST_PASSES = 12, LEAST_DEGREE = 1000, LEAST_HITS = 4, PAIRS_WORTH_A_PASS = 30 };

/* From a row of a large cluster, the search goes to its earliest match, and on until there is none. */
typedef struct {
    uint64_t id, at;
    bool is_sure; /* `at` is kept */
    bool is_settled;
    float pairs; /* that it stands for, for each row of the join */
} seed;

typedef struct {
    join_rows *rows;
    found_store *found;
    seed seeds[MOST_SEEDS];
    size_t seed_count;

    /* Of the pass under way: the rows that the seeds are at. */
    uint64_t ids[MOST_SEEDS], earliest[MOST_SEEDS];
    bool is_sure[MOST_SEEDS];
    size_t count;
    uint64_t *dropped; /* like the home's surplus, which takes them after the pass */
    failure failed;
} keeper_search;

static bool is_heavy(const degree_sample *d, size_t i)
{
    return d->degrees[i] >= fmaxf(LEAST_DEGREE, LEAST_HITS * d->grain);
}

static void choose_seeds(keeper_search *k, const degree_sample *d)
{
    size_t heavy = 0;
    for (size_t i = 0; i < d->count; i++) heavy += is_heavy(d, i);
    const size_t step = divide_up(heavy, MOST_SEEDS);
    for (size_t i = 0, seen = 0; i < d->count; i++)
        if (is_heavy(d, i) && seen++ % step == 0)
            k->seeds[k->seed_count++] =
                (seed){d->ids[i], d->ids[i], .pairs = d->degrees[i] / 2 * (float)step / (float)d->count};
}

/* Returns whether the open seeds are worth a pass. */
static bool list_rows(keeper_search *k)
{
    double pairs = 0;
    k->count = 0;
    for (const seed *s = k->seeds; s < k->seeds + k->seed_count; s++) {
        if (s->is_settled) continue;
        k->ids[k->count++] = s->at;
        pairs += s->pairs;
    }
    k->count = sort_distinct(k->ids, k->count);
    memset(k->is_sure, 0, sizeof k->is_sure);
    memcpy(k->earliest, k->ids, sizeof k->ids);
    for (const seed *s = k->seeds; s < k->seeds + k->seed_count; s++)
        if (!s->is_settled) k->is_sure[ids_below(k->ids, k->count, s->at)] |= s->is_sure;
    return pairs >= PAIRS_WORTH_A_PASS;
}

static void read_match(sample_scan *scan, size_t index, scanned_member *member)
{
    keeper_search *k = scan->context;
    const uint64_t id = member->id;
    if (k->is_sure[index] ? id <= k->ids[index] : id >= k->earliest[index]) return;
    const neighbor scored = scan_score(scan, index, member, scan->limit);
    if (!(scored.key <= scan->limit)) return;
    if (!k->is_sure[index]) {
        k->earliest[index] = id;
        return;
    }
    const size_t place = home_place(scan->members, id);
#pragma omp atomic
    k->dropped[place / 64] |= (uint64_t)1 << place % 64;
    const found_pair pair = make_pair(k->ids[index], &scored);
    failure_note(&k->failed, index, found_add(k->found, &pair, 1));
}

static uint64_t is_dropped_here(const home *h, uint64_t id)
{
    return is_home(h, id) && has_bit(h->surplus, home_place(h, id));
}

/* A seed whose way leads to a dropped row starts again. */
static void advance_seeds(keeper_search *k)
{
    const home *h = &k->rows->homes[MEMBERS];
    uint64_t dropped[MOST_SEEDS][2] = {0};
    team_min_each(h->job->team, k->earliest, k->count);
    for (size_t i = 0; i < k->seed_count; i++) {
        seed *s = &k->seeds[i];
        if (s->is_settled) continue;
        const size_t index = ids_below(k->ids, k->count, s->at);
        s->is_settled = k->is_sure[index] && s->at == s->id;
        s->is_sure = !k->is_sure[index] && k->earliest[index] == s->at;
        s->at = k->is_sure[index] ? s->id : k->earliest[index];
        dropped[i][0] = is_dropped_here(h, s->id);
        dropped[i][1] = is_dropped_here(h, s->at);
    }
    team_sum_each(h->job->team, dropped[0], 2 * k->seed_count);
    for (size_t i = 0; i < k->seed_count; i++) {
        k->seeds[i].is_settled |= dropped[i][0] != 0;
        if (dropped[i][1]) k->seeds[i].at = k->seeds[i].id;
    }
}

dibit_status drop_for_keepers(join_rows *rows, const degree_sample *degrees, float limit, found_store *found,
                              bool *any)
{
    home *h = &rows->homes[MEMBERS];
    keeper_search k = {.rows = rows, .found = found};
    buffer sample = {0};
    pool memory = {0};
    choose_seeds(&k, degrees);
    if (!(*any = list_rows(&k))) return DIBIT_OK;
    k.dropped = pool_take(&memory, divide_up(h->own, 64), sizeof *k.dropped);
    dibit_status status = agree(h->job->team, pool_status(&memory));
    for (int pass = 0; pass < MOST_PASSES && status == DIBIT_OK && list_rows(&k); pass++) {
        status = share_home_rows(h, k.ids, k.count, &sample);
        if (status == DIBIT_OK)
            status = scan_members(&(sample_scan){h, MEMBERS, &sample, limit, read_match, .context = &k});
        if (status == DIBIT_OK) status = found_deliver(found, failure_status(&k.failed));
        for (size_t i = 0; i < divide_up(h->own, 64); i++) h->surplus[i] |= k.dropped[i];
        if (status == DIBIT_OK) advance_seeds(&k);
    }
    buffer_free(&sample);
    pool_free(&memory);
    return status;
}
