/* Opening the data that a command names. All are collective. */
#ifndef DIBIT_JOBS_INPUTS_H
#define DIBIT_JOBS_INPUTS_H

#include "commands.h"

/* Looks at all the command's inputs together. Refuses a flag that none of them can obey, a report that would
 * replace one, and two sides with their columns in different orders. The calls below make this check before
 * the first input is opened. */
dibit_status check_inputs(const invocation *call);
/* The paths from `first` on: the rows that the command indexes, or finds neighbours for. */
dibit_status open_rows(const invocation *call, size_t first, dibit_data **data);
/* The other side of a search, to which --rows, --ids and --priority do not apply. */
dibit_status open_searched(const invocation *call, const char *const *paths, size_t count, dibit_data **data);
/* The rows, and those of --with if it is given. */
dibit_status open_sides(const invocation *call, dibit_data **data, dibit_data **with);

#endif
