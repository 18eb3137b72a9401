#include <cJSON.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "formats/read/results/compare.h"
#include "report/console.h"
#include "report/report.h"

static double share_found(const file_recall *r)
{
    return (double)r->found / (double)r->true_pairs;
}

static dibit_status print_json(const file_recall *r)
{
    const struct {
        const char *name;
        double value; /* NAN is written as null */
    } fields[] = {{"recall", share_found(r)},
                  {"top", r->top ? (double)r->top : NAN},
                  {"queries", (double)r->queries},
                  {"true_pairs", (double)r->true_pairs},
                  {"found", (double)r->found},
                  {"ties", (double)r->ties},
                  {"extra_pairs", r->top ? NAN : (double)r->extra_pairs},
                  {"score_error", r->score_error}};
    cJSON *root = cJSON_CreateObject();
    bool whole = true;
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        whole &= cJSON_AddNumberToObject(root, fields[i].name, fields[i].value) != NULL;
    if (whole) return print_json_object(root);
    cJSON_Delete(root);
    return out_of_memory();
}

static void print_text(const file_recall *r)
{
    if (r->top)
        printf("recall@%" PRIu64 " %.4f\n", r->top, share_found(r));
    else
        printf("pair recall %.4f\n", share_found(r));
    printf("  found    %s of %s true pairs, for %s quer%s\n", count_text(r->found).text,
           count_text(r->true_pairs).text, count_text(r->queries).text, r->queries == 1 ? "y" : "ies");
    if (r->ties) printf("  ties     %s of them by another row of the same score\n", count_text(r->ties).text);
    if (!r->top) printf("  extra    %s not in the truth\n", count_text(r->extra_pairs).text);
    static const char *const scales[SCALE_COUNT] = {"", ", with the truth's taken as squared",
                                                    ", with the truth's taken as 1 - score",
                                                    ", with the truth's negated"};
    if (!isnan(r->score_error))
        printf("  scores   differ by at most %.3g%s\n", r->score_error, scales[r->scale]);
}

int command_eval(const invocation *call)
{
    file_recall recall;
    dibit_status status = compare_files(call->paths.items[0], call->paths.items[1], call->options.format,
                                        call->options.top, &recall);
    if (status == DIBIT_OK && call->json) status = print_json(&recall);
    if (status == DIBIT_OK && !call->json) print_text(&recall);
    return conclude(call, status);
}
