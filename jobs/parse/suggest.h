/* Refusals of mistyped words, with what was probably meant. Both return DIBIT_USAGE. */
#ifndef DIBIT_JOBS_PARSE_SUGGEST_H
#define DIBIT_JOBS_PARSE_SUGGEST_H

#include "commands.h"

dibit_status refuse_command(const char *word);
dibit_status refuse_flag(const command *c, const char *word);

#endif
