#include "dedup/group_output.h"

#include "base/order.h"
#include "search/exact_row.h"
#include "tables/partition.h"

enum { LARGEST_GROUPS = sizeof((dibit_report){0}).largest_groups / sizeof(dibit_group) };

dibit_status groups_open(group_output *g)
{
    const char *scratch = g->job->options.scratch;
    const uint64_t memory = g->memory / (g->ids ? 3 : 2);
    dibit_status status = sorter_open(&g->sizes, g->job->team, g->row_count, 0, scratch, memory);
    if (status == DIBIT_OK && g->ids)
        status = sorter_open(&g->restored, g->job->team, g->row_count, g->row_count * sizeof(double), scratch,
                             memory);
    return status;
}

/* g->wanted has pairs of a dropped row and its kept one, and g->rows their vectors. */
static dibit_status score_wanted(group_output *g, uint64_t first)
{
    const row_shape shape = exact_shape(g->vectors->shape);
    const row_block *rows = rows_as(&g->rows, shape, &g->converted);
    for (size_t i = 0; rows && i < rows->count; i += 2) {
        g->exact.size = 0;
        exact_row_append(&g->exact, rows, i, 0);
        const size_t second = g->exact.size;
        if (!exact_row_append(&g->exact, rows, i + 1, 0)) return out_of_memory();
        const float key =
            exact_key(&(exact_scoring){g->metric, shape, shape}, (const exact_row *)g->exact.data,
                      (const exact_row *)(g->exact.data + second), INFINITY, NULL);
        ((float *)g->scores.data)[((const uint64_t *)g->wanted.data)[i] - first] = key_score(g->metric, key);
        g->scored++;
        g->missing += !(key <= g->limit);
    }
    return rows ? DIBIT_OK : out_of_memory();
}

static dibit_status score_groups(group_output *g, dibit_results *groups)
{
    team *t = g->job->team;
    const size_t most = rows_fitting(g->memory / 32, column_row_bytes(g->vectors),
                                     shape_width(exact_shape(g->vectors->shape)));
    float *scores = buffer_resize(&g->scores, groups->query_count * sizeof *scores);
    dibit_status status = agree(t, buffer_status(&g->scores));
    for (size_t next = 0; status == DIBIT_OK && team_max(t, next < groups->query_count);) {
        for (g->wanted.size = 0; next < groups->query_count && g->wanted.size < 2 * most * sizeof(uint64_t);
             next++) {
            const uint64_t pair[2] = {groups->first_query + next, groups->ids[next]};
            scores[next] = NAN;
            if (pair[0] != pair[1] && row_chance(pair[0], g->job->options.seed) < g->scored_share)
                buffer_append(&g->wanted, pair, sizeof pair);
        }
        status = column_gather(g->vectors, (const uint64_t *)g->wanted.data,
                               g->wanted.size / sizeof(uint64_t), &g->rows);
        if (status == DIBIT_OK)
            status = agree(t, g->wanted.failed ? out_of_memory() : score_wanted(g, groups->first_query));
    }
    groups->scores = scores;
    return status;
}

/* Tells the groups' bins how many of these rows each has dropped. `ids` are the rows' own, or NULL. */
static dibit_status count_sizes(group_output *g, const dibit_results *groups, const uint64_t *ids)
{
    uint64_t *dropped = buffer_resize(&g->wanted, groups->query_count * sizeof *dropped);
    size_t count = 0;
    for (size_t i = 0; dropped && i < groups->query_count; i++)
        if (groups->ids[i] != (ids ? ids[i] : groups->first_query + i)) dropped[count++] = groups->ids[i];
    g->kept += groups->query_count - count;
    if (count) qsort(dropped, count, sizeof *dropped, compare_ids);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && dropped[end] == dropped[first]) end++;
        sorter_add(&g->sizes, (sort_key){dropped[first], end - first}, 0);
    }
    return sorter_send(&g->sizes, buffer_status(&g->wanted));
}

/* An entry has the row and its group as its key, and the score as its body. */
static dibit_status restore_ids(group_output *g, dibit_results groups)
{
    dibit_status status =
        agree(g->job->team, column_read(g->ids, groups.first_query, groups.query_count, &g->own_ids));
    if (status == DIBIT_OK) status = column_gather(g->ids, groups.ids, groups.query_count, &g->rows);
    if (status != DIBIT_OK) return status;
    const uint64_t *ids = (const uint64_t *)g->own_ids.data.data;
    groups.ids = (const uint64_t *)g->rows.data.data;
    for (size_t i = 0; i < groups.query_count; i++) {
        float *score = sorter_add(&g->restored, (sort_key){ids[i], groups.ids[i]}, sizeof *score);
        if (score) *score = groups.scores[i];
    }
    status = sorter_send(&g->restored, DIBIT_OK);
    return status == DIBIT_OK ? count_sizes(g, &groups, ids) : status;
}

