#include "estimate/ceilings.h"

#include "estimate/regions.h"

enum { ANGLES = 128 };

/* The margin, in standard deviations; and in counts, for a distance so small that it is far from normal. */
#define DEVIATIONS 3.0
#define SLACK 2.0

/* The greatest distance that is plausible where the MLE is rho. The MLE is efficient, so it explains the part
 * of the distance's variance that its own variance maps to, and only the rest needs a margin. */
static double farthest_at(dibit_estimator kind, double rho, double count, double code_width)
{
    static const double distance[PAIR_CELLS] = {
        [AGREE_MIXED] = 1, [DIFFER_SMALL] = 2, [DIFFER_MIXED] = 3, [DIFFER_LARGE] = 2};
    log_probability cells[PAIR_CELLS];
    double mean = 0, square = 0, slope = 0;
    cell_probabilities(DIBIT_ESTIMATOR_MLE, rho, code_width, cells);
    for (size_t cell = 0; cell < PAIR_CELLS; cell++) {
        const double share = exp(cells[cell].log) * distance[cell];
        mean += share;
        square += share * distance[cell];
        slope += share * cells[cell].slope;
    }
    const double unexplained =
        square - mean * mean - slope * slope / fisher_information(kind, rho, code_width);
    return count * mean + DEVIATIONS * sqrt(count * fmax(unexplained, 0)) + SLACK;
}

void tabulate_ceilings(dibit_estimator kind, size_t projections, double code_width, float *ceilings)
{
    const bool bounded = kind == DIBIT_ESTIMATOR_MLE || kind == DIBIT_ESTIMATOR_MLE5;
    const double step = M_PI_2 / ANGLES;
    double before = SLACK;
    size_t distance = 0;
    for (int i = 1; i <= ANGLES && bounded; i++) {
        const double farthest =
            fmax(farthest_at(kind, cos(i * step), (double)projections, code_width), before + 1e-9);
        for (; distance <= 3 * projections && (double)distance <= farthest; distance++)
            ceilings[distance] =
                (float)cos((i - 1 + fmax((double)distance - before, 0) / (farthest - before)) * step);
        before = farthest;
    }
    for (; distance <= 3 * projections; distance++) ceilings[distance] = bounded ? 0 : 1;
}
