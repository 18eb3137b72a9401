/* Rows from sparse matrices that are stored in any order, within a share's memory. */
#ifndef DIBIT_FORMATS_READ_SPARSE_SPARSE_MATRIX_H
#define DIBIT_FORMATS_READ_SPARSE_SPARSE_MATRIX_H

#include "formats/read/reader.h"

/* Keeps the entries of a run of rows, which it shortens whenever they outgrow the memory. */
typedef struct entry_sieve entry_sieve;

dibit_status sieve_add(entry_sieve *sieve, uint64_t row, uint32_t column, float value);

/* Gives the whole matrix to sieve_add. It is called once for each run of rows. */
typedef dibit_status entry_walk(void *context, entry_sieve *sieve);

/* Appends the share's rows, sparse or dense as the description has it. Repeated entries are summed. */
dibit_status gather_rows(file_share *share, entry_walk *walk, void *context);

/* SciPy's three arrays. MAJOR is `indptr`, or the rows of coordinates; MINOR is `indices`, or their columns.
 */
enum { MAJOR, MINOR, VALUES, SPARSE_ARRAYS };

typedef struct {
    void *state;
    uint64_t lengths[SPARSE_ARRAYS];
    /* Gives int64_t, or float for VALUES. */
    dibit_status (*read)(void *state, int array, uint64_t first, size_t count, void *out);
} sparse_arrays;

/* Finishes describing a matrix of that shape. */
dibit_status describe_sparse(probe *p, uint64_t rows, uint64_t columns);
dibit_status scan_sparse(file_share *share, const sparse_arrays *arrays);

#endif
