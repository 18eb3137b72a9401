/* dibit dedup --survey. */
#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/options.h"
#include "formats/write/text.h"
#include "inputs.h"
#include "report/console.h"
#include "report/report.h"

/* Names may hold anything, so what a terminal or a JSON reader would trip over becomes a question mark. */
static const char *clean(const char *name, char out[sizeof((dibit_example){0}).row_name])
{
    char *at = out;
    while (*name) {
        const size_t size = (uint8_t)*name < ' ' ? 0 : utf8_character_bytes(name);
        at = mempcpy(at, size ? name : "?", size ? size : 1);
        name += size ? size : 1;
    }
    *at = 0;
    return out;
}

static void print_row(uint64_t id, const char *name)
{
    char cleaned[sizeof((dibit_example){0}).row_name];
    if (*name)
        fputs(clean(name, cleaned), stdout);
    else
        printf("row %" PRIu64, id);
}

static void print_table(const dibit_survey *s)
{
    printf("%16s  %17s  %6s  %s\n",
           scoring_metric(s->metric) == DIBIT_L2 ? "--max-distance" : "--min-similarity", "rows with a match",
           "share", "95% interval");
    for (const dibit_survey_step *step = s->steps; step < s->steps + s->step_count; step++) {
        printf("%16g  %17s  %5.1f%%  %s to %s\n", step->threshold, count_text((uint64_t)step->rows).text,
               100 * step->rows / (double)s->rows, count_text((uint64_t)step->rows_low).text,
               count_text((uint64_t)step->rows_high).text);
        for (const dibit_example *e = step->examples; e < step->examples + step->example_count; e++) {
            printf("%18s%-10.5g ", "", e->score);
            print_row(e->row, e->row_name);
            fputs(" ~ ", stdout);
            print_row(e->match, e->match_name);
            putchar('\n');
        }
    }
}

static void add_step(cJSON *list, const dibit_survey_step *step)
{
    char cleaned[sizeof step->examples->row_name];
    cJSON *object = cJSON_CreateObject();
    cJSON_AddItemToArray(list, object);
    cJSON_AddNumberToObject(object, "threshold", step->threshold);
    add_count(object, "rows", (uint64_t)step->rows);
    add_count(object, "rows_low", (uint64_t)step->rows_low);
    add_count(object, "rows_high", (uint64_t)step->rows_high);
    cJSON *examples = cJSON_AddArrayToObject(object, "examples");
    for (const dibit_example *e = step->examples; examples && e < step->examples + step->example_count; e++) {
        cJSON *example = cJSON_CreateObject();
        cJSON_AddItemToArray(examples, example);
        add_count(example, "row", e->row);
        add_count(example, "match", e->match);
        cJSON_AddNumberToObject(example, "score", e->score);
        if (*e->row_name) cJSON_AddStringToObject(example, "row_name", clean(e->row_name, cleaned));
        if (*e->match_name) cJSON_AddStringToObject(example, "match_name", clean(e->match_name, cleaned));
    }
}

static dibit_status print_json(const dibit_survey *s)
{
    cJSON *root = cJSON_CreateObject();
    add_count(root, "rows", s->rows);
    add_count(root, "sample_rows", s->sample_rows);
    cJSON_AddStringToObject(root, "metric", metric_word(s->metric));
    cJSON *steps = cJSON_AddArrayToObject(root, "steps");
    for (size_t i = 0; steps && i < s->step_count; i++) add_step(steps, &s->steps[i]);
    return print_json_object(root);
}

int command_survey(const invocation *call)
{
    if (call->report_path || call->options.checkpoint)
        return conclude(
            call, fail_usage("--survey takes neither --report nor --checkpoint; --json prints it as JSON"));
    dibit_survey survey = {.size = sizeof survey};
    dibit_data *data = NULL, *with = NULL;
    dibit_status status = open_sides(call, &data, &with);
    if (status == DIBIT_OK) status = dibit_dedup_survey(data, with, &call->options, &survey);
    dibit_data_close(with);
    dibit_data_close(data);
    if (status != DIBIT_OK || call->rank != 0) return conclude(call, status);
    console_clear();
    if (!call->quiet)
        console_say("the best matches of %s sampled rows, of %s", count_text(survey.sample_rows).text,
                    count_text(survey.rows).text);
    if (!call->json) print_table(&survey);
    return conclude(call, call->json ? print_json(&survey) : DIBIT_OK);
}
