#include "store/segment.h"

#include <stdio.h>

/* About a sixteenth of the square root, as a power of two: the work divides evenly among the ranks that a
 * data set of that size deserves, and a small index has few files to flush. */
uint64_t segment_count_for(uint64_t row_count)
{
    uint64_t count = 1;
    while (32 * count * 32 * count <= row_count) count *= 2;
    return row_count ? max_size(count, divide_up(row_count, MAX_SEGMENT_ROWS)) : 0;
}

void segment_name(column_kind kind, size_t number, char name[SEGMENT_NAME_BYTES])
{
    static const char *const columns[COLUMN_KINDS] = {"records", "vectors", "names", "labels"};
    snprintf(name, SEGMENT_NAME_BYTES, "%s-%06zu", columns[kind], number);
}

dibit_status segment_writer_open(segment_writer *w, const char *folder, column_kind kind, size_t number)
{
    char name[SEGMENT_NAME_BYTES];
    segment_name(kind, number, name);
    w->ends = (buffer){0};
    return block_writer_open(&w->file, folder, name);
}

dibit_status segment_writer_append(segment_writer *w, const row_block *rows)
{
    if (!shape_width(rows->shape)) {
        const uint64_t *from = (const uint64_t *)rows->ends.data;
        uint64_t *ends = buffer_extend(&w->ends, rows->count * sizeof *ends);
        if (!ends) return out_of_memory();
        for (size_t i = 0; i < rows->count; i++) ends[i] = w->file.size + w->file.tail.size + from[i];
    }
    return block_writer_append(&w->file, rows->data.data, rows->data.size);
}

dibit_status segment_writer_close(segment_writer *w, dibit_status status, flush_queue *queue, seal *result)
{
    if (status == DIBIT_OK) status = block_writer_append(&w->file, w->ends.data, w->ends.size);
    buffer_free(&w->ends);
    return block_writer_close(&w->file, status, queue, result);
}

dibit_status segment_check(const char *folder, const manifest *m, size_t number, bool thorough)
{
    dibit_status status = DIBIT_OK;
    for (column_kind kind = 0; kind < COLUMN_KINDS && status == DIBIT_OK; kind++) {
        char name[SEGMENT_NAME_BYTES];
        segment_name(kind, number, name);
        if (m->has[kind])
            status = block_file_check(folder, name, manifest_segment(m, number)->files[kind], thorough);
    }
    return status;
}

bool stored_rows_valid(const row_block *rows, size_t first)
{
    if (shape_width(rows->shape)) return true;
    const uint64_t *ends = (const uint64_t *)rows->ends.data;
    for (size_t i = first; i < rows->count; i++) {
        if (ends[i] > rows->data.size || (i && ends[i] < ends[i - 1])) return false;
        size_t size;
        const void *row = rows_at(rows, i, &size);
        if (rows->shape.type == DIBIT_TEXT) {
            if (!size || ((const char *)row)[size - 1]) return false;
            continue;
        }
        const dibit_entry *entries = row;
        if (size % sizeof *entries) return false;
        for (size_t k = 0; k < size / sizeof *entries; k++)
            if (entries[k].index >= rows->shape.dimension) return false;
    }
    return true;
}
