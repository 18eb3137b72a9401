/* Reading rows that the caller holds in memory. */
#ifndef DIBIT_BASE_ARRAY_H
#define DIBIT_BASE_ARRAY_H

#include "base/rows.h"

/* Refuses an array that cannot be read safely. The other calls take a checked one. */
dibit_status array_check(const dibit_array *array);
/* Row `row`; its bytes go to `size`. */
const void *array_row(const dibit_array *array, uint64_t row, size_t *size);
/* Appends rows to `out`, which has the array's shape. */
dibit_status array_read(const dibit_array *array, uint64_t first, size_t count, row_block *out);

#endif
