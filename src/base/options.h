/* The caller's options, brought to this release's size and validated. */
#ifndef DIBIT_BASE_OPTIONS_H
#define DIBIT_BASE_OPTIONS_H

#include "base/status.h"

/* `given` may be NULL. Fills in the seed; what depends on the machine or the data stays zero. */
dibit_status options_read(const dibit_options *given, dibit_options *options);

/* The threshold as a limit on keys (the distance, or minus the similarity); infinite where there is none. */
static inline float options_limit(const dibit_options *o)
{
    if (o->metric == DIBIT_HAMMING && !isnan(o->max_distance))
        return (float)sqrt(floor(o->max_distance) + 0.5);
    return (float)(!isnan(o->max_distance)     ? o->max_distance
                   : !isnan(o->min_similarity) ? -o->min_similarity
                                               : INFINITY);
}

/* The Hamming distance is the squared Euclidean one of the unpacked bits, and is searched as that. */
static inline dibit_metric scoring_metric(dibit_metric metric)
{
    return metric == DIBIT_HAMMING ? DIBIT_L2 : metric;
}

/* The column, if any, that belongs to the rows without being a coordinate or their name. */
static inline const char *side_column(const dibit_options *o)
{
    return o->priority ? o->priority : o->labels;
}

static inline double options_recall(const dibit_options *o)
{
    return o->exact ? 1 : o->recall != 0 ? o->recall : 0.95;
}

/* Whether an estimator that re-ranks was asked for by name. */
static inline bool names_estimator(const dibit_options *o)
{
    return o->estimator_named && o->estimator != DIBIT_ESTIMATOR_SCAN;
}

dibit_status check_dedup_threshold(const dibit_options *o);
const char *metric_name(dibit_metric metric);
const char *estimator_name(dibit_estimator estimator);

#endif