dibit_status groups_write(group_output *g, const dibit_results *given)
{
    dibit_results groups = *given;
    dibit_status status = g->scored_share > 0 ? score_groups(g, &groups) : DIBIT_OK;
    if (g->scored_share > 0 && !g->job->options.scores) groups.scores = given->scores;
    if (status != DIBIT_OK || g->ids) return status == DIBIT_OK ? restore_ids(g, groups) : status;
    status = count_sizes(g, &groups, NULL);
    return status == DIBIT_OK ? output_write(g->output, &groups) : status;
}

static dibit_status write_restored(group_output *g, size_t step)
{
    const sort_entry **entries;
    size_t count;
    dibit_status status = sorter_read(&g->restored, step, &entries, &count);
    uint64_t *starts = buffer_resize(&g->starts, (count + 1) * sizeof *starts),
             *ids = buffer_resize(&g->groups, count * sizeof *ids);
    float *scores = buffer_resize(&g->scores, count * sizeof *scores);
    status = agree(g->job->team, starts && ids && scores ? status : out_of_memory());
    if (status != DIBIT_OK) return status;
    for (size_t i = 0; i <= count; i++) starts[i] = i;
    for (size_t i = 0; i < count; i++) {
        ids[i] = entries[i]->key.minor;
        scores[i] = *(const float *)(entries[i] + 1);
    }
    return output_write(
        g->output, &(dibit_results){count ? entries[0]->key.major : 0, count, starts, ids, .scores = scores});
}

static void offer_group(dibit_group *largest, dibit_group group)
{
    for (size_t i = 0; i < LARGEST_GROUPS; i++) {
        const dibit_group held = largest[i];
        if (group.rows < held.rows || (group.rows == held.rows && group.id >= held.id)) continue;
        largest[i] = group;
        group = held;
    }
}

static dibit_status find_largest(group_output *g)
{
    dibit_group own[LARGEST_GROUPS] = {0};
    dibit_status status = DIBIT_OK;
    for (size_t step = 0, count; step < g->sizes.steps && status == DIBIT_OK; step++) {
        const sort_entry **entries;
        status = sorter_read(&g->sizes, step, &entries, &count);
        for (size_t i = 0; i < count;) {
            dibit_group group = {entries[i]->key.major, 1};
            for (; i < count && entries[i]->key.major == group.id; i++) group.rows += entries[i]->key.minor;
            offer_group(own, group);
        }
    }
    status = agree(g->job->team, status);
    if (status == DIBIT_OK) status = team_concatenate(g->job->team, own, sizeof own, &g->groups);
    for (size_t at = 0; at < g->groups.size && status == DIBIT_OK; at += sizeof(dibit_group))
        offer_group(g->job->report.largest_groups, *(const dibit_group *)(g->groups.data + at));
    return status;
}

dibit_status groups_finish(group_output *g)
{
    dibit_report *r = &g->job->report;
    dibit_status status = DIBIT_OK;
    for (size_t step = 0; step < g->restored.steps && status == DIBIT_OK; step++)
        status = write_restored(g, step);
    uint64_t sums[] = {g->kept, g->scored, g->missing};
    team_sum_each(g->job->team, sums, 3);
    r->groups = sums[0];
    if (sums[1]) r->chained_share = (double)sums[2] / (double)sums[1];
    if (status == DIBIT_OK && sums[2])
        job_say(g->job, DIBIT_EVENT_WARNING,
                "the groups are chains: %.*f%% of the %llu dropped rows%s miss the threshold with the row "
                "kept for them; --groups direct drops only rows that meet it",
                r->chained_share < 0.01 ? 2 : 0, 100 * r->chained_share, (unsigned long long)sums[1],
                g->scored_share < 1 ? " that were sampled" : "");
    return status == DIBIT_OK ? find_largest(g) : status;
}

void groups_close(group_output *g)
{
    sorter_close(&g->sizes);
    sorter_close(&g->restored);
    buffer *buffers[] = {&g->wanted, &g->scores, &g->groups, &g->starts, &g->exact};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
    rows_free(&g->rows);
    rows_free(&g->converted);
    rows_free(&g->own_ids);
}
