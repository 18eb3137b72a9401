#include "estimate/estimator.h"

#include "base/memory.h"
#include "coding/codes.h"
#include "estimate/ceilings.h"
#include "estimate/errors.h"
#include "estimate/tabulate.h"
#include "kernels/kernels.h"

struct estimator {
    pair_table pairs; /* the two MLEs */
    dibit_estimator kind;
    size_t projections;
    const likelihood_kernels *kernels;
    one_sided_table *one_sided; /* the 6-cell MLE */
    float *by_matches;          /* the linear and sign estimators: rho for 0 to k matching projections */
    float *ceilings;
    error_table errors, one_sided_errors;
    pool memory;
};

/* Inverts the chance of equal codes, which rises from 0 to 1 with the angle acos(-rho). */
static void tabulate_linear(estimator *e, double code_width)
{
    const int steps = 4096;
    const double step = M_PI / steps;
    double chance = 0, share = 1 / (double)e->projections;
    size_t matches = 0;
    for (int i = 0; i < steps; i++) {
        double rate = equal_codes_rate(-cos((i + 0.5) * step), code_width);
        for (; matches < e->projections && (double)matches * share <= chance + rate * step; matches++)
            e->by_matches[matches] = (float)-cos(i * step + ((double)matches * share - chance) / rate);
        chance += rate * step;
    }
    for (; matches <= e->projections; matches++) e->by_matches[matches] = 1;
}

static void tabulate_signs(estimator *e)
{
    for (size_t matches = 0; matches <= e->projections; matches++)
        e->by_matches[matches] = (float)-cos(M_PI * (double)matches / (double)e->projections);
}

static void prepare_one_sided(estimator *e, double code_width)
{
    query_bins bins = make_query_bins(code_width);
    tabulate_one_sided(&bins, e->one_sided);
    tabulate_one_sided_errors(&bins, e->projections, &e->one_sided_errors);
}

dibit_status estimator_create(dibit_estimator kind, uint32_t projections, double code_width, estimator **out)
{
    *out = NULL;
    if ((unsigned)kind > DIBIT_ESTIMATOR_SIGN)
        return fail_usage("estimates from two codes need the estimator mle, mle5, linear or sign");
    if (projections < 1 || projections > MAX_PROJECTIONS)
        return fail_usage("the number of projections is %u, but must be from 1 to %d", projections,
                          MAX_PROJECTIONS);
    if (!(code_width > 0) || isinf(code_width))
        return fail_usage("the code width is %g, but must be positive and finite", code_width);

    bool counts_matches = kind == DIBIT_ESTIMATOR_LINEAR || kind == DIBIT_ESTIMATOR_SIGN;
    pool memory = {0};
    estimator *e = pool_take(&memory, 1, sizeof *e);
    float *by_matches = counts_matches ? pool_take(&memory, projections + 1, sizeof *by_matches) : NULL;
    one_sided_table *one_sided =
        kind == DIBIT_ESTIMATOR_MLE ? pool_take(&memory, 1, sizeof *one_sided) : NULL;
    float *ceilings = pool_take(&memory, 3 * projections + 1, sizeof *ceilings);
    if (memory.failed) {
        pool_free(&memory);
        return out_of_memory();
    }
    *e = (estimator){.kind = kind,
                     .projections = projections,
                     .kernels = kernels()->likelihood,
                     .one_sided = one_sided,
                     .by_matches = by_matches,
                     .ceilings = ceilings,
                     .memory = memory};
    tabulate_errors(kind, projections, code_width, &e->errors);
    tabulate_ceilings(kind, projections, code_width, ceilings);
    if (kind == DIBIT_ESTIMATOR_LINEAR) tabulate_linear(e, code_width);
    if (kind == DIBIT_ESTIMATOR_SIGN) tabulate_signs(e);
    if (!counts_matches) tabulate_pairs(kind, code_width, &e->pairs);
    if (one_sided) prepare_one_sided(e, code_width);
    *out = e;
    return DIBIT_OK;
}

void estimator_free(estimator *e)
{
    if (!e) return;
    pool memory = e->memory;
    pool_free(&memory);
}

static void solve_batch(const estimator *e, const pair_counts *counts, size_t count, float *rho)
{
    if (!e->by_matches) {
        e->kernels->maximise(&e->pairs, counts, count, rho);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        float matches = counts->of[AGREE_SMALL][i] + counts->of[AGREE_LARGE][i];
        if (e->kind == DIBIT_ESTIMATOR_SIGN) matches += counts->of[AGREE_MIXED][i];
        rho[i] = e->by_matches[(int)matches];
    }
}

void estimate_codes(const estimator *e, const uint64_t *query, const uint64_t *codes, const uint32_t *picks,
                    size_t count, float *rho)
{
    size_t code_length = 2 * code_words(e->projections);
    for (size_t first = 0; first < count; first += PAIR_BATCH) {
        size_t batch = min_size(PAIR_BATCH, count - first);
        pair_counts counts;
        e->kernels->count_cells(query, picks ? codes : codes + first * code_length,
                                picks ? picks + first : NULL, batch, e->projections, &counts);
        solve_batch(e, &counts, batch, rho + first);
    }
}

const float *estimate_ceilings(const estimator *e)
{
    return e->ceilings;
}

float estimate_error(const estimator *e, float rho)
{
    return error_at(&e->errors, rho);
}

float estimate_one_sided(const estimator *e, const float *query, const uint64_t *code)
{
    return e->kernels->one_sided(e->one_sided, query, code, e->projections);
}

float estimate_one_sided_error(const estimator *e, float rho)
{
    return error_at(&e->one_sided_errors, rho);
}
