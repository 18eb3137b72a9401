/* How many rows have a match at each of a ladder of thresholds, from the best matches of a sample. */
#include <stdio.h>
#include <string.h>

#include "base/options.h"
#include "base/scores.h"
#include "data/compatible.h"
#include "data/views.h"
#include "dedup/ladder.h"
#include "index/encode.h"
#include "index/exact_lists.h"
#include "output/forms.h"

enum { SURVEYED_ROWS = 1500, SURVEYED_BYTES = 32 << 20 };

/* Fills `matches`. An index without vectors has its own sample. */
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
    truth_sample_free(&drawn);
    return status == DIBIT_OK ? agree(j->team, buffer_status(matches)) : status;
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
        uint64_t ids[STEP_EXAMPLES];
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
        fill_ladder((best_match *)matches.data, s);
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
