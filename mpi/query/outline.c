#include "query/outline.h"

#include "base/options.h"
#include "tables/sizing.h"

/* An exact score of a row this large costs more than the MLE does. */
enum { RERANKED_ROW_BYTES = 8192 };

void set_depth(uint32_t top, uint32_t depth, search_plan *plan)
{
    plan->depth = (uint32_t)max_size(depth, top);
    plan->keep = top + (uint32_t)ceil((plan->depth - top) * RERANKED_SHARE);
}

dibit_status outline_plan(const dibit_options *o, const model *m, bool has_vectors, const search_goal *goal,
                          search_plan *plan)
{
    const bool cells = m->tables == DIBIT_TABLES_CELLS, paper = m->preset == DIBIT_PRESET_PAPER;
    const bool coding_asked = o->code_queries == DIBIT_YES ||
                              (o->estimator != DIBIT_ESTIMATOR_MLE && o->estimator != DIBIT_ESTIMATOR_SCAN);
    if (!has_vectors && (o->exact || o->refine == DIBIT_YES))
        return fail("%s needs vectors, but the index was built with --vectors none",
                    o->exact ? "--exact" : "--refine");
    if (!cells && (o->estimator == DIBIT_ESTIMATOR_SCAN || o->code_queries == DIBIT_NO))
        return fail_usage("--estimator scan and --no-code-queries are for --tables cells");
    if (coding_asked && (o->code_queries == DIBIT_NO || o->estimator == DIBIT_ESTIMATOR_SCAN))
        return fail_usage(
            "the estimators mle5, linear and sign need coded queries, and scan needs them uncoded");
    if (o->depth && !goal->top) return fail_usage("--depth is for --top, not for a threshold");
    if (o->depth && o->depth < goal->top)
        return fail_usage("--depth is %u, but must be at least --top, which is %u", o->depth, goal->top);

    *plan = (search_plan){.estimator = o->estimator, .probe_radius = INFINITY, .probes = o->probes};
    plan->refine = o->exact || o->refine == DIBIT_YES ||
                   (o->refine == DIBIT_AUTO && has_vectors && o->keep_vectors != DIBIT_NO && !paper);
    plan->exact = plan->refine && options_recall(o) == 1 && !o->probes && !o->depth;
    plan->code_queries = !cells || coding_asked ||
                         (paper && o->code_queries == DIBIT_AUTO && o->estimator != DIBIT_ESTIMATOR_SCAN);
    /* Hash tables apply the estimator in their scan already, and a threshold leaves it nothing to choose. */
    const bool worth_reranking =
        cells && goal->top && o->estimator != DIBIT_ESTIMATOR_SCAN &&
        (plan->code_queries || shape_width(exact_shape(m->shape)) >= RERANKED_ROW_BYTES);
    plan->rerank = !plan->refine || worth_reranking || (names_estimator(o) && !plan->exact);
    if (plan->probes) plan->probes = (uint32_t)min_size(plan->probes, most_probes(m));
    if (o->depth || (!cells && !plan->refine)) set_depth(goal->top, o->depth, plan);
    if (!plan->refine) plan->error_margin = cells ? SAFE_ERROR_MARGIN / 2 : 0.01F;
    if (as_printed(o, m) && !cells && !plan->probes) plan->probes = m->table_count;
    if (o->probes && plan->refine) plan->error_margin = SAFE_ERROR_MARGIN;
    return DIBIT_OK;
}
