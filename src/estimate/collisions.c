#include "estimate/collisions.h"

/* Standard deviations beyond which a normal density adds nothing to a double. */
static const double NEGLIGIBLE = 9;

double offset_collision_probability(double distance, double bin_width)
{
    if (distance <= 0) return 1;
    double r = bin_width / distance;
    if (r < 1e-8) return r / sqrt(2 * M_PI);
    return erf(r * M_SQRT1_2) + sqrt(2 / M_PI) * expm1(-r * r / 2) / r;
}

/* The chance that a normal value lies at least `margin` inside its bin. */
static double chance_inside(double spread, double margin, double bin_width)
{
    double sum = 0, scale = M_SQRT1_2 / spread;
    for (int bin = 0; bin * bin_width < NEGLIGIBLE * spread; bin++)
        sum += erfc((bin * bin_width + margin) * scale) - erfc(((bin + 1) * bin_width - margin) * scale);
    return sum;
}

/* Two projections share a bin where their midpoint is at least half their difference inside it. The two are
 * independent, and the integral over the second is smooth at any rho, so Simpson's rule serves. */
static double uniform_collision_probability(double rho, double bin_width)
{
    const int steps = 256;
    double midpoint = sqrt((1 + rho) / 2), difference = sqrt((1 - rho) / 2); /* standard deviations */
    /* Over bins this narrow the midpoint is uniform to 1e-34, just as a random offset would make it. */
    if (bin_width < midpoint / 2) return offset_collision_probability(2 * difference, bin_width);
    double step = fmin(bin_width / 2, NEGLIGIBLE * fmin(midpoint, difference)) / steps, sum = 0;
    for (int i = 0; i <= steps; i++) {
        double weight = i == 0 || i == steps ? 1 : 2 + 2 * (i % 2), t = i * step / difference;
        sum += weight * exp(-t * t / 2) * chance_inside(midpoint, i * step, bin_width);
    }
    return fmin(sum * step / 3 * sqrt(2 / M_PI) / difference, 1);
}

double collision_probability(dibit_tables scheme, double rho, double bin_width)
{
    rho = fmin(fmax(rho, -1), 1);
    if (scheme == DIBIT_TABLES_OFFSET) return offset_collision_probability(sqrt(2 * (1 - rho)), bin_width);
    if (scheme == DIBIT_TABLES_SIGN || fabs(rho) == 1) return acos(-rho) / M_PI;
    return uniform_collision_probability(rho, bin_width);
}

double collision_gap(dibit_tables scheme, double rho, double c, double bin_width)
{
    double far = 1 - c * c * (1 - rho);
    if (far < -1 || rho >= 1) return NAN;
    return log(collision_probability(scheme, rho, bin_width)) /
           log(collision_probability(scheme, far, bin_width));
}

double retrieval_probability(double collision, uint32_t hashes, uint32_t table_count)
{
    return -expm1(table_count * log1p(-pow(collision, hashes)));
}
