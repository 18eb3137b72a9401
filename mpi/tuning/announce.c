/* Telling of a quadratic search before it starts. */
#include "tuning/calibrate.h"

enum { TIMED_QUERIES = 1024, FEWEST_QUERIES = 16 * TIMED_QUERIES };

#define FEWEST_PAIRS 1e9
/* A longer wait than this is a warning, which -q keeps. */
#define NOTED_SECONDS 10

static dibit_status pass_over(void *context, const round_result *found, size_t done)
{
    (void)context, (void)found, (void)done;
    return DIBIT_OK;
}

dibit_status announce_exact(job *j, searcher *s, const search_goal *goal, const query_source *source)
{
    column *queries = source->rows;
    if (queries->count < FEWEST_QUERIES || (double)queries->count * (double)s->shard->rows < FEWEST_PAIRS)
        return DIBIT_OK;
    const turn own = team_turn(j->team, 0, TIMED_QUERIES, TIMED_QUERIES);
    uint64_t ids[TIMED_QUERIES];
    for (uint64_t i = own.first; i < own.end; i++)
        ids[i - own.first] = sample_id(j->options.seed, STREAM_WORK_SAMPLE, queries->count, TIMED_QUERIES, i);
    row_block rows = {0}, labels = {0};
    dibit_status status = column_gather(queries, ids, own.end - own.first, &rows);
    if (status == DIBIT_OK && goal->match)
        status = column_gather(source->labels, ids, own.end - own.first, &labels);
    const double start = MPI_Wtime();
    if (status == DIBIT_OK)
        status = search_all(
            s, goal, &(search_plan){.exact = true, .refine = true},
            &(query_rows){
                .rows = &rows, .count = rows.count, .ids = ids, .labels = (const uint64_t *)labels.data.data},
            pass_over, NULL);
    const double seconds = (MPI_Wtime() - start) * (double)queries->count / TIMED_QUERIES,
                 unit = seconds < 120    ? 1
                        : seconds < 7200 ? 60
                                         : 3600;
    if (status == DIBIT_OK)
        job_say(j, seconds > NOTED_SECONDS ? DIBIT_EVENT_WARNING : DIBIT_EVENT_NOTE,
                "no quicker search reaches the recall on these rows, so each of %llu is compared with all "
                "%llu: that takes about %.0f %s; a lower --recall or --probes may avoid it",
                (unsigned long long)queries->count, (unsigned long long)s->shard->rows, ceil(seconds / unit),
                unit == 1    ? "s"
                : unit == 60 ? "minutes"
                             : "hours");
    rows_free(&rows);
    rows_free(&labels);
    return status;
}
