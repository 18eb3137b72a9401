#include "api/stages/bucket_report.h"

#include "api/stages/bucket_plan.h"
#include "base/options.h"
#include "tuning/calibrate.h"

void report_join_recall(bucket_join *b, const double *found)
{
    job *j = b->job;
    dibit_report *r = &j->report;
    const dibit_options *o = &j->options;
    const bool has_vectors = b->data[MEMBERS]->vectors.count > 0;
    const recall_measure measure = truth_recall(&b->truth, FOR_CHECKING, found);
    r->sample_queries = r->sample_pairs = 0;
    for (const true_row *row = b->truth.rows; row < b->truth.rows + b->truth.count; row++) {
        r->sample_queries += row->use != FOR_TUNING;
        r->sample_pairs += row->use != FOR_TUNING ? row->pairs : 0;
    }
    bool whole = has_vectors && r->sample_queries == b->data[QUERIES]->row_count;
    for (size_t i = 0; i < b->truth.count; i++) whole &= b->truth.rows[i].listed == b->truth.rows[i].pairs;
    if (whole || measure.sums.answered >= FEWEST_ANSWERED) {
        r->recall = measure.recall;
        r->row_recall = recall_by_rows(&measure);
        r->recall_low = whole ? measure.recall : measure.low;
        r->recall_high = whole ? measure.recall : measure.high;
    }
    explain_sample(j, is_tuned(b), has_vectors, b->truth.top < b->goal.top);
    if (o->recall == 0 && (o->probes || o->depth)) return;
    r->target_recall = options_recall(o);
    if ((b->coded ? r->recall : r->recall_high) < r->target_recall - (is_tuned(b) ? 0.01 : 0))
        explain_shortfall(j, !b->coded, has_vectors, false);
}

void report_join(bucket_join *b)
{
    team *t = b->job->team;
    dibit_report *r = &b->job->report;
    const join_rows *rows = &b->rows;
    const join_plan *plan = &b->progress.plan;
    const uint64_t held =
                       (all_held_bytes(&rows->shape, usual_holding(&rows->shape)) + rows->shape.kept_bytes) /
                       rows->shape.ranks,
                   spilled =
                       rows->most_scratch + b->found.most_scratch + spill_scratch_bytes(&b->found.scores.own);
    r->dimension = b->data[MEMBERS]->shape.dimension;
    r->metric = b->metric;
    r->tables = DIBIT_TABLES_CELLS;
    r->cells = (uint32_t)rows->shape.buckets;
    r->projections = b->coded ? rows->space.coded->projections : (uint32_t)rows->space.stride;
    r->probes = probes_of(plan);
    r->depth = (uint32_t)plan_finish(b).most;
    r->hops = plan->iterations;
    r->refined = !b->coded;
    r->estimator = b->coded ? estimator_name(b->job->options.estimator) : NULL;
    r->waves = b->tally.waves;
    r->chunked_buckets = team_sum(t, b->tally.chunked_buckets);
    r->pairs_scored = team_sum(t, b->tally.pairs);
    r->most_pairs_scored = team_max(t, b->tally.pairs);
    r->shard_bytes = held;
    r->spilled_bytes += team_sum(t, spilled);
}
