#include "tuning/live.h"

#include "tuning/cost.h"

enum { CHECKED_AT_ONCE = 8, FEWEST_TO_JUDGE = 3, MOST_RECENT = 64, LEAST_GAP = 128, MOST_GAP = 1 << 16 };

/* One exact query takes about twice what its share of a large batch would, and checks may take a tenth of the
 * time. */
#define GAP_FOR_A_COST 20
#define LEAST_RAISE 1.3

/* The first queries are all checked, and then fewer and fewer. */
static uint64_t next_gap(const searcher *s, const live_check *l, uint64_t checks)
{
    const double steady =
        GAP_FOR_A_COST * exact_cost(s->shard) / scan_cost(s->shard, &l->plan, l->plan.probes, l->plan.depth);
    return min_size(1 + checks * checks / 32, clamp_size((uint64_t)steady, LEAST_GAP, MOST_GAP));
}

/* An exact search holds up the answer that waits for it, and takes hardly longer for several queries than for
 * one. So after the first few checks, drawn queries are gathered until there are this many. */
static uint64_t batch_size(const live_check *l)
{
    return clamp_size(l->checks / CHECKED_AT_ONCE, 1, CHECKED_AT_ONCE);
}

/* This rank's queries have the numbers from `first`, and all ranks' end at `end`. */
static dibit_status draw_checks(searcher *s, const query_rows *queries, uint64_t first, uint64_t end,
                                live_check *l)
{
    recall_sample *drawn = &l->drawn;
    drawn->rows.shape = queries->rows->shape;
    drawn->labels.shape = (row_shape){DIBIT_UINT64, 1};
    while (l->drawn_count < CHECKED_AT_ONCE && l->next_check < end) {
        if (l->next_check - first < queries->count) {
            rows_append_from(&drawn->rows, queries->rows, queries->first + (l->next_check - first), 1);
            rows_append(&drawn->labels, &(uint64_t){query_label(queries, l->next_check - first)},
                        sizeof(uint64_t));
            buffer_append(&drawn->ids, &l->next_check, sizeof l->next_check);
        }
        l->next_check += next_gap(s, l, l->checks + l->drawn_count++);
    }
    return agree(s->team, drawn->ids.failed || drawn->labels.data.failed ? out_of_memory()
                                                                         : rows_status(&drawn->rows));
}

static dibit_status raise_effort(job *j, searcher *s, const search_goal *goal, live_check *l)
{
    search_plan needed = l->outline, *plan = &l->plan;
    bool reached;
    const dibit_status status = tune_plan(j, s, &l->sample, l->target, true, &needed, &reached);
    if (status != DIBIT_OK) return status;
    plan->exact = needed.exact || !reached;
    plan->probes = (uint32_t)fmin(fmax(ceil(LEAST_RAISE * plan->probes), needed.probes),
                                  most_plan_probes(s->shard->model, plan));
    plan->probe_radius = fmaxf((float)LEAST_RAISE * plan->probe_radius, needed.probe_radius);
    plan->error_margin = fmaxf(plan->error_margin, needed.error_margin);
    if (goal->top) set_depth(goal->top, (uint32_t)fmax(ceil(LEAST_RAISE * plan->depth), needed.depth), plan);
    job_say(j, DIBIT_EVENT_NOTE, "%llu checked queries got a recall of %.2f, so the effort is raised%s",
            (unsigned long long)l->sample.size, l->recent.recall, plan->exact ? ", to an exact search" : "");
    l->measure = l->recent = (recall_measure){0};
    l->checks = 0;
    sample_free(&l->sample);
    return DIBIT_OK;
}

static dibit_status judge_checks(job *j, searcher *s, const recall_sample *drawn, live_check *l)
{
    recall_measure measure;
    dibit_status status = measure_recall(s, drawn, &l->plan, &measure);
    if (l->sample.size >= MOST_RECENT) {
        sample_free(&l->sample);
        l->recent = (recall_measure){0};
    }
    if (status == DIBIT_OK) status = sample_extend(s->team, &l->sample, drawn);
    if (status != DIBIT_OK) return status;
    measure_add(&l->measure, &measure);
    measure_add(&l->recent, &measure);
    const bool falls_short = l->recent.sums.answered >= FEWEST_TO_JUDGE && l->recent.high < l->target - 0.01;
    return falls_short ? raise_effort(j, s, &drawn->goal, l) : DIBIT_OK;
}

dibit_status check_live(job *j, searcher *s, const search_goal *goal, const query_rows *queries,
                        live_check *l)
{
    uint64_t first = queries->count;
    const uint64_t end = l->seen + team_sum(s->team, queries->count);
    if (l->next_check < end) team_sum_below(s->team, &first, 1);
    dibit_status status = DIBIT_OK;
    while (l->next_check < end && !l->plan.exact && status == DIBIT_OK) {
        status = draw_checks(s, queries, l->seen + first, end, l);
        if (status == DIBIT_OK && l->drawn_count < batch_size(l)) break;
        l->drawn.goal = *goal;
        l->checks += l->drawn_count;
        if (status == DIBIT_OK) status = sample_search(s, &l->drawn);
        if (status == DIBIT_OK) status = judge_checks(j, s, &l->drawn, l);
        sample_free(&l->drawn);
        l->drawn_count = 0;
    }
    l->seen = end;
    return status;
}

void live_check_free(live_check *l)
{
    sample_free(&l->sample);
    sample_free(&l->drawn);
}
