/* Rows that the caller holds in memory. */
#ifndef DIBIT_MPI_ARRAYS_H
#define DIBIT_MPI_ARRAYS_H

#include "data.h"

/* Local. Refuses an array that cannot be read safely. */
dibit_status array_check(const dibit_array *array);
/* Local. Appends rows of a checked array to `out`, which has its shape. */
dibit_status array_read(const dibit_array *array, uint64_t first, size_t count, row_block *out);
/* Collective. Makes every rank's array one piece of data->vectors. */
dibit_status data_wrap_array(const dibit_array *array, dibit_data *data);

#endif
