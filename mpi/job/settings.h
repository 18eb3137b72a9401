/* All that shapes a job's result, as text, so that a checkpoint can tell another job from its own and say
 * why. */
#ifndef DIBIT_MPI_SETTINGS_H
#define DIBIT_MPI_SETTINGS_H

#include "base/memory.h"

/* Fingerprints of an input, which change when its content does. */
typedef struct {
    bool is_given, has_priorities;
    uint64_t row_count, rows, priorities, labels;
} input_identity;

/* Writes a line "name\tvalue" for each, and a closing NUL. `target` may be NULL. */
dibit_status settings_list(const dibit_options *options, const char *command, input_identity first,
                           input_identity second, const char *target, buffer *text);
/* Fails with the first difference. */
dibit_status settings_compare(const char *saved, const char *current);

#endif
