/* Recall of one file of neighbours against another. The truth is held in memory; the result is streamed. */
#ifndef DIBIT_FORMATS_READ_RESULTS_COMPARE_H
#define DIBIT_FORMATS_READ_RESULTS_COMPARE_H

#include "base/status.h"

/* What the truth's scores are of the result's. Files do not say, so the pairs that both have decide. */
typedef enum { SCALE_SAME, SCALE_SQUARED, SCALE_FROM_ONE, SCALE_NEGATED, SCALE_COUNT } score_scale;

typedef struct {
    uint64_t top;     /* the length of the lists compared; 0 where the files are compared as sets of pairs */
    uint64_t queries; /* those that have a true neighbour */
    uint64_t true_pairs, found;
    uint64_t ties;        /* of those found, the ones that stand in for a true neighbour of equal score */
    uint64_t extra_pairs; /* as sets of pairs: the result's entries that are not true, or are repeats */
    double score_error;   /* the largest difference between the files' scores of one pair; NAN without any */
    score_scale scale;
} file_recall;

/* With a `top` of 0, lists are compared where the truth's all have one length, as far as both files go.
 * `format` may be NULL. It is the truth's, unless only the result has a name that tells none. */
dibit_status compare_files(const char *result_path, const char *truth_path, const char *format, uint32_t top,
                           file_recall *out);

#endif
