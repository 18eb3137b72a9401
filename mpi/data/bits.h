/* Rows of bits, packed into integers or given as booleans, and their unpacked form: a byte of 0 or 1 for
 * each. */
#ifndef DIBIT_MPI_DATA_BITS_H
#define DIBIT_MPI_DATA_BITS_H

#include "data/data.h"

/* Collective. The bits in a row. Values that are all 0 or 1 are a bit each; floats otherwise stand for bytes.
 */
dibit_status count_bits_of(job *j, dibit_data *data, uint64_t *bits);
/* Local. Appends rows of `origin` from `first` to `out`, whose dimension is their bits. `origin` may be NULL.
 */
dibit_status unpack_bits(const column *origin, uint64_t first, const row_block *rows, row_block *out);

#endif
