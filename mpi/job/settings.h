/* All that shapes a job's result, as text, so that a checkpoint can tell another job from its own and say
 * why. */
#ifndef DIBIT_MPI_SETTINGS_H
#define DIBIT_MPI_SETTINGS_H

#include "data/data.h"

/* Writes a line "name\tvalue" for each, and a closing NUL. `second` and `target` may be NULL. */
dibit_status settings_list(const dibit_options *options, const char *command, const dibit_data *first,
                           const dibit_data *second, const char *target, buffer *text);
/* Fails with the first difference. */
dibit_status settings_compare(const char *saved, const char *current);

#endif
