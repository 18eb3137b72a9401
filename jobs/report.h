/* What a run did: the summary for people, and the same as JSON. */
#ifndef DIBIT_JOBS_REPORT_H
#define DIBIT_JOBS_REPORT_H

#include "commands.h"

/* Collective. Refuses, before the work starts, a --report or --json that could not be honoured after it. */
dibit_status check_report_path(const invocation *call);
/* As --metric spells it. */
const char *metric_word(dibit_metric metric);
/* On standard error: the summary, and two of its lines. */
void print_summary(const invocation *call, const dibit_report *report);
void print_recall(const dibit_report *report);
void print_method(const dibit_report *report);

#endif
