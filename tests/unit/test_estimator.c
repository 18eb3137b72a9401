/* The fast estimators, against brute force over likelihoods that are integrated here as the paper prints
 * them. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <stdlib.h>

#include "coding/codes.h"
#include "estimate/estimator.h"
#include "estimate/regions.h"

#undef fail /* cmocka has its own */
#include <cmocka.h>

enum { ANGLES = 400, MOST = 4096 };

static unsigned short seed[3] = {1, 2, 3};

typedef struct {
    size_t k;
    double w;
    float x[MOST], y[MOST];
    uint64_t x_code[2 * MOST / 64], y_code[2 * MOST / 64];
} pair;

static double normal(void)
{
    return sqrt(-2 * log(1 - erand48(seed))) * cos(2 * M_PI * erand48(seed));
}

static void draw(pair *p, double rho)
{
    for (size_t j = 0; j < p->k; j++) {
        p->x[j] = (float)normal();
        p->y[j] = (float)(rho * p->x[j] + sqrt(1 - rho * rho) * normal());
    }
    code_pack(p->x, p->k, (float)p->w, p->x_code);
    code_pack(p->y, p->k, (float)p->w, p->y_code);
}

static int level(float value, double w)
{
    return (value > -w) + (value > 0) + (value > w);
}

/* The chance that a projection has this level, given that the other is y. */
static double chance_given(int code, double y, double rho, double w)
{
    const double edges[] = {-INFINITY, -w, 0, w, INFINITY};
    double low = (edges[code] - rho * y) / sqrt(2 - 2 * rho * rho),
           high = (edges[code + 1] - rho * y) / sqrt(2 - 2 * rho * rho);
    return (low + high > 0 ? erfc(low) - erfc(high) : erfc(-high) - erfc(-low)) / 2;
}

static double region(int a, int b, double rho, double w)
{
    const int steps = 400;
    double from = a == 2 ? 0 : w, step = (a == 2 ? w : 6) / steps, sum = 0;
    for (int i = 0; i <= steps; i++) {
        double y = from + i * step;
        sum += (i % steps ? 2 + 2 * (i % 2) : 1) * exp(-y * y / 2) * chance_given(b, y, rho, w);
    }
    return sum * step / 3 / sqrt(2 * M_PI);
}

static double grid_rho(double place)
{
    return cos(M_PI * (place + 0.5) / ANGLES);
}

/* The top of the parabola through the highest of the heights and its neighbours. */
static double summit(const double heights[ANGLES])
{
    int best = 0;
    for (int i = 1; i < ANGLES; i++) best = heights[i] > heights[best] ? i : best;
    if (best == 0 || best == ANGLES - 1) return grid_rho(best);
    double before = heights[best - 1] - heights[best], after = heights[best + 1] - heights[best];
    return grid_rho(best + (before - after) / (before + after) / 2);
}

static double chances[ANGLES][4][4];

static void integrate_regions(double w)
{
    for (int i = 0; i < ANGLES; i++)
        for (int a = 2; a < 4; a++)
            for (int b = 0; b < 4; b++)
                chances[i][a][b] = chances[i][3 - a][3 - b] = region(a, b, grid_rho(i), w);
}

static double brute_force(const pair *p, dibit_estimator kind)
{
    double counts[4][4] = {{0}}, heights[ANGLES] = {0};
    for (size_t j = 0; j < p->k; j++) counts[level(p->x[j], p->w)][level(p->y[j], p->w)]++;
    for (int i = 0; i < ANGLES; i++) {
        double equal = 2 * (chances[i][2][2] + chances[i][3][3]),
               far = chances[i][0][3] + 2 * chances[i][0][2];
        double agree = equal + 4 * chances[i][2][3];
        for (int a = 0; a < 4; a++)
            for (int b = 0; b < 4; b++) {
                double chance = chances[i][a][b];
                if (kind == DIBIT_ESTIMATOR_MLE5 && abs(a - b) >= 2) chance = far;
                if (kind == DIBIT_ESTIMATOR_LINEAR) chance = a == b ? equal : 1 - equal;
                if (kind == DIBIT_ESTIMATOR_SIGN) chance = a / 2 == b / 2 ? agree : 1 - agree;
                heights[i] += counts[a][b] * log(fmax(chance, 1e-300));
            }
    }
    return summit(heights);
}

static estimator *create(dibit_estimator kind, const pair *p)
{
    estimator *e;
    assert_int_equal(estimator_create(kind, (uint32_t)p->k, p->w, &e), DIBIT_OK);
    return e;
}

