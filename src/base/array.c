#include "base/array.h"

static dibit_status check_sparse_row(const dibit_array *array, size_t row)
{
    const dibit_entry *entries = array->values;
    if (array->starts[row + 1] < array->starts[row])
        return fail("the array: row %zu ends before it starts", row);
    for (uint64_t i = array->starts[row]; i < array->starts[row + 1]; i++)
        if (!entries || entries[i].index >= array->dimension ||
            (i > array->starts[row] && entries[i].index <= entries[i - 1].index))
            return fail("the array: row %zu: its indexes must rise and stay below the dimension", row);
    return DIBIT_OK;
}

dibit_status array_check(const dibit_array *array)
{
    if (!array || array->size < sizeof *array)
        return fail_usage("the array's size is not set: start from DIBIT_ARRAY_INIT");
    if (!array->count) return DIBIT_OK;
    const bool sparse = array->type == DIBIT_SPARSE;
    const uint64_t most = sparse ? MAX_SPARSE_DIMENSION : MAX_DENSE_DIMENSION;
    if ((unsigned)array->type > DIBIT_SPARSE) return fail_usage("the array's type is not one of vectors");
    if (array->dimension < 1 || array->dimension > most)
        return fail_usage("the array's dimension is %llu, but must be from 1 to %llu",
                          (unsigned long long)array->dimension, (unsigned long long)most);
    if (sparse ? !array->starts : !array->values) return fail_usage("the array has rows but no values");
    dibit_status status = DIBIT_OK;
    for (size_t row = 0; sparse && row < array->count && status == DIBIT_OK; row++)
        status = check_sparse_row(array, row);
    return status;
}

const void *array_row(const dibit_array *array, uint64_t row, size_t *size)
{
    const bool sparse = array->type == DIBIT_SPARSE;
    *size =
        (sparse ? array->starts[row + 1] - array->starts[row] : array->dimension) * type_size(array->type);
    return *size ? (const char *)array->values +
                       (sparse ? array->starts[row] * sizeof(dibit_entry) : row * *size)
                 : "";
}

dibit_status array_read(const dibit_array *array, uint64_t first, size_t count, row_block *out)
{
    for (uint64_t row = first; row < first + count; row++) {
        size_t size;
        const void *values = array_row(array, row, &size);
        rows_append(out, values, size);
    }
    return rows_status(out);
}
