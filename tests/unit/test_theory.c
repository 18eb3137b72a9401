/* The paper's formulas, against values from independent quadrature. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include "estimate/collisions.h"
#include "estimate/one_sided.h"
#include "estimate/simulate.h"

#undef fail /* cmocka has its own */
#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define assert_near(value, expected, relative)                                                               \
    do {                                                                                                     \
        double got = (value), wanted = (expected);                                                           \
        if (!(fabs(got - wanted) <= (relative)*fabs(wanted)))                                                \
            fail_msg("%s is %.9g, not %.9g", #value, got, wanted);                                           \
    } while (0)

static void probabilities_and_information_match_the_reference(void **state)
{
    (void)state;
    static const struct {
        double rho, regions[3], information[4];
    } rows[] = {
        {-0.5, {0.07524348, 0.03924498, 0.01293323}, {1.385546, 1.210271, 0.07019641, 0.6079271}},
        {0, {0.0747326, 0.06195372, 0.05135996}, {0.7573752, 0.6364825, 0.2131627, 0.4052847}},
        {0.5, {0.08879146, 0.07009273, 0.1043564}, {1.385546, 1.196842, 0.5698492, 0.6079271}},
        {0.9, {0.1542043, 0.05065373, 0.1727051}, {16.17451, 16.09973, 9.73148, 4.33711}},
        {0.99, {0.2338499, 0.01699605, 0.2096313}, {323.6065, 323.6065, 319.313, 118.3424}},
    };
    log_probability regions[3];
    for (size_t i = 0; i < COUNT(rows); i++) {
        region_probabilities(rows[i].rho, 0.75, regions);
        for (int r = 0; r < 3; r++) assert_near(exp(regions[r].log), rows[i].regions[r], 1e-5);
        for (int kind = 0; kind < 4; kind++)
            assert_near(fisher_information(kind, rows[i].rho, 0.75), rows[i].information[kind], 1e-5);
    }
    region_probabilities(-0.99, 0.75, regions); /* where the paper's subtraction cancels */
    assert_near(exp(regions[2].log), 7.3e-29, 1e-2);
}

static void derivatives_match_finite_differences(void **state)
{
    (void)state;
    const double widths[] = {0.05, 0.75, 2, 6}, rhos[] = {-0.95, -0.3, 0.1, 0.6, 0.98}, h = 1e-5;
    for (size_t i = 0; i < COUNT(widths) * COUNT(rhos); i++) {
        double w = widths[i / COUNT(rhos)], rho = rhos[i % COUNT(rhos)];
        log_probability below[3], at[3], above[3];
        region_probabilities(rho - h, w, below);
        region_probabilities(rho, w, at);
        region_probabilities(rho + h, w, above);
        for (int r = 0; r < 3; r++) {
            assert_near(at[r].slope, (above[r].log - below[r].log) / (2 * h), 1e-4);
            assert_near(at[r].curvature - at[r].slope * at[r].slope,
                        (above[r].slope - below[r].slope) / (2 * h), 1e-4);
        }
    }
}

static void the_gain_peaks_where_the_paper_says(void **state)
{
    (void)state;
    assert_near(gain_at_zero(0.9816), 1.3863, 5e-5);
    assert_true(gain_at_zero(0.9816) > fmax(gain_at_zero(0.9814), gain_at_zero(0.9818)));
    for (int i = 1; i < 20; i++)
        assert_near(pow(gain_at_zero(i * 0.25), 2),
                    fisher_information(DIBIT_ESTIMATOR_MLE, 0, i * 0.25) * M_PI * M_PI / 4, 1e-9);
}

/* At rho = 0 each side keeps the share g(w) x 2 / pi of the information, and an exact side keeps all. */
static void one_sided_information_lies_between_codes_and_values(void **state)
{
    (void)state;
    query_bins bins = make_query_bins(0.75);
    assert_near(one_sided_information(&bins, 0), gain_at_zero(0.75) * 2 / M_PI, 2e-3);
    for (int i = -9; i <= 9; i++) {
        double rho = i * 0.11, information = one_sided_information(&bins, rho);
        assert_true(information > fisher_information(DIBIT_ESTIMATOR_MLE, rho, 0.75));
        assert_true(information < (1 + rho * rho) / pow(1 - rho * rho, 2));
    }
}

static void collisions_and_gaps_match_the_reference(void **state)
{
    (void)state;
    static const struct {
        double rho, c, w, uniform, offset, uniform_gap, offset_gap;
    } rows[] = {
        {0.5, 1.2, 1.5, 0.506656, 0.507153, 0.831508, 0.833041},
        {0.5, 1.2, 3, 0.661758, 0.734293, 0.772346, 0.808358},
        {0.9, 1.5, 1.5, 0.762092, 0.762178, 0.623881, 0.623984},
        {0.9, 1.5, 3, 0.853476, 0.881058, 0.631709, 0.644381},
    };
    for (size_t i = 0; i < COUNT(rows); i++) {
        double rho = rows[i].rho, c = rows[i].c, w = rows[i].w;
        assert_near(collision_probability(DIBIT_TABLES_UNIFORM, rho, w), rows[i].uniform, 1e-5);
        assert_near(collision_probability(DIBIT_TABLES_OFFSET, rho, w), rows[i].offset, 1e-5);
        assert_near(collision_gap(DIBIT_TABLES_UNIFORM, rho, c, w), rows[i].uniform_gap, 1e-5);
        assert_near(collision_gap(DIBIT_TABLES_OFFSET, rho, c, w), rows[i].offset_gap, 1e-5);
    }
    assert_near(collision_probability(DIBIT_TABLES_SIGN, 0.5, 1), 2.0 / 3, 1e-12);
    assert_near(collision_probability(DIBIT_TABLES_UNIFORM, 0.5, 100), 2.0 / 3, 1e-7);
    assert_true(collision_probability(DIBIT_TABLES_UNIFORM, 1, 1.5) == 1);
    assert_true(collision_probability(DIBIT_TABLES_UNIFORM, -1, 1.5) == 0);
    assert_near(retrieval_probability(0.5, 2, 2), 7.0 / 16, 1e-12);
}

static void simulated_errors_match_the_fisher_variance(void **state)
{
    (void)state;
    for (int i = -3; i <= 3; i++) {
        simulation s = {.rho = 0.3 * i, .code_width = 0.75, .projections = 200, .trials = 4000, .seed = 1};
        simulated_errors errors[SIMULATED_ESTIMATORS];
        assert_int_equal(simulate(&s, errors), DIBIT_OK);
        for (int kind = 0; kind < SIMULATED_ESTIMATORS; kind++) {
            /* Equal codes say so little about a negative rho that k = 200 is far from the limit. */
            if (kind == DIBIT_ESTIMATOR_LINEAR && s.rho < 0.2) continue;
            assert_near(errors[kind].squared_error, errors[kind].variance, 0.15);
            assert_true(errors[kind].coverage >= 0.93 && errors[kind].coverage <= 0.98);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(probabilities_and_information_match_the_reference),
        cmocka_unit_test(derivatives_match_finite_differences),
        cmocka_unit_test(the_gain_peaks_where_the_paper_says),
        cmocka_unit_test(one_sided_information_lies_between_codes_and_values),
        cmocka_unit_test(collisions_and_gaps_match_the_reference),
        cmocka_unit_test(simulated_errors_match_the_fisher_variance),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
