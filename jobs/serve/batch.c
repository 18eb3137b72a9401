#include "serve/batch.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

void batch_start(query_batch *batch, const dibit_description *index, bool takes_rows)
{
    if (batch->values.failed || batch->starts.failed) batch_free(batch);
    batch->index = index;
    batch->kind = takes_rows ? QUERY_ROWS : index->type == DIBIT_SPARSE ? QUERY_SPARSE : QUERY_DENSE;
    batch->dimension = index->dimension;
    batch->count = batch->values.size = batch->starts.size = 0;
    buffer_append(&batch->starts, &(uint64_t){0}, sizeof(uint64_t));
}

static dibit_status end_query(query_batch *batch)
{
    uint64_t entry_count = batch->values.size / sizeof(dibit_entry);
    if (batch->kind == QUERY_SPARSE) buffer_append(&batch->starts, &entry_count, sizeof entry_count);
    batch->count++;
    return batch->starts.failed ? out_of_memory() : buffer_status(&batch->values);
}

dibit_status batch_add_dense(query_batch *batch, const double *values, size_t count)
{
    if (count != batch->index->dimension)
        return fail("the query has dimension %zu, but the index has %" PRIu64, count,
                    batch->index->dimension);
    for (size_t i = 0; i < count; i++) {
        if (!isfinite((float)values[i])) return fail("coordinate %zu is not a finite float32", i);
        if (batch->kind == QUERY_SPARSE && values[i] != 0)
            buffer_append(&batch->values, &(dibit_entry){(uint32_t)i, (float)values[i]}, sizeof(dibit_entry));
    }
    if (batch->kind == QUERY_DENSE) buffer_append(&batch->values, values, count * sizeof *values);
    return end_query(batch);
}

static int compare_entries(const void *a, const void *b)
{
    uint32_t first = ((const dibit_entry *)a)->index, second = ((const dibit_entry *)b)->index;
    return (first > second) - (first < second);
}

dibit_status batch_add_sparse(query_batch *batch, dibit_entry *entries, size_t count)
{
    uint64_t limit = batch->kind == QUERY_DENSE ? batch->dimension : (uint64_t)INT32_MAX + 1;
    if (count > 1) qsort(entries, count, sizeof *entries, compare_entries);
    for (size_t i = 0; i < count; i++) {
        uint32_t index = entries[i].index;
        if (!isfinite(entries[i].value)) return fail("coordinate %u is not a finite float32", index);
        if (i > 0 && index == entries[i - 1].index) return fail("coordinate %u is given twice", index);
        if (index >= limit) return fail("coordinate %u is past the last, %" PRIu64, index, limit - 1);
        if (index >= batch->dimension) batch->dimension = (uint64_t)index + 1;
    }
    if (batch->kind == QUERY_SPARSE) {
        buffer_append(&batch->values, entries, count * sizeof *entries);
        return end_query(batch);
    }
    double *values = buffer_extend(&batch->values, batch->dimension * sizeof *values);
    if (!values) return out_of_memory();
    memset(values, 0, batch->dimension * sizeof *values);
    for (size_t i = 0; i < count; i++) values[entries[i].index] = entries[i].value;
    return end_query(batch);
}

dibit_status batch_add_row(query_batch *batch, uint64_t id)
{
    if (id >= batch->index->rows)
        return fail("there is no row %" PRIu64 ": the last is %" PRIu64, id, batch->index->rows - 1);
    buffer_append(&batch->values, &id, sizeof id);
    return end_query(batch);
}

void batch_free(query_batch *batch)
{
    buffer_free(&batch->values);
    buffer_free(&batch->starts);
    *batch = (query_batch){0};
}
