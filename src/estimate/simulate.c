#include "estimate/simulate.h"

#include <Random123/philox.h>

#include "base/memory.h"
#include "coding/codes.h"
#include "estimate/estimator.h"
#include "estimate/one_sided.h"

typedef struct {
    estimator *estimators[ONE_SIDED_MLE];
    float *x, *y;              /* [k] */
    uint64_t *x_code, *y_code; /* [2][words] */
} bench;

/* Box and Muller's two normal values, turned so that their correlation is rho. */
static void draw_pair(const simulation *s, uint64_t trial, const bench *b)
{
    double angle = acos(s->rho);
    philox2x64_key_t key = {{s->seed}};
    for (uint32_t j = 0; j < s->projections; j++) {
        philox2x64_ctr_t counter = {{trial, j}}, bits = philox2x64(counter, key);
        double radius = sqrt(-2 * log(((double)(bits.v[0] >> 11) + 1) * 0x1p-53));
        double turn = 2 * M_PI * (double)(bits.v[1] >> 11) * 0x1p-53;
        b->x[j] = (float)(radius * cos(turn));
        b->y[j] = (float)(radius * cos(turn + angle));
    }
    code_pack(b->x, s->projections, (float)s->code_width, b->x_code);
    code_pack(b->y, s->projections, (float)s->code_width, b->y_code);
}

static void tally(const simulation *s, float rho, float standard_error, simulated_errors *errors)
{
    double miss = rho - s->rho, share = 1 / (double)s->trials;
    errors->bias += miss * share;
    errors->squared_error += miss * miss * share;
    errors->coverage += fabs(miss) <= 1.96 * standard_error ? share : 0;
}

static void run_trials(const simulation *s, const bench *b, simulated_errors errors[SIMULATED_ESTIMATORS])
{
    query_bins bins = make_query_bins(s->code_width);
    for (int kind = 0; kind < SIMULATED_ESTIMATORS; kind++) {
        double information = kind == ONE_SIDED_MLE ? one_sided_information(&bins, s->rho)
                                                   : fisher_information(kind, s->rho, s->code_width);
        errors[kind] = (simulated_errors){.variance = 1 / (information * s->projections)};
    }
    const estimator *mle = b->estimators[DIBIT_ESTIMATOR_MLE];
    for (uint64_t trial = 0; trial < s->trials; trial++) {
        draw_pair(s, trial, b);
        float rho;
        for (int kind = 0; kind < ONE_SIDED_MLE; kind++) {
            estimate_codes(b->estimators[kind], b->y_code, b->x_code, NULL, 1, &rho);
            tally(s, rho, estimate_error(b->estimators[kind], rho), &errors[kind]);
        }
        rho = estimate_one_sided(mle, b->y, b->x_code);
        tally(s, rho, estimate_one_sided_error(mle, rho), &errors[ONE_SIDED_MLE]);
    }
}

dibit_status simulate(const simulation *s, simulated_errors errors[SIMULATED_ESTIMATORS])
{
    pool memory = {0};
    bench b = {0};
    dibit_status status = DIBIT_OK;
    for (int kind = 0; kind < ONE_SIDED_MLE && status == DIBIT_OK; kind++)
        status = estimator_create(kind, s->projections, s->code_width, &b.estimators[kind]);
    if (status == DIBIT_OK) {
        b.x = pool_take(&memory, s->projections, sizeof *b.x);
        b.y = pool_take(&memory, s->projections, sizeof *b.y);
        b.x_code = pool_take(&memory, 2 * code_words(s->projections), sizeof *b.x_code);
        b.y_code = pool_take(&memory, 2 * code_words(s->projections), sizeof *b.y_code);
        status = pool_status(&memory);
    }
    if (status == DIBIT_OK) run_trials(s, &b, errors);
    for (int kind = 0; kind < ONE_SIDED_MLE; kind++) estimator_free(b.estimators[kind]);
    pool_free(&memory);
    return status;
}
