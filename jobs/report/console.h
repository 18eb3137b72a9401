/* Standard output and standard error: results, progress, messages, and numbers for people to read. */
#ifndef DIBIT_JOBS_REPORT_CONSOLE_H
#define DIBIT_JOBS_REPORT_CONSOLE_H

#include "commands.h"

/* Starts the clock, and points the callbacks of the options here. */
void console_open(invocation *call);
/* Seconds since console_open. */
double console_seconds(void);
/* Wipes a terminal's progress line, before something else is printed. */
void console_clear(void);
/* The same, before a message on standard error. */
void console_start_message(void);
/* Prints "dibit: " and a line on standard error. */
void console_say(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Flushes standard output. Fails if anything printed there so far was lost. */
dibit_status console_flush(void);

/* Returned by value, so that several can stand in one printf: `count_text(n).text`. */
typedef struct {
    char text[32];
} short_text;

short_text count_text(uint64_t count); /* 1,234,567 */
short_text bytes_text(double bytes);   /* 1.5 GiB */
short_text time_text(double seconds);  /* 0.52 s, 3 min 05 s, 2 h 10 min */

#endif
