#include "estimate/errors.h"

static double step_rho(int positive, int step)
{
    return (positive ? 1 : -1) * (1 - fmax(pow((double)step / ERROR_STEPS, 4), 1e-9));
}

/* The Fisher variance vanishes at rho = +-1, though equal codes do not prove equal rows. Near there,
 * projections mismatch at a rate in proportion to the angle, and seeing none of k bounds the angle by
 * 3 / (k x rate) with 95% confidence. This is the standard error that reaches that bound. */
static double least_error(dibit_estimator kind, size_t projections, double code_width, int positive)
{
    const double angle = 1e-4;
    double rate =
        fisher_information(kind, positive ? cos(angle) : -cos(angle), code_width) * angle * angle * angle;
    return (1 - cos(fmin(3 / ((double)projections * rate), M_PI))) / 1.96;
}

/* An estimate that overshoots towards +-1 lands where the information is greater, so its own error would be
 * too small just when it is most wrong. Each error is therefore read a little way off, on the side where it
 * is larger. The difference fades as 1 / sqrt(k). */
static void widen(const error_table *fisher, error_table *table)
{
    const float offset = 0.8F; /* in standard errors; found by simulation at k = 100 and 200 */
    for (int positive = 0; positive < 2; positive++) {
        for (int step = 0; step <= ERROR_STEPS; step++) {
            float rho = (float)step_rho(positive, step), error = fisher->at[positive][step];
            for (int round = 0; round < 8; round++)
                error = fmaxf(error, fmaxf(error_at(fisher, rho - offset * error),
                                           error_at(fisher, rho + offset * error)));
            table->at[positive][step] = error;
        }
    }
}

void tabulate_errors(dibit_estimator kind, size_t projections, double code_width, error_table *table)
{
    error_table fisher;
    for (int positive = 0; positive < 2; positive++) {
        double least = least_error(kind, projections, code_width, positive);
        for (int step = 0; step <= ERROR_STEPS; step++) {
            double information = fisher_information(kind, step_rho(positive, step), code_width);
            fisher.at[positive][step] = (float)fmax(1 / sqrt((double)projections * information), least);
        }
    }
    widen(&fisher, table);
}

void tabulate_one_sided_errors(const query_bins *bins, size_t projections, error_table *table)
{
    error_table fisher;
    double least = least_error(DIBIT_ESTIMATOR_MLE, projections, bins->code_width, 1);
    for (int step = 0; step <= ERROR_STEPS; step++) {
        double information = one_sided_information(bins, step_rho(1, step));
        fisher.at[0][step] = fisher.at[1][step] =
            (float)fmax(1 / sqrt((double)projections * information), least);
    }
    widen(&fisher, table);
}
