/* From the words of the command line to an invocation. */
#ifndef DIBIT_JOBS_PARSE_PARSE_H
#define DIBIT_JOBS_PARSE_PARSE_H

#include "parse/flags.h"

/* `words` starts at the command's name. Call invocation_free afterwards, failed or not. */
dibit_status parse_command_line(int word_count, char **words, invocation *call);
void invocation_free(invocation *call);
/* Reads `text` as a value of `type` into `field`. `name` is for the message. */
dibit_status parse_value(const char *name, flag_type type, const char *text, void *field);

#endif
