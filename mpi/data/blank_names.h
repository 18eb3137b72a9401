/* Names with the row's number in place of each one that is blank. */
#ifndef DIBIT_MPI_BLANK_NAMES_H
#define DIBIT_MPI_BLANK_NAMES_H

#include "base/rows.h"

/* Wraps `names`, whose row `place` has the number `number`. On failure it is left as it was. */
dibit_status number_blank_names(row_source *names, uint64_t place, uint64_t number);

#endif
