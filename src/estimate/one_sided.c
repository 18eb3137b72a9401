#include "estimate/one_sided.h"

static const double LOG_ROOT_TWO_PI = 0.91893853320467274178;

static double log_density(double t)
{
    return -t * t / 2 - LOG_ROOT_TWO_PI;
}

/* The logarithm of the normal distribution's upper tail, by its asymptotic series before erfc underflows. */
static double log_tail(double t)
{
    if (t < 25) return log(erfc(t * M_SQRT1_2) / 2);
    double u = 1 / (t * t);
    return log_density(t) + log((1 - u * (1 - 3 * u * (1 - 5 * u))) / t);
}

query_bins make_query_bins(double code_width)
{
    const double usual_width = 0.1;
    query_bins bins = {.code_width = effective_width(code_width)};
    /* An edge at a very small w would leave most of y's range to the last bin. */
    bins.bin_width = bins.code_width < 0.6 * usual_width
                         ? usual_width
                         : bins.code_width / round(bins.code_width / usual_width);
    for (size_t bin = 0; bin < QUERY_BINS; bin++) {
        double low = (double)bin * bins.bin_width, high = bin + 1 < QUERY_BINS ? low + bins.bin_width : 40;
        double at_low = exp(log_density(low)), at_high = exp(log_density(high));
        double mass = exp(log_tail(low)) - exp(log_tail(high));
        bins.chance[bin] = 2 * mass;
        bins.mean[bin] = (at_low - at_high) / mass;
        bins.variance[bin] = 1 + (low * at_low - high * at_high) / mass - bins.mean[bin] * bins.mean[bin];
    }
    return bins;
}

static bool signs_differ(size_t cell)
{
    return cell & QUERY_BINS;
}

static size_t bin_of(size_t cell)
{
    return (signs_differ(cell) ? mirror_cell(cell) : cell) % QUERY_BINS;
}

bool cell_fits_equal_rows(const query_bins *bins, size_t cell)
{
    const double slack = 1e-6; /* w in bins is a whole number, but for rounding */
    double bin = (double)bin_of(cell), edge = bins->code_width / bins->bin_width;
    if (signs_differ(cell)) return false;
    return cell < 2 * QUERY_BINS ? bin < edge - slack : bin + 1 > edge + slack || bin + 1 == QUERY_BINS;
}

void one_sided_probabilities(const query_bins *bins, double rho, log_probability cells[QUERY_CELLS])
{
    /* By symmetry the row's projection is positive: small in (0, w], large beyond. */
    for (size_t cell = 0; cell < 2 * QUERY_BINS; cell++) {
        size_t bin = bin_of(cell);
        double y = signs_differ(cell) ? -bins->mean[bin] : bins->mean[bin], known = 1 - bins->variance[bin];
        double spread = sqrt(1 - rho * rho * known), shrinking = rho * known / (spread * spread);
        double zero = -rho * y / spread, edge = zero + bins->code_width / spread; /* standardised */
        double zero_rate = zero * shrinking - y / spread, edge_rate = edge * shrinking - y / spread;

        /* The band is the difference of two tails, taken on the side where they are small. */
        double large = log_tail(edge);
        bool upper = zero + edge > 0;
        double near = log_tail(upper ? zero : -edge), far = upper ? large : log_tail(-zero);
        double small = near + log(1 - exp(far - near));
        cells[cell] = (log_probability){
            small, edge_rate * exp(log_density(edge) - small) - zero_rate * exp(log_density(zero) - small),
            0};
        cells[cell + 2 * QUERY_BINS] =
            (log_probability){large, -edge_rate * exp(log_density(edge) - large), 0};
    }
}

double one_sided_information(const query_bins *bins, double rho)
{
    log_probability cells[QUERY_CELLS];
    one_sided_probabilities(bins, rho, cells);
    double sum = 0;
    for (size_t cell = 0; cell < QUERY_CELLS; cell++)
        sum += bins->chance[bin_of(cell)] * exp(cells[cell].log) * cells[cell].slope * cells[cell].slope;
    return sum;
}
