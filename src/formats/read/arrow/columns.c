/* Parquet and Arrow files as readers. */
#include "formats/read/arrow/columns.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

typedef struct {
    const column_format *format;
    column_file *file;
    const selection *selection;
    uint64_t next; /* row */
} column_stream;

static int get_schema(struct ArrowArrayStream *source, struct ArrowSchema *out)
{
    const column_stream *s = source->private_data;
    int error = ArrowSchemaInitFromType(out, NANOARROW_TYPE_STRUCT);
    if (!error) error = ArrowSchemaAllocateChildren(out, (int64_t)s->selection->count);
    for (size_t i = 0; i < s->selection->count && !error; i++)
        error = ArrowSchemaDeepCopy(s->file->schema.children[s->selection->columns[i]], out->children[i]);
    if (error && out->release) out->release(out);
    return error ? (out_of_memory(), error) : 0;
}

static int get_next(struct ArrowArrayStream *source, struct ArrowArray *out)
{
    column_stream *s = source->private_data;
    out->release = NULL;
    if (s->next >= s->selection->end) return 0;
    bool is_made = !ArrowArrayInitFromType(out, NANOARROW_TYPE_STRUCT) &&
                   !ArrowArrayAllocateChildren(out, (int64_t)s->selection->count);
    dibit_status status = is_made ? s->format->next(s->file, out) : out_of_memory();
    if (status == DIBIT_OK) s->next += (uint64_t)out->length;
    if (status != DIBIT_OK && out->release) out->release(out);
    return status == DIBIT_OK ? 0 : EIO;
}

static const char *get_last_error(struct ArrowArrayStream *source)
{
    (void)source;
    return dibit_error_message();
}

static void release_stream(struct ArrowArrayStream *source)
{
    free(source->private_data);
    source->release = NULL;
}

dibit_status open_column_stream(const column_format *format, column_file *f, const selection *s,
                                struct ArrowArrayStream *out)
{
    dibit_status status = format->start(f, s);
    if (status != DIBIT_OK) return status;
    column_stream *state = malloc(sizeof *state);
    if (!state) return out_of_memory();
    *state = (column_stream){format, f, s, s->first};
    *out = (struct ArrowArrayStream){get_schema, get_next, get_last_error, release_stream, state};
    return DIBIT_OK;
}

void close_column_file(const column_format *format, column_file *f, struct ArrowArrayStream *source)
{
    if (source->release) source->release(source);
    format->close(f);
    if (f->schema.release) f->schema.release(&f->schema);
}

static dibit_status describe_columns(const column_format *format, probe *p)
{
    description *d = &p->found;
    if (p->stream.unpacker)
        return fail("a Parquet or Arrow file cannot be read through %s: unpack it",
                    unpacker_name(p->stream.unpacker));
    column_file f = {.file = p->file, .memory = p->options->memory ? p->options->memory / 2 : UINT64_MAX};
    struct ArrowArrayStream source = {0};
    dibit_status status = format->open(&f);
    if (status == DIBIT_OK && f.rows > MAX_ROWS)
        status = fail("the file claims %" PRIu64 " rows; the limit is 2^48", f.rows);
    d->count = f.rows;
    d->is_empty = !f.rows;
    d->is_scanned = true;
    if (status == DIBIT_OK && f.rows) status = choose_columns(&f.schema, p);
    const selection vectors = {&d->columns.vector_column, 1, 0, f.rows};
    if (status == DIBIT_OK && f.rows && !d->shape.dimension) {
        status = open_column_stream(format, &f, &vectors, &source);
        if (status == DIBIT_OK) status = measure_stream(&source, &d->shape.dimension);
        if (status == DIBIT_OK && !d->shape.dimension) status = fail("all the vectors are null or empty");
    }
    close_column_file(format, &f, &source);
    return status == DIBIT_OK && f.rows ? check_dimension(d->shape.dimension) : status;
}

static dibit_status scan_columns(const column_format *format, file_share *share)
{
    column_file f = {.file = share->file, .memory = share->memory};
    struct ArrowArrayStream source = {0};
    buffer columns = {0};
    dibit_status status = format->open(&f);
    if (status == DIBIT_OK) status = list_columns(&f.schema, share->description, &columns);
    const selection s = {(const uint32_t *)columns.data, columns.size / sizeof(uint32_t), share->first,
                         share->end};
    if (status == DIBIT_OK) status = open_column_stream(format, &f, &s, &source);
    if (status == DIBIT_OK) status = take_stream(&source, share);
    close_column_file(format, &f, &source);
    buffer_free(&columns);
    return status;
}

dibit_status describe_parquet(probe *p)
{
    return describe_columns(&parquet_format, p);
}

dibit_status scan_parquet(file_share *share)
{
    return scan_columns(&parquet_format, share);
}

dibit_status describe_arrow(probe *p)
{
    return describe_columns(&ipc_format, p);
}

dibit_status scan_arrow(file_share *share)
{
    return scan_columns(&ipc_format, share);
}
