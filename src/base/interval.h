/* Wilson's score interval for a share. */
#ifndef DIBIT_BASE_INTERVAL_H
#define DIBIT_BASE_INTERVAL_H

#include <math.h>

typedef struct {
    double low, high;
} share_interval;

/* At 95% confidence, for a share seen in so many independent trials. Rounding may leave it just outside 0
 * to 1. */
static inline share_interval wilson_interval(double share, double trials)
{
    const double z = 1.96, centre = share + z * z / (2 * trials),
                 half = z * sqrt(share * (1 - share) / trials + z * z / (4 * trials * trials));
    return (share_interval){(centre - half) / (1 + z * z / trials), (centre + half) / (1 + z * z / trials)};
}

#endif
