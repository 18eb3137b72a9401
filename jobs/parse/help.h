/* What the program says about itself, on standard output. */
#ifndef DIBIT_JOBS_PARSE_HELP_H
#define DIBIT_JOBS_PARSE_HELP_H

#include "commands.h"

void print_overview(void);
/* Fits 80 columns, and 24 lines unless `all` asks for the expert flags too. */
void print_help(const command *c, bool all);
dibit_status print_version(void);

#endif
