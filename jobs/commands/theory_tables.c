#include "commands/theory.h"

#include "estimate/collisions.h"
#include "estimate/one_sided.h"
#include "estimate/simulate.h"

static dibit_status fill_information(const theory_point *point, double *values)
{
    double rho = point->at[AXIS_RHO], w = point->at[AXIS_CODE_WIDTH];
    query_bins bins = make_query_bins(w);
    for (int kind = 0; kind < ONE_SIDED_MLE; kind++) values[kind] = fisher_information(kind, rho, w);
    values[ONE_SIDED_MLE] = one_sided_information(&bins, rho);
    double *ratios = values + SIMULATED_ESTIMATORS;
    for (int kind = 0; kind < SIMULATED_ESTIMATORS; kind++)
        if (kind != DIBIT_ESTIMATOR_SIGN) *ratios++ = values[kind] / values[DIBIT_ESTIMATOR_SIGN];
    return DIBIT_OK;
}

static dibit_status fill_probabilities(const theory_point *point, double *values)
{
    log_probability regions[3];
    region_probabilities(point->at[AXIS_RHO], point->at[AXIS_CODE_WIDTH], regions);
    for (int r = 0; r < 3; r++) {
        values[r] = exp(regions[r].log);
        values[3 + r] = values[r] * regions[r].slope;
        values[6 + r] = values[r] * regions[r].curvature;
    }
    return DIBIT_OK;
}

static dibit_status fill_gain(const theory_point *point, double *values)
{
    values[0] = gain_at_zero(point->at[AXIS_CODE_WIDTH]);
    values[1] = values[0] * values[0];
    return DIBIT_OK;
}

static dibit_status fill_collisions(const theory_point *point, double *values)
{
    const dibit_tables schemes[] = {DIBIT_TABLES_UNIFORM, DIBIT_TABLES_OFFSET, DIBIT_TABLES_SIGN};
    double rho = point->at[AXIS_RHO], w = point->at[AXIS_BIN_WIDTH];
    for (int s = 0; s < 3; s++) {
        values[s] = collision_probability(schemes[s], rho, w);
        values[3 + s] = collision_gap(schemes[s], rho, point->at[AXIS_FACTOR], w);
    }
    return DIBIT_OK;
}

static dibit_status fill_simulation(const theory_point *point, double *values)
{
    simulation s = {.rho = point->at[AXIS_RHO],
                    .code_width = point->at[AXIS_CODE_WIDTH],
                    .projections = point->projections,
                    .trials = point->trials,
                    .seed = point->seed};
    simulated_errors errors[SIMULATED_ESTIMATORS];
    dibit_status status = simulate(&s, errors);
    for (int kind = 0; kind < SIMULATED_ESTIMATORS && status == DIBIT_OK; kind++) {
        values[kind] = errors[kind].squared_error;
        values[SIMULATED_ESTIMATORS + kind] = errors[kind].variance;
        values[2 * SIMULATED_ESTIMATORS + kind] = errors[kind].bias;
        values[3 * SIMULATED_ESTIMATORS + kind] = errors[kind].coverage;
    }
    return status;
}

#define EACH_ESTIMATOR(prefix) prefix "mle", prefix "mle5", prefix "linear", prefix "sign", prefix "one_sided"
#define USUAL_RHOS "-0.9,-0.5,0,0.25,0.5,0.75,0.9,0.95,0.99"

/* clang-format off */
const theory_table theory_tables[] = {
    {"information", {[AXIS_CODE_WIDTH] = "0.75", [AXIS_RHO] = USUAL_RHOS},
     {EACH_ESTIMATOR("I_"), "R_mle", "R_mle5", "R_linear", "R_one_sided"}, false, fill_information},
    {"probabilities", {[AXIS_CODE_WIDTH] = "0.75", [AXIS_RHO] = USUAL_RHOS},
     {"P22", "P23", "P33", "dP22", "dP23", "dP33", "d2P22", "d2P23", "d2P33"}, false, fill_probabilities},
    {"gain", {[AXIS_CODE_WIDTH] = "0.25:3:0.25"},
     {"g", "g_squared"}, false, fill_gain},
    {"collisions", {[AXIS_BIN_WIDTH] = "1.5,3", [AXIS_FACTOR] = "1.2,1.5", [AXIS_RHO] = "0.5,0.75,0.9"},
     {"P_uniform", "P_offset", "P_sign", "G_uniform", "G_offset", "G_sign"}, false, fill_collisions},
    {"simulation", {[AXIS_CODE_WIDTH] = "0.75", [AXIS_RHO] = USUAL_RHOS},
     {EACH_ESTIMATOR("mse_"), EACH_ESTIMATOR("variance_"), EACH_ESTIMATOR("bias_"), EACH_ESTIMATOR("coverage_")},
     true, fill_simulation},
    {0}
};
/* clang-format on */
