/* Duplicate groups from a threshold self-join. For connected ones its links go into a forest, whose roots are
 * then written. Direct ones are settled and written round by round. */
#include <inttypes.h>
#include <unistd.h>

#include "api/stages/joiner.h"
#include "base/options.h"
#include "data/compatible.h"
#include "data/views.h"
#include "dedup/by_priority.h"
#include "dedup/dedup_direct.h"
#include "dedup/dedup_forest.h"
#include "dedup/group_output.h"

/* What a checkpoint's counters hold. */
enum { NEXT_ROW, GENERATION, CHECKSUM };

/* The dropped rows that show whether connected groups are chains. */
#define CHAIN_SAMPLE 2000.0

typedef struct {
    job job;
    dibit_data *data;
    data_views views;
    sorted_rows sorted;
    dibit_data joined; /* it owns nothing */
    checkpoint checkpoint;
    joiner *joiner;
    output *output;
    group_output groups;
    forest forest;
    uint64_t next; /* the first row whose links are not in the forest */
} dedup;

/* The rows that are joined are a copy of the view, so that they can be put in order of priority later. */
static dibit_status open_parts(dedup *d, join_kind kind, uint64_t reserved)
{
    job *j = &d->job;
    const bool sorts = d->data->priorities.column.count, scored = kind == JOIN_CLAIMS || j->options.scores;
    const uint64_t memory = clamp_size(job_budget(j) / 16, MIB, 256 * MIB),
                   held = sorts ? job_budget(j) / 8 : 0;
    if (!d->data->vectors.count && (sorts || (j->options.scores && kind == JOIN_LINKS)))
        return fail("%s needs vectors, but the index was built with --vectors none",
                    sorts ? "--priority" : "--scores");
    output_shape shape = {0};
    dibit_status status =
        joiner_open(j, kind, &d->joined, &d->joined, reserved + memory + held, &d->joiner, &shape);
    shape.views = &d->views;
    shape.results = group_shape(shape.results, scored);
    if (status == DIBIT_OK) status = output_open(j, &shape, NULL, &d->output);
    if (status == DIBIT_OK && sorts) status = sort_by_priority(j, d->views.rows, held, &d->sorted);
    if (status != DIBIT_OK) return status;
    if (sorts) d->joined.vectors = d->sorted.columns[SORTED_VECTORS];
    if (sorts) d->joined.records = d->sorted.columns[SORTED_RECORDS];
    d->groups = (group_output){.job = j,
                               .output = d->output,
                               .row_count = d->joined.row_count,
                               .memory = memory,
                               .ids = sorts ? &d->sorted.columns[SORTED_IDS] : NULL,
                               .vectors = &d->joined.vectors,
                               .metric = shape.results.metric,
                               .limit = joiner_limit(d->joiner)};
    return groups_open(&d->groups);
}

/* Two names take turns, so the file that the checkpoint speaks of is never the one being written. */
static dibit_status forest_path(const dedup *d, uint64_t generation, char path[PATH_BYTES])
{
    return make_path(path, "%s/groups-%" PRIu64, d->checkpoint.work, generation % 2);
}

static dibit_status resume(dedup *d)
{
    const uint64_t *saved = d->checkpoint.state.counters;
    if (!d->checkpoint.resumed || !saved[NEXT_ROW]) return DIBIT_OK;
    char path[PATH_BYTES];
    dibit_status status = forest_path(d, saved[GENERATION], path);
    if (status == DIBIT_OK) status = forest_load(&d->forest, path, saved[CHECKSUM]);
    if (status != DIBIT_OK) return status;
    d->next = d->job.report.resumed_rows = saved[NEXT_ROW];
    job_say(&d->job, DIBIT_EVENT_NOTE,
            "resuming from the checkpoint: skipping %" PRIu64 " of %" PRIu64 " rows already searched",
            d->next, d->joined.row_count);
    return DIBIT_OK;
}

static dibit_status save(dedup *d)
{
    const uint64_t before = d->checkpoint.state.counters[GENERATION];
    checkpoint_state state = {.counters = {[NEXT_ROW] = d->next, [GENERATION] = before + 1}};
    char path[PATH_BYTES];
    dibit_status status = forest_path(d, before + 1, path);
    if (status == DIBIT_OK) status = forest_settle(&d->forest);
    if (status == DIBIT_OK) status = forest_save(&d->forest, path, &state.counters[CHECKSUM]);
    if (status == DIBIT_OK) status = checkpoint_save(&d->checkpoint, &state);
    if (status == DIBIT_OK && d->job.team->rank == 0 && forest_path(d, before, path) == DIBIT_OK)
        unlink(path);
    return status;
}

/* Buckets keep their own progress, and handing their links to the forest is too quick to be worth saving. */
static dibit_status save_if_due(void *context)
{
    dedup *d = context;
    dibit_status stop;
    if (!checkpoint_due(&d->checkpoint, &stop)) return stop;
    dibit_status status = joiner_has_all(d->joiner) ? joiner_save(d->joiner) : save(d);
    if (status == DIBIT_OK && joiner_has_all(d->joiner))
        status = checkpoint_save(&d->checkpoint, &(checkpoint_state){0});
    return status == DIBIT_OK ? stop : status;
}

