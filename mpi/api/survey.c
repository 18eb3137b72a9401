/* How many rows have a match at each of a ladder of thresholds, from the best matches of a sample. */
#include <stdio.h>
#include <stdlib.h>

#include "base/options.h"
#include "base/scores.h"
#include "data/compatible.h"
#include "data/views.h"
#include "index/encode.h"
#include "index/exact_lists.h"
#include "output/forms.h"

enum {
    SURVEYED_ROWS = 1500,
    SURVEYED_BYTES = 32 << 20,
    EXAMPLES = sizeof((dibit_survey_step){0}).examples / sizeof(dibit_example)
};

/* A sampled row and its best match. */
typedef struct {
    uint64_t row;
    neighbor match;
} best_match;

static int compare_matches(const void *a, const void *b)
{
    const best_match *first = a, *second = b;
    if (first->match.key != second->match.key) return first->match.key < second->match.key ? -1 : 1;
    return first->row < second->row ? -1 : 1;
}

/* Fills `matches`, the best first. An index without vectors has its own sample. */
static dibit_status find_matches(job *j, const data_views *v, dibit_metric metric, buffer *matches)
{
    const bool self = v->rows == v->queries, stored = !v->rows->vectors.count;
    if (!self && (stored || !v->queries->vectors.count))
        return fail("a survey against another set needs the vectors of both, which an index built with "
                    "--vectors none lacks");
    const list_rules rules = {metric, self ? PAIR_OTHERS : PAIR_ANY, 1, 0};
    truth_sample drawn = {0};
    dibit_status status =
        self ? DIBIT_OK : check_shape(v->rows->shape, v->rows->name, v->queries->shape, v->queries->name);
    job_phase(j, "survey");
    if (status == DIBIT_OK && !stored)
        status = draw_listed_rows(
            j, &rules, &v->queries->vectors, j->options.seed,
            min_size(SURVEYED_ROWS, rows_fitting(SURVEYED_BYTES, column_row_bytes(&v->queries->vectors), 0)),
            &drawn);
    /* Sparse rows may be narrower than the dense ones that they meet. */
    drawn.rows.shape.dimension = max_size(drawn.rows.shape.dimension, v->rows->shape.dimension);
    if (status == DIBIT_OK && !stored) status = offer_to_lists(j, &rules, &v->rows->vectors, &drawn);
    const truth_sample *w = stored ? &v->rows->truth : &drawn;
    for (size_t i = 0; i < w->rows.count && status == DIBIT_OK; i++) {
        neighbor best = ((const neighbor *)w->neighbors.data)[i * (stored ? TRUTH_DEPTH : 1)];
        best.key = plain_key(metric, best.key);
        restore_entry(v, &best.id, &best.key, NULL);
        buffer_append(matches, &(best_match){own_id(v->of_queries, ((const uint64_t *)w->ids.data)[i]), best},
                      sizeof(best_match));
    }
    if (matches->size)
        qsort(matches->data, matches->size / sizeof(best_match), sizeof(best_match), compare_matches);
    truth_sample_free(&drawn);
    return status == DIBIT_OK ? agree(j->team, buffer_status(matches)) : status;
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

/* The interval is Wilson's, unless the sample is all the rows. */
static void estimate_rows(const dibit_survey *s, size_t matched, dibit_survey_step *step)
{
    const double count = fmax((double)s->sample_rows, 1), rows = (double)s->rows,
                 share = (double)matched / count, z = s->sample_rows < s->rows ? 1.96 : 0,
                 centre = share + z * z / (2 * count),
                 half = z * sqrt(share * (1 - share) / count + z * z / (4 * count * count));
    step->rows = rint(share * rows);
    step->rows_low = fmax(rint((centre - half) / (1 + z * z / count) * rows), 0);
    step->rows_high = rint((centre + half) / (1 + z * z / count) * rows);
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
        for (size_t i = matched; i-- > before && step->example_count < EXAMPLES;) {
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

/* A name is cut between two characters. */
static void copy_name(const char *name, char *out, size_t room)
{
    size_t size = strnlen(name, room - 1);
    while (size && (name[size] & 0xc0) == 0x80) size--;
    snprintf(out, room, "%.*s", (int)size, name);
}

static dibit_status name_examples(column *names, bool of_matches, dibit_survey *s)
{
    row_block text = {0};
    dibit_status status = DIBIT_OK;
    for (dibit_survey_step *step = s->steps;
         step < s->steps + s->step_count && names->count && status == DIBIT_OK; step++) {
        uint64_t ids[EXAMPLES];
        for (size_t i = 0; i < step->example_count; i++)
            ids[i] = of_matches ? step->examples[i].match : step->examples[i].row;
        status = column_gather(names, ids, step->example_count, &text);
        for (dibit_example *e = step->examples;
             e < step->examples + step->example_count && status == DIBIT_OK; e++)
            copy_name(rows_at(&text, (size_t)(e - step->examples), NULL),
                      of_matches ? e->match_name : e->row_name, sizeof e->row_name);
    }
    rows_free(&text);
    return status;
}

static dibit_status survey_rows(job *j, dibit_data *data, dibit_data *with, dibit_survey *s)
{
    if (isfinite(options_limit(&j->options)) || j->options.output || j->options.match)
        return fail_usage("--survey tries its own thresholds on all pairs and writes no result, so it takes "
                          "no threshold, no --match and no -o");
    data_views views;
    buffer matches = {0};
    dibit_status status = views_open(j, with, data, VIEW_TO_SEARCH, &views);
    *s =
        (dibit_survey){.rows = views.queries->row_count, .metric = metric_for(j, with->metric ? with : data)};
    if (status == DIBIT_OK) status = find_matches(j, &views, s->metric, &matches);
    s->sample_rows = matches.size / sizeof(best_match);
    if (status == DIBIT_OK && !matches.data) status = fail("%s has no row that can have a match", data->name);
    if (status == DIBIT_OK) {
        choose_ladder((const best_match *)matches.data, s->sample_rows, s);
        fill_steps((const best_match *)matches.data, s->sample_rows, s);
        status = name_examples(&data->names, false, s);
    }
    if (status == DIBIT_OK) status = name_examples(&with->names, true, s);
    if (views.bits) s->metric = DIBIT_HAMMING;
    buffer_free(&matches);
    views_close(&views);
    return status;
}

dibit_status dibit_dedup_survey(dibit_data *data, dibit_data *with, const dibit_options *options,
                                dibit_survey *survey)
{
    if (!data || !survey || survey->size <= sizeof survey->size)
        return fail_usage("dibit_dedup_survey needs data, and a survey whose size is set");
    job j;
    dibit_survey made;
    dibit_status status = job_start(&j, &data->team, options);
    settle_metric(&j.options, with ? with : data, data);
    if (status == DIBIT_OK) status = survey_rows(&j, data, with ? with : data, &made);
    made.size = survey->size;
    if (status == DIBIT_OK) memcpy(survey, &made, min_size(made.size, sizeof made));
    return job_finish(&j, status, NULL);
}
