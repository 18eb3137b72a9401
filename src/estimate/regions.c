#include "estimate/regions.h"

/* With C(a) = 1 / (2 pi) x the integral from 0 to a of exp(-w^2 / (2 sin^2)), the paper's derivatives
 * integrate from rho = -1, at a = acos(-rho), to
 *     P33 = 2 C(a / 2),    P23 = C(a) - P33,    P22 = a / (2 pi) - 2 P23 - P33.
 * This returns C(a) over its integrand at a, for an angle up to a right one, given by its cotangent t. The
 * integral is taken over the cotangent t + s, by the trapezoid rule in x where s = scale x exp(x - exp(-x)),
 * which is good to about 1e-12. */
static double scaled_wedge(double t, double w)
{
    const double step = 1.0 / 6, growth = exp(step), scale = 1 / (w * w * t + w + 1 / (1 + t));
    double sum = 0, rising = exp(-3.5);
    for (int node = 0; node < 256; node++) {
        double s = scale * rising * exp(-1 / rising);
        double term = exp(-w * w * s * (t + s / 2)) / (1 + (t + s) * (t + s)) * s * (1 + 1 / rising);
        sum += term;
        if (term < 1e-15 * sum) break;
        rising *= growth;
    }
    return sum * step / (2 * M_PI);
}

void region_probabilities(double rho, double code_width, log_probability regions[3])
{
    double w = effective_width(code_width), rest = (1 - rho) * (1 + rho), sine = sqrt(rest);
    double edge = -w * w / (2 * rest), corner = -w * w / (1 + rho); /* the exponents in the derivatives */
    double full = scaled_wedge(fabs(rho) / sine, w), half = 2 * scaled_wedge((1 - rho) / sine, w);
    regions[2].log = corner + log(half);
    regions[1].log = rho <= 0 ? edge + log(full - exp(corner - edge) * half)
                              : log(erfc(w * M_SQRT1_2) / 2 - exp(edge) * full - exp(corner) * half);
    regions[0].log = log(acos(-rho) / (2 * M_PI) - 2 * exp(regions[1].log) - exp(regions[2].log));

    /* Each P' is a combination of three terms, and each term's own logarithmic derivative gives P''. */
    static const double weights[3][3] = {{1, -2, 1}, {0, 1, -1}, {0, 0, 1}};
    const double exponents[3] = {0, edge, corner};
    const double rates[3] = {rho / rest, rho / rest * (1 + 2 * edge), rho / rest - corner / (1 + rho)};
    for (int r = 0; r < 3; r++) {
        regions[r].slope = regions[r].curvature = 0;
        for (int t = r; t < 3; t++) {
            double term = weights[r][t] * exp(exponents[t] - regions[r].log) / (2 * M_PI * sine);
            regions[r].slope += term;
            regions[r].curvature += term * rates[t];
        }
    }
}

static log_probability merge(log_probability a, log_probability b)
{
    double sum = fmax(a.log, b.log) + log1p(exp(-fabs(a.log - b.log)));
    double share_a = exp(a.log - sum), share_b = exp(b.log - sum);
    return (log_probability){sum, share_a * a.slope + share_b * b.slope,
                             share_a * a.curvature + share_b * b.curvature};
}

void cell_probabilities(dibit_estimator kind, double rho, double code_width,
                        log_probability cells[PAIR_CELLS])
{
    region_probabilities(rho, code_width, cells + AGREE_SMALL);
    region_probabilities(-rho, code_width, cells + DIFFER_SMALL);
    for (int cell = 0; cell < PAIR_CELLS; cell++) {
        cells[cell].log += cell == AGREE_MIXED || cell == DIFFER_MIXED ? 2 * M_LN2 : M_LN2;
        if (cell >= DIFFER_SMALL) cells[cell].slope = -cells[cell].slope;
    }
    if (kind == DIBIT_ESTIMATOR_MLE5)
        cells[DIFFER_MIXED] = cells[DIFFER_LARGE] = merge(cells[DIFFER_MIXED], cells[DIFFER_LARGE]);
}

double equal_codes_rate(double rho, double code_width)
{
    double w = effective_width(code_width), rest = (1 - rho) * (1 + rho);
    double edge = rest > 0 ? exp(-w * w / (2 * rest)) : 0, corner = rho > -1 ? exp(-w * w / (1 + rho)) : 0;
    return (1 - 2 * edge + 2 * corner) / M_PI;
}

static double information_in(log_probability cell)
{
    return exp(cell.log) * cell.slope * cell.slope;
}

double fisher_information(dibit_estimator kind, double rho, double code_width)
{
    if (kind == DIBIT_ESTIMATOR_SIGN) return 1 / ((1 - rho) * (1 + rho) * acos(rho) * acos(-rho));
    log_probability cells[PAIR_CELLS];
    cell_probabilities(kind, rho, code_width, cells);
    if (kind == DIBIT_ESTIMATOR_LINEAR) {
        log_probability equal = merge(cells[AGREE_SMALL], cells[AGREE_LARGE]);
        return information_in(equal) / -expm1(equal.log);
    }
    double sum = 0;
    for (int cell = 0; cell < PAIR_CELLS - (kind == DIBIT_ESTIMATOR_MLE5); cell++)
        sum += information_in(cells[cell]);
    return sum;
}

double gain_at_zero(double code_width)
{
    double w = effective_width(code_width), inner = expm1(-w * w / 2);
    return inner * inner / erf(w * M_SQRT1_2) + exp(-w * w) / erfc(w * M_SQRT1_2);
}