static dibit_status find_links(dedup *d)
{
    const uint64_t rows = d->joined.row_count;
    dibit_status status = joiner_prepare(d->joiner, &d->checkpoint, save_if_due, d);
    if (status == DIBIT_OK && !joiner_has_all(d->joiner)) status = resume(d);
    while (status == DIBIT_OK && d->next < rows) {
        const dibit_results *links;
        status = joiner_round(d->joiner, &d->next, &links);
        if (status == DIBIT_OK) status = forest_link(&d->forest, links);
        if (status == DIBIT_OK) job_progress(&d->job, d->next, rows);
        if (status == DIBIT_OK && d->next < rows) status = save_if_due(d);
    }
    return status;
}

static dibit_status write_roots(dedup *d)
{
    job *j = &d->job;
    job_phase(j, "group");
    dibit_status status = forest_settle(&d->forest);
    const uint64_t dropped = forest_dropped(&d->forest);
    if (d->data->vectors.count)
        d->groups.scored_share = j->options.scores ? 1 : CHAIN_SAMPLE / fmax((double)dropped, 1);
    for (uint64_t next = 0; status == DIBIT_OK && next < d->joined.row_count;) {
        dibit_results roots;
        status = forest_roots(&d->forest, &next, &roots);
        if (status == DIBIT_OK) joiner_see_groups(d->joiner, &roots);
        if (status == DIBIT_OK) status = groups_write(&d->groups, &roots);
        job_progress(j, next, d->joined.row_count);
    }
    if (status == DIBIT_OK) joiner_see_groups(d->joiner, NULL);
    return status;
}

static dibit_status group_connected(dedup *d)
{
    job *j = &d->job;
    const size_t batch = clamp_size(job_budget(j) / (8 * KIB), 4 * KIB, 64 * KIB);
    dibit_status status = open_parts(d, JOIN_LINKS, forest_memory(d->joined.row_count, j->team->size, batch));
    if (status == DIBIT_OK) status = forest_open(j->team, d->joined.row_count, batch, &d->forest);
    if (status == DIBIT_OK) status = find_links(d);
    if (status == DIBIT_OK) status = write_roots(d);
    forest_close(&d->forest);
    return status;
}

static dibit_status write_direct_round(dedup *d, direct_groups *direct)
{
    const uint64_t first = d->next;
    const dibit_results *pairs;
    dibit_results groups = {0};
    dibit_status status = joiner_round(d->joiner, &d->next, &pairs);
    if (status == DIBIT_OK) status = direct_round(direct, first, d->next, pairs, &groups);
    if (status == DIBIT_OK) status = groups_write(&d->groups, &groups);
    job_progress(&d->job, d->next, d->joined.row_count);
    return status == DIBIT_OK && d->next < d->joined.row_count ? job_check_stop(&d->job) : status;
}

/* A checkpoint keeps what the buckets have found, and no more. */
static dibit_status group_directly(dedup *d)
{
    team *t = d->job.team;
    const uint64_t rows = d->joined.row_count;
    direct_groups direct = {0};
    dibit_status status = open_parts(d, JOIN_CLAIMS, direct_memory(rows, t->size));
    if (status == DIBIT_OK) status = direct_open(t, d->groups.metric, rows, &direct);
    if (status == DIBIT_OK) status = joiner_prepare(d->joiner, &d->checkpoint, save_if_due, d);
    while (status == DIBIT_OK && d->next < rows) status = write_direct_round(d, &direct);
    direct_close(&direct);
    return status;
}

static dibit_status run(dedup *d)
{
    job *j = &d->job;
    const bool direct = j->options.groups == DIBIT_GROUPS_DIRECT;
    dibit_status status =
        checkpoint_open(j, direct ? "dedup --groups direct" : "dedup", identity_of(&d->joined),
                        identity_of(NULL), j->options.output, &d->checkpoint);
    if (status == DIBIT_OK) status = direct ? group_directly(d) : group_connected(d);
    if (status == DIBIT_OK) status = groups_finish(&d->groups);
    dibit_group *largest = j->report.largest_groups;
    for (size_t i = 0; i < sizeof j->report.largest_groups / sizeof *largest && largest[i].rows; i++)
        largest[i].id = own_id(d->views.of_rows, largest[i].id);
    groups_close(&d->groups);
    joiner_close(d->joiner);
    status = output_close(d->output, status);
    sorted_rows_free(&d->sorted);
    return checkpoint_close(&d->checkpoint, status);
}

dibit_status dibit_dedup(dibit_data *data, const dibit_options *options, dibit_report *report)
{
    if (!data) return fail_usage("dibit_dedup was given no data");
    dedup d = {.data = data};
    dibit_status status = job_start(&d.job, &data->team, options);
    settle_metric(&d.job.options, data, data);
    if (status == DIBIT_OK) status = check_dedup_threshold(&d.job.options);
    if (status == DIBIT_OK) status = views_open(&d.job, data, data, VIEW_TO_SEARCH, &d.views);
    if (status == DIBIT_OK) d.joined = *d.views.rows;
    if (status == DIBIT_OK) status = run(&d);
    views_close(&d.views);
    return job_finish(&d.job, status, report);
}
