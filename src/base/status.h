/* Failures: a status that is returned, and a message that the thread keeps. */
#ifndef DIBIT_BASE_STATUS_H
#define DIBIT_BASE_STATUS_H

#include "dibit.h"

enum { MESSAGE_BYTES = 2048 };

/* The arguments may include dibit_error_message(), to put a place before an earlier message. */
void set_message(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Expressions that set the message and have the status as their value. */
#define fail(...) (set_message(__VA_ARGS__), DIBIT_FAILED)
#define fail_usage(...) (set_message(__VA_ARGS__), DIBIT_USAGE)

#endif
