/* What a run did: the summary for people, and the same as JSON. */
#ifndef DIBIT_JOBS_REPORT_REPORT_H
#define DIBIT_JOBS_REPORT_REPORT_H

#include <cJSON.h>

#include "commands.h"

/* Collective. Refuses, before the work starts, a --report or --json that could not be honoured after it. */
dibit_status check_report_path(const invocation *call);
/* cJSON's own numbers are doubles, which lose the low digits of a large count. */
void add_count(cJSON *object, const char *key, uint64_t count);
/* On standard output. Deletes `root`, which is NULL where memory ran out. */
dibit_status print_json_object(cJSON *root);
/* As --metric spells it. */
const char *metric_word(dibit_metric metric);
/* On standard error: the summary, and some lines of it for a loaded index. */
void print_summary(const invocation *call, const dibit_report *report);
void print_index_recall(const dibit_report *report);
void print_live_recall(const dibit_report *report);
void print_method(const dibit_report *report);

#endif
