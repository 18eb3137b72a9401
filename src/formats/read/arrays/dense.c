/* Binary rows of fixed width, which most formats are behind their headers. */
#include <stdio.h>

#include "base/files.h"
#include "formats/read/reader.h"

/* Rows that need unpacking pass through this many bytes at a time, which stay in the cache. */
enum { WORK_BYTES = 1 << 18, COLUMN_WORK_BYTES = 1 << 22 };

void take_as_bfloat16(description *d)
{
    d->shape.type = DIBIT_FLOAT32;
    d->dense.is_bfloat16 = true;
}

static size_t stored_size(const description *d)
{
    return d->dense.is_bfloat16 ? sizeof(uint16_t) : type_size(d->shape.type);
}

/* A bfloat16 is the upper half of a float32. */
static void widen_in_place(uint8_t *values, size_t count)
{
    while (count--) {
        uint16_t half;
        memcpy(&half, values + count * sizeof half, sizeof half);
        const uint32_t bits = (uint32_t)half << 16;
        memcpy(values + count * sizeof bits, &bits, sizeof bits);
    }
}

uint64_t dense_stride(const description *d)
{
    return d->shape.dimension * stored_size(d) + (d->dense.counted ? sizeof(int32_t) : 0);
}

void swap_bytes(void *values, size_t count, size_t size)
{
    uint8_t *value = values;
    for (size_t i = 0; i < count; i++, value += size) {
        for (size_t low = 0, high = size - 1; low < high; low++, high--) {
            uint8_t byte = value[low];
            value[low] = value[high];
            value[high] = byte;
        }
    }
}

size_t unpack_dense(const description *d, const void *from, size_t count, void *to)
{
    size_t width = d->shape.dimension * stored_size(d);
    if (!d->dense.counted && to != from) memcpy(to, from, count * width);
    for (size_t i = 0; d->dense.counted && i < count; i++) {
        const uint8_t *row = (const uint8_t *)from + i * dense_stride(d);
        int32_t dimension;
        memcpy(&dimension, row, sizeof dimension);
        if ((uint64_t)dimension != d->shape.dimension) {
            set_message("a row of dimension %d among rows of dimension %llu", dimension,
                        (unsigned long long)d->shape.dimension);
            return i;
        }
        memmove((uint8_t *)to + i * width, row + sizeof dimension, width);
    }
    if (d->dense.swapped) swap_bytes(to, count * d->shape.dimension, stored_size(d));
    if (d->dense.is_bfloat16) widen_in_place(to, count * d->shape.dimension);
    return count;
}

/* In column-major order a row is whole once its value in the last column is there. */
static uint64_t whole_rows(const description *d, uint64_t bytes)
{
    if (!d->dense.column_major) return bytes / dense_stride(d);
    uint64_t values = bytes / stored_size(d), before = times(d->declared, d->shape.dimension - 1);
    return values > before ? values - before : 0;
}

dibit_status describe_dense(probe *p)
{
    description *d = &p->found;
    d->is_empty = d->declared == 0 && p->stream.ended && p->stream.window.size == d->start;
    if (d->is_empty) return DIBIT_OK;
    dibit_status status = check_dimension(d->shape.dimension);
    if (status != DIBIT_OK) return status;
    if (d->declared != UNDECLARED && d->declared > MAX_ROWS)
        return fail("the header claims %llu rows; the limit is 2^48", (unsigned long long)d->declared);
    if (p->stream.unpacker)
        return d->dense.column_major ? fail("a Fortran-ordered array cannot be read through %s: unpack it",
                                            unpacker_name(p->stream.unpacker))
                                     : DIBIT_OK;

    uint64_t bytes = p->file->size - d->start, whole = whole_rows(d, bytes);
    d->seekable = true;
    d->count = min_size(whole, d->declared);
    unsigned long long extra = bytes - min_size(bytes, d->count * dense_stride(d));
    if (d->declared == UNDECLARED && extra)
        snprintf(p->flaw, sizeof p->flaw, "the file ends in the middle of row %llu",
                 (unsigned long long)whole);
    else if (d->declared != UNDECLARED && whole < d->declared)
        snprintf(p->flaw, sizeof p->flaw, "the header promises %llu rows, but the file holds %llu",
                 (unsigned long long)d->declared, (unsigned long long)whole);
    else if (extra)
        snprintf(p->flaw, sizeof p->flaw, "%llu bytes follow the %llu rows of %s that the header promises",
                 extra, (unsigned long long)d->declared, type_name(d->shape.type));
    return DIBIT_OK;
}

static inline void transpose(const uint8_t *columns, size_t count, size_t dimension, size_t size,
                             uint8_t *rows)
{
    enum { TILE = 16 };
    for (size_t tile = 0; tile < dimension; tile += TILE)
        for (size_t i = 0; i < count; i++)
            for (size_t j = tile; j < min_size(tile + TILE, dimension); j++)
                memcpy(rows + (i * dimension + j) * size, columns + (j * count + i) * size, size);
}

static dibit_status read_columns(open_file *f, uint64_t first, size_t count, uint8_t *rows)
{
    const description *d = f->description;
    size_t size = stored_size(d), dimension = d->shape.dimension;
    for (size_t j = 0; j < dimension; j++) {
        dibit_status status = file_read(f->fd, f->file->name, d->start + (j * d->declared + first) * size,
                                        f->work->data + j * count * size, count * size);
        if (status != DIBIT_OK) return status;
    }
    /* With a constant size the copies are single moves. */
    if (size == sizeof(float))
        transpose(f->work->data, count, dimension, sizeof(float), rows);
    else
        transpose(f->work->data, count, dimension, size, rows);
    unpack_dense(d, rows, count, rows);
    return DIBIT_OK;
}

static dibit_status read_packed(open_file *f, uint64_t first, size_t count, uint8_t *rows)
{
    const description *d = f->description;
    size_t stride = dense_stride(d);
    dibit_status status =
        file_read(f->fd, f->file->name, d->start + first * stride, f->work->data, count * stride);
    if (status != DIBIT_OK) return status;
    size_t sound = unpack_dense(d, f->work->data, count, rows);
    if (sound == count) return DIBIT_OK;
    return fail("%s: row %llu: %s", f->file->name, (unsigned long long)(first + sound),
                dibit_error_message());
}

dibit_status read_dense(open_file *f, uint64_t first, size_t count, row_block *out)
{
    const description *d = f->description;
    size_t width = shape_width(d->shape), stride = dense_stride(d);
    uint8_t *rows = rows_extend(out, count);
    if (!rows) return out_of_memory();
    if (!d->dense.counted && !d->dense.swapped && !d->dense.column_major && !d->dense.is_bfloat16)
        return file_read(f->fd, f->file->name, d->start + first * width, rows, count * width);

    size_t step = clamp_size((d->dense.column_major ? COLUMN_WORK_BYTES : WORK_BYTES) / stride, 1, count);
    dibit_status status = buffer_resize(f->work, step * stride) ? DIBIT_OK : out_of_memory();
    for (size_t done = 0; done < count && status == DIBIT_OK; done += step)
        status = (d->dense.column_major ? read_columns : read_packed)(
            f, first + done, min_size(step, count - done), rows + done * width);
    return status;
}
