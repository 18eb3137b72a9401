#include "base/spool.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/files.h"
#include "base/machine.h"

static atomic_bool took_memory;

dibit_status fail_on_scratch(void)
{
    return fail("%s (scratch space; --scratch names another folder)", dibit_error_message());
}

dibit_status scratch_open(const char *folder, int *fd)
{
    dibit_status status = open_nameless(folder, fd);
    if (status != DIBIT_OK) return status;
    if (folder_is_in_memory(folder)) took_memory = true;
    return DIBIT_OK;
}

bool scratch_took_memory(void)
{
    return atomic_exchange(&took_memory, false);
}

dibit_status spool_append(spool *s, const void *bytes, size_t count)
{
    if (!s->has_file && count <= s->space->memory_left) {
        buffer_append(&s->head, bytes, count);
        s->space->memory_left -= s->head.size - s->size;
        s->size = s->head.size;
        return buffer_status(&s->head);
    }
    dibit_status status = s->has_file ? DIBIT_OK : scratch_open(s->space->folder, &s->fd);
    s->has_file = status == DIBIT_OK;
    if (status == DIBIT_OK)
        status = file_write(s->fd, s->space->folder, s->size - s->head.size, bytes, count);
    if (status != DIBIT_OK) return fail_on_scratch();
    s->size += count;
    s->space->spilled += count;
    return DIBIT_OK;
}

dibit_status spool_read(const spool *s, uint64_t offset, void *bytes, size_t count)
{
    size_t held = offset < s->head.size ? min_size(count, s->head.size - offset) : 0;
    if (held) memcpy(bytes, s->head.data + offset, held);
    if (held == count) return DIBIT_OK;
    dibit_status status =
        file_read(s->fd, s->space->folder, offset + held - s->head.size, (char *)bytes + held, count - held);
    return status == DIBIT_OK ? DIBIT_OK : fail_on_scratch();
}

void spool_free(spool *s)
{
    if (s->has_file) close(s->fd);
    if (s->space) s->space->memory_left += s->head.size;
    buffer_free(&s->head);
    *s = (spool){.space = s->space};
}

typedef struct {
    spool data;
    spool ends; /* rows of varying size only */
} row_spool;

static dibit_status read_spooled(void *state, uint64_t first, size_t count, row_block *out)
{
    const row_spool *s = state;
    size_t width = shape_width(out->shape);
    if (!count) return DIBIT_OK;
    if (width) {
        void *bytes = rows_extend(out, count);
        return bytes ? spool_read(&s->data, first * width, bytes, count * width) : out_of_memory();
    }
    uint64_t start = 0, *ends = buffer_extend(&out->ends, count * sizeof *ends);
    if (!ends) return out_of_memory();
    dibit_status status = spool_read(&s->ends, first * sizeof *ends, ends, count * sizeof *ends);
    if (status == DIBIT_OK && first)
        status = spool_read(&s->ends, (first - 1) * sizeof start, &start, sizeof start);
    if (status != DIBIT_OK) return status;
    size_t size = ends[count - 1] - start;
    for (size_t i = 0; i < count; i++) ends[i] += out->data.size - start;
    out->count += count;
    void *bytes = buffer_extend(&out->data, size);
    return bytes ? spool_read(&s->data, start, bytes, size) : out_of_memory();
}

static void close_spooled(void *state)
{
    row_spool *s = state;
    spool_free(&s->data);
    spool_free(&s->ends);
    free(s);
}

dibit_status row_spool_create(spool_space *space, row_source *source)
{
    row_spool *s = calloc(1, sizeof *s);
    if (!s) return out_of_memory();
    s->data.space = s->ends.space = space;
    *source = (row_source){s, read_spooled, close_spooled};
    return DIBIT_OK;
}

dibit_status row_spool_append(const row_source *source, const row_block *rows)
{
    row_spool *s = source->state;
    dibit_status status = DIBIT_OK;
    const uint64_t *ends = (const uint64_t *)rows->ends.data;
    uint64_t shifted[1024];
    for (size_t i = 0; !shape_width(rows->shape) && i < rows->count && status == DIBIT_OK; i += 1024) {
        size_t count = min_size(rows->count - i, 1024);
        for (size_t j = 0; j < count; j++) shifted[j] = s->data.size + ends[i + j];
        status = spool_append(&s->ends, shifted, count * sizeof *shifted);
    }
    return status == DIBIT_OK ? spool_append(&s->data, rows->data.data, rows->data.size) : status;
}