static float estimate(const estimator *e, const pair *p)
{
    float rho;
    estimate_codes(e, p->x_code, p->y_code, NULL, 1, &rho);
    return rho;
}

static void estimates_are_the_brute_force_maxima(void **state)
{
    (void)state;
    const double widths[] = {0.3, 0.75, 2.5};
    const size_t sizes[] = {50, 200, 1031};
    for (size_t i = 0; i < 9; i++) {
        pair p = {.k = sizes[i % 3], .w = widths[i / 3]};
        if (i % 3 == 0) integrate_regions(p.w);
        for (int kind = 0; kind < 4; kind++) {
            estimator *e = create(kind, &p);
            for (int trial = 0; trial < 150; trial++) {
                draw(&p, cos(M_PI * erand48(seed)));
                double fast = estimate(e, &p), slow = brute_force(&p, kind);
                if (!(fabs(fast - slow) < 1e-3))
                    fail_msg("estimator %d, k %zu, w %g: %g, not %g", kind, p.k, p.w, fast, slow);
            }
            estimator_free(e);
        }
    }
}

/* With too few large values the likelihood has two hills, and bisection on its slope may climb the lower. */
static void the_higher_of_two_hills_is_found(void **state)
{
    (void)state;
    pair p = {.k = 200, .w = 0.75};
    integrate_regions(p.w);
    for (int kind = DIBIT_ESTIMATOR_MLE; kind <= DIBIT_ESTIMATOR_MLE5; kind++) {
        estimator *e = create(kind, &p);
        int misses = 0;
        for (int trial = 0; trial < 1000; trial++) {
            const float scale = (float)(0.4 + 0.6 * erand48(seed));
            draw(&p, 0.6 * erand48(seed) - 0.3);
            for (size_t j = 0; j < p.k; j++) p.x[j] *= scale, p.y[j] *= scale;
            code_pack(p.x, p.k, (float)p.w, p.x_code);
            code_pack(p.y, p.k, (float)p.w, p.y_code);
            misses += !(fabs(estimate(e, &p) - brute_force(&p, kind)) < 1e-3);
        }
        assert_in_range(misses, 0, 5); /* the grid cannot rank hills of nearly equal height */
        estimator_free(e);
    }
}

/* Binning the query may move the estimate, but only by a small part of its standard error. */
static void the_one_sided_estimate_is_near_the_unbinned_maximum(void **state)
{
    (void)state;
    pair p = {.k = 123, .w = 0.98};
    estimator *e = create(DIBIT_ESTIMATOR_MLE, &p);
    const int trials = 100;
    double squares = 0;
    for (int trial = 0; trial < trials; trial++) {
        draw(&p, 1.96 * erand48(seed) - 0.98);
        double heights[ANGLES] = {0};
        for (int i = 0; i < ANGLES; i++)
            for (size_t j = 0; j < p.k; j++)
                heights[i] += log(fmax(chance_given(level(p.x[j], p.w), p.y[j], grid_rho(i), p.w), 1e-300));
        float rho = estimate_one_sided(e, p.y, p.x_code);
        squares += pow((rho - summit(heights)) / estimate_one_sided_error(e, rho), 2);
    }
    assert_true(sqrt(squares / trials) < 0.1);
    estimator_free(e);
}

static void check_any_pair(const estimator *e, dibit_estimator kind, pair *p)
{
    for (int end = -1; end <= 1; end += 2) {
        draw(p, end);
        assert_true(estimate(e, p) == (float)end);
        assert_true(estimate_error(e, (float)end) > 0 && isfinite(estimate_error(e, (float)end)));
        if (kind != DIBIT_ESTIMATOR_MLE) continue;
        assert_true(estimate_one_sided(e, p->y, p->x_code) == (float)end);
        assert_true(estimate_one_sided_error(e, (float)end) > 0);
    }
    for (int trial = 0; trial < 20; trial++) {
        double truth = cos(M_PI * erand48(seed));
        draw(p, truth);
        float rho = estimate(e, p);
        assert_true(fabsf(rho) <= 1 && isfinite(estimate_error(e, rho)));
        if (p->k == MOST && kind != DIBIT_ESTIMATOR_LINEAR)
            assert_true(fabs(rho - truth) < 6 * estimate_error(e, rho));
        if (kind != DIBIT_ESTIMATOR_MLE) continue;
        rho = estimate_one_sided(e, p->y, p->x_code);
        assert_true(fabsf(rho) <= 1 && isfinite(estimate_one_sided_error(e, rho)));
        if (p->k == MOST) assert_true(fabs(rho - truth) < 6 * estimate_one_sided_error(e, rho) + 1e-4);
    }
}

