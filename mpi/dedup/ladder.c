#include "dedup/ladder.h"

#include <stdlib.h>

#include "base/interval.h"
#include "base/scores.h"

static int compare_matches(const void *a, const void *b)
{
    const best_match *first = a, *second = b;
    if (first->match.key != second->match.key) return first->match.key < second->match.key ? -1 : 1;
    return first->row < second->row ? -1 : 1;
}

/* The next key of two digits that is no nearer. */
static double round_outwards(double key)
{
    if (key == 0) return 0;
    const double digits = 1 - floor(log10(fabs(key))), scale = pow(10, fabs(digits));
    return digits >= 0 ? ceil(key * scale) / scale : ceil(key / scale) * scale;
}

/* Cosines have a scale that people know. Other ladders follow the sample. */
static void choose_ladder(const best_match *matches, size_t count, dibit_survey *s)
{
    static const double cosines[] = {1, 0.999, 0.99, 0.98, 0.95, 0.9, 0.85, 0.8, 0.7},
                        shares[] = {0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8};
    if (s->metric == DIBIT_L2) s->step_count++;
    for (size_t i = 0; i < sizeof shares / sizeof *shares; i++) {
        const double key = count ? matches[(size_t)(shares[i] * (double)count)].match.key : INFINITY;
        if (s->metric != DIBIT_COSINE && isinf(key)) break;
        const double threshold = s->metric == DIBIT_COSINE
                                     ? cosines[i]
                                     : round_outwards(key) * (s->metric == DIBIT_L2 ? 1 : -1) + 0.0;
        if (!s->step_count || threshold != s->steps[s->step_count - 1].threshold)
            s->steps[s->step_count++].threshold = threshold;
    }
}

/* A sample of all the rows leaves no doubt. */
static void estimate_rows(const dibit_survey *s, size_t matched, dibit_survey_step *step)
{
    const double count = fmax((double)s->sample_rows, 1), rows = (double)s->rows,
                 share = (double)matched / count;
    const share_interval likely =
        s->sample_rows < s->rows ? wilson_interval(share, count) : (share_interval){share, share};
    step->rows = rint(share * rows);
    step->rows_low = fmax(rint(likely.low * rows), 0);
    step->rows_high = rint(likely.high * rows);
}

static void fill_steps(const best_match *matches, size_t count, dibit_survey *s)
{
    size_t matched = 0;
    for (dibit_survey_step *step = s->steps; step < s->steps + s->step_count; step++) {
        const size_t before = matched;
        while (matched < count && matches[matched].match.key <=
                                      (float)(s->metric == DIBIT_L2 ? step->threshold : -step->threshold))
            matched++;
        estimate_rows(s, matched, step);
        for (size_t i = matched; i-- > before && step->example_count < STEP_EXAMPLES;) {
            const best_match *m = &matches[i];
            bool is_mirrored = false;
            for (size_t e = 0; e < step->example_count; e++)
                is_mirrored |= step->examples[e].row == m->match.id && step->examples[e].match == m->row;
            if (!is_mirrored)
                step->examples[step->example_count++] =
                    (dibit_example){m->row, m->match.id, .score = key_score(s->metric, m->match.key)};
        }
    }
}

void fill_ladder(best_match *matches, dibit_survey *s)
{
    qsort(matches, s->sample_rows, sizeof *matches, compare_matches);
    choose_ladder(matches, s->sample_rows, s);
    fill_steps(matches, s->sample_rows, s);
}
