/* big-ann's .csr: int64 rows, columns and entries; int64 row starts; int32 indices; float32 values. */
#include <stdio.h>

#include "base/files.h"
#include "formats/read/reader.h"

enum { HEADER_BYTES = 24, ROWS_AT_ONCE = 1024, ENTRIES_AT_ONCE = 1 << 15 };

static uint64_t indices_offset(const description *d)
{
    return HEADER_BYTES + (d->declared + 1) * sizeof(uint64_t);
}

static uint64_t values_offset(const description *d)
{
    return indices_offset(d) + d->entries * sizeof(uint32_t);
}

static dibit_status read_starts(int fd, const char *name, uint64_t row, size_t count, uint64_t *starts)
{
    return file_read(fd, name, HEADER_BYTES + row * sizeof *starts, starts, count * sizeof *starts);
}

/* The values come last, so a cut file still has the rows whose values are all there. */
static dibit_status count_whole_rows(probe *p)
{
    description *d = &p->found;
    d->count = 0;
    if (p->file->size < values_offset(d)) return DIBIT_OK;
    uint64_t present = (p->file->size - values_offset(d)) / sizeof(float);
    for (uint64_t above = d->declared + 1; above - d->count > 1;) {
        uint64_t middle = d->count + (above - d->count) / 2, start;
        dibit_status status = read_starts(p->stream.fd, "reading", middle, 1, &start);
        if (status != DIBIT_OK) return status;
        *(start <= present ? &d->count : &above) = middle;
    }
    return DIBIT_OK;
}

static dibit_status read_header(probe *p)
{
    description *d = &p->found;
    uint64_t header[3];
    if (p->stream.unpacker)
        return fail("a CSR file cannot be read through %s: unpack it", unpacker_name(p->stream.unpacker));
    if (p->file->size < sizeof header) return fail("the file ends in the middle of its header");
    memcpy(header, p->stream.window.data, sizeof header);
    if (header[0] > MAX_ROWS || header[1] < 1 || header[1] > MAX_SPARSE_DIMENSION || header[2] > MAX_ROWS)
        return fail("the header claims %lld rows, %lld columns and %lld entries; the limits are 2^48, 2^31 "
                    "and 2^48",
                    (long long)header[0], (long long)header[1], (long long)header[2]);
    d->count = d->declared = header[0];
    d->shape.dimension = header[1];
    d->entries = header[2];
    d->seekable = true;
    uint64_t size = values_offset(d) + d->entries * sizeof(float);
    if (p->file->size > size)
        return fail(
            "the file has %llu bytes where its header implies %llu, with int32 indices and float32 values",
            (unsigned long long)p->file->size, (unsigned long long)size);
    if (p->file->size == size) return DIBIT_OK;
    dibit_status status = count_whole_rows(p);
    snprintf(p->flaw, sizeof p->flaw, "the header promises %llu rows, but the file holds %llu",
             (unsigned long long)d->declared, (unsigned long long)d->count);
    return status;
}

dibit_status describe_csr(probe *p)
{
    return check_fit(p, read_header(p));
}

/* Appends rows whose entries are read in one go. `starts` is [count + 1]. */
static dibit_status read_entries(open_file *f, uint64_t first, const uint64_t *starts, size_t count,
                                 row_block *out)
{
    const description *d = f->description;
    size_t total = starts[count] - starts[0], bytes = total * sizeof(uint32_t);
    uint32_t *indices = buffer_resize(f->work, 2 * bytes);
    if (!indices) return out_of_memory();
    float *values = (float *)(f->work->data + bytes);
    dibit_status status =
        file_read(f->fd, f->file->name, indices_offset(d) + starts[0] * sizeof *indices, indices, bytes);
    if (status == DIBIT_OK)
        status =
            file_read(f->fd, f->file->name, values_offset(d) + starts[0] * sizeof *values, values, bytes);
    for (size_t row = 0, at = 0; row < count && status == DIBIT_OK; row++) {
        size_t start = out->data.size, length = starts[row + 1] - starts[row];
        dibit_entry *entries = buffer_extend(&out->data, length * sizeof *entries);
        if (!entries) return out_of_memory();
        for (size_t i = 0; i < length; i++, at++) {
            if (indices[at] >= d->shape.dimension)
                return fail("%s: row %llu: index %d is outside the %llu columns", f->file->name,
                            (unsigned long long)(first + row), (int32_t)indices[at],
                            (unsigned long long)d->shape.dimension);
            entries[i] = (dibit_entry){indices[at], values[at]};
        }
        status = finish_sparse_row(out, start, true);
    }
    return status;
}

static dibit_status check_starts(const open_file *f, uint64_t first, const uint64_t *starts, size_t count)
{
    const description *d = f->description;
    for (size_t i = 0; i < count; i++) {
        uint64_t row = first + i;
        bool loses_entries =
            (row == 0 && starts[0]) || (row + 1 == d->declared && starts[i + 1] != d->entries);
        if (starts[i] > starts[i + 1] || starts[i + 1] > d->entries || loses_entries)
            return fail("%s: row %llu: the row starts do not rise from 0 to the number of entries",
                        f->file->name, (unsigned long long)row);
        if (starts[i + 1] - starts[i] > MAX_LINE_BYTES / sizeof(dibit_entry))
            return fail("%s: row %llu: a sparse row may have at most %llu entries", f->file->name,
                        (unsigned long long)row, (unsigned long long)(MAX_LINE_BYTES / sizeof(dibit_entry)));
    }
    return DIBIT_OK;
}

dibit_status read_csr(open_file *f, uint64_t first, size_t count, row_block *out)
{
    uint64_t starts[ROWS_AT_ONCE + 1];
    dibit_status status = DIBIT_OK;
    for (uint64_t row = first; row < first + count && status == DIBIT_OK; row += ROWS_AT_ONCE) {
        size_t rows = min_size(first + count - row, ROWS_AT_ONCE);
        status = read_starts(f->fd, f->file->name, row, rows + 1, starts);
        if (status == DIBIT_OK) status = check_starts(f, row, starts, rows);
        for (size_t from = 0, to; from < rows && status == DIBIT_OK; from = to) {
            for (to = from + 1; to < rows && starts[to + 1] - starts[from] <= ENTRIES_AT_ONCE;) to++;
            status = read_entries(f, row + from, starts + from, to - from, out);
        }
    }
    return status;
}