static void equal_and_opposite_codes_give_the_ends_at_any_size_and_width(void **state)
{
    (void)state;
    const double widths[] = {1e-9, 0.04, 0.75, 5, 1e9};
    const size_t sizes[] = {1, 65, MOST};
    for (size_t i = 0; i < 15; i++)
        for (int kind = 0; kind < 4; kind++) {
            pair p = {.k = sizes[i % 3], .w = widths[i / 3]};
            estimator *e = create(kind, &p);
            check_any_pair(e, kind, &p);
            estimator_free(e);
        }
}

static void standard_errors_follow_the_information_and_cover_near_copies(void **state)
{
    (void)state;
    pair p = {.k = 200, .w = 0.75};
    for (int kind = 0; kind < 4; kind++) {
        estimator *e = create(kind, &(pair){.k = MAX_PROJECTIONS, .w = p.w});
        for (int i = kind == DIBIT_ESTIMATOR_LINEAR ? 0 : -9; i <= 9; i++) {
            double fisher = 1 / sqrt(MAX_PROJECTIONS * fisher_information(kind, 0.11 * i, p.w));
            double widening = estimate_error(e, 0.11F * (float)i) / fisher - 1;
            /* Greatest for signs at 0.99: 0.8 x 1.5 over the root of the 0.045 k that differ. */
            assert_true(widening > -0.005 && widening < 6.5 / sqrt(MAX_PROJECTIONS));
        }
        estimator_free(e);
        e = create(kind, &p);
        int covered = 0;
        for (int trial = 0; trial < 1000; trial++) {
            double truth = 1 - pow(10, -1 - 5 * erand48(seed));
            draw(&p, truth);
            float rho = estimate(e, &p);
            covered += fabs(rho - truth) <= 1.96 * estimate_error(e, rho);
        }
        assert_true(covered >= 930);
        estimator_free(e);
    }
}

static void an_estimate_does_not_depend_on_its_batch(void **state)
{
    (void)state;
    enum { CODES = 150 };
    pair p = {.k = 64, .w = 0.75};
    estimator *e = create(DIBIT_ESTIMATOR_MLE, &p);
    uint64_t codes[CODES][2];
    uint32_t picks[CODES];
    for (uint32_t i = 0; i < CODES; i++) {
        draw(&p, 0);
        code_pack(p.y, p.k, (float)p.w, codes[i]);
        picks[i] = i * 7 % CODES;
    }
    float in_order[CODES], picked[CODES], alone;
    estimate_codes(e, p.x_code, (const uint64_t *)codes, NULL, CODES, in_order);
    estimate_codes(e, p.x_code, (const uint64_t *)codes, picks, CODES, picked);
    for (size_t i = 0; i < CODES; i++) {
        estimate_codes(e, codes[picks[i]], p.x_code, NULL, 1, &alone);
        assert_true(picked[i] == alone && in_order[picks[i]] == alone);
    }
    estimator_free(e);
}

static void bad_parameters_are_refused(void **state)
{
    (void)state;
    estimator *e;
    assert_int_equal(estimator_create(DIBIT_ESTIMATOR_SCAN, 64, 1, &e), DIBIT_USAGE);
    assert_int_equal(estimator_create(DIBIT_ESTIMATOR_MLE, 0, 1, &e), DIBIT_USAGE);
    assert_int_equal(estimator_create(DIBIT_ESTIMATOR_MLE, MAX_PROJECTIONS + 1, 1, &e), DIBIT_USAGE);
    assert_int_equal(estimator_create(DIBIT_ESTIMATOR_MLE, 64, NAN, &e), DIBIT_USAGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(estimates_are_the_brute_force_maxima),
        cmocka_unit_test(the_one_sided_estimate_is_near_the_unbinned_maximum),
        cmocka_unit_test(equal_and_opposite_codes_give_the_ends_at_any_size_and_width),
        cmocka_unit_test(standard_errors_follow_the_information_and_cover_near_copies),
        cmocka_unit_test(an_estimate_does_not_depend_on_its_batch),
        cmocka_unit_test(the_higher_of_two_hills_is_found),
        cmocka_unit_test(bad_parameters_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
