/* Arrow's IPC file and stream formats, which Feather and Hugging Face's data sets use. Both are a row of
 * messages, each a header and a body; nanoarrow decodes them. A body is mapped, so that other columns are
 * never read. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <nanoarrow/ipc/flatcc_generated.h>
#include <nanoarrow/nanoarrow_ipc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/files.h"
#include "formats/read/arrow/columns.h"

#define FILE_MAGIC "ARROW1"
#define MAX_MESSAGE_BYTES (64 * MIB)
enum { MAGIC_BYTES = sizeof FILE_MAGIC - 1, PREFIX_BYTES = 8 };

typedef struct {
    int fd;
    struct ArrowIpcDecoder decoder;
    struct ArrowIpcDecompressor serial;
    uint64_t room; /* bytes that the batch may still unpack to */
    buffer header;
    buffer blocks; /* a file: the ArrowIpcFileBlock of each batch */
    size_t next_block;
    uint64_t first_message; /* a stream: the one after the schema */
    uint64_t body, end;     /* of the last message read */
    uint64_t batch_first, batch_rows, next;
    const selection *selection;
} ipc_file;

static dibit_status refuse(const struct ArrowError *error)
{
    const char *advice = strstr(error->message, "View")
                             ? "; save it as Parquet, or in Polars with compat_level=CompatLevel.oldest()"
                             : "";
    return fail("the Arrow data cannot be read: %.*s%s", (int)strcspn(error->message, "\n"), error->message,
                advice);
}

/* Reads the header at `start`. At the end of the messages, `*found` is false. */
static dibit_status read_message(const column_file *f, ipc_file *p, uint64_t start, bool *found)
{
    const uint64_t left = f->file->size - start;
    int32_t words[2] = {0};
    *found = false;
    if (left && left < sizeof words) return fail("the file ends in the middle of a message");
    dibit_status status = left ? file_read(p->fd, "reading", start, words, sizeof words) : DIBIT_OK;
    if (status != DIBIT_OK || !left || (words[0] == -1 && !words[1])) return status;
    if (words[0] != -1 || (uint64_t)words[1] > MAX_MESSAGE_BYTES)
        return fail("byte %" PRIu64 " does not start a message of Arrow 1.0 or later", start);
    const size_t size = PREFIX_BYTES + (size_t)words[1];
    if (size > left) return fail("the file ends in the middle of a message");
    if (!buffer_resize(&p->header, size)) return out_of_memory();
    status = file_read(p->fd, "reading", start, p->header.data, size);
    if (status != DIBIT_OK) return status;
    struct ArrowError error = {""};
    const struct ArrowBufferView bytes = {{p->header.data}, (int64_t)size};
    if (ArrowIpcDecoderVerifyHeader(&p->decoder, bytes, &error)) return refuse(&error);
    if (p->decoder.message_type != NANOARROW_IPC_MESSAGE_TYPE_DICTIONARY_BATCH &&
        ArrowIpcDecoderDecodeHeader(&p->decoder, bytes, &error))
        return refuse(&error);
    if ((uint64_t)p->decoder.body_size_bytes > left - size)
        return fail("the file ends in the middle of a batch");
    p->body = start + size;
    p->end = p->body + (uint64_t)p->decoder.body_size_bytes;
    *found = true;
    return DIBIT_OK;
}

/* nanoarrow tells a batch's length only by decoding all its columns. */
static uint64_t rows_of_message(const ipc_file *p)
{
    if (p->decoder.message_type != NANOARROW_IPC_MESSAGE_TYPE_RECORD_BATCH) return 0;
    const void *batch = org_apache_arrow_flatbuf_Message_header(
        org_apache_arrow_flatbuf_Message_as_root(p->header.data + PREFIX_BYTES));
    return min_size((uint64_t)org_apache_arrow_flatbuf_RecordBatch_length(batch), MAX_ROWS + 1);
}

static dibit_status set_schema(column_file *f, ipc_file *p,
                               const struct ArrowIpcDictionaryEncodings *dictionaries)
{
    struct ArrowError error = {""};
    if (ArrowIpcDecoderSetSchemaWithDictionaries(&p->decoder, &f->schema, dictionaries, &error))
        return refuse(&error);
    return ArrowIpcDecoderSetEndianness(&p->decoder, p->decoder.endianness)
               ? fail("the byte order is unknown")
               : DIBIT_OK;
}

static dibit_status read_stream_schema(column_file *f, ipc_file *p)
{
    bool found;
    dibit_status status = read_message(f, p, 0, &found);
    if (status != DIBIT_OK) return status;
    if (!found || p->decoder.message_type != NANOARROW_IPC_MESSAGE_TYPE_SCHEMA)
        return fail("the Arrow data does not start with a schema");
    struct ArrowError error = {""};
    struct ArrowIpcDictionaryEncodings dictionaries;
    ArrowIpcDictionaryEncodingsInit(&dictionaries);
    status = ArrowIpcDecoderDecodeSchemaWithDictionaries(&p->decoder, &f->schema, &dictionaries, &error)
                 ? refuse(&error)
                 : set_schema(f, p, &dictionaries);
    ArrowIpcDictionaryEncodingsReset(&dictionaries);
    p->first_message = p->end;
    return status;
}

/* Polars does not frame the schema at a file's start, so only the footer can be relied on. */
static dibit_status read_footer(column_file *f, ipc_file *p)
{
    uint32_t length = 0;
    char tail[sizeof length + MAGIC_BYTES] = "";
    dibit_status status = file_read(p->fd, "reading", f->file->size - sizeof tail, tail, sizeof tail);
    memcpy(&length, tail, sizeof length);
    const size_t size = length + sizeof tail;
    if (status != DIBIT_OK) return status;
    if (memcmp(tail + sizeof length, FILE_MAGIC, MAGIC_BYTES) != 0 ||
        size > min_size(f->file->size, MAX_MESSAGE_BYTES))
        return fail("the file has no footer: it was cut short");
    if (!buffer_resize(&p->header, size)) return out_of_memory();
    status = file_read(p->fd, "reading", f->file->size - size, p->header.data, size);
    if (status != DIBIT_OK) return status;
    struct ArrowError error = {""};
    const struct ArrowBufferView bytes = {{p->header.data}, (int64_t)size};
    if (ArrowIpcDecoderVerifyFooter(&p->decoder, bytes, &error) ||
        ArrowIpcDecoderDecodeFooter(&p->decoder, bytes, &error))
        return refuse(&error);
    struct ArrowIpcFooter *footer = p->decoder.footer;
    buffer_append(&p->blocks, footer->record_batch_blocks.data,
                  (size_t)footer->record_batch_blocks.size_bytes);
    ArrowSchemaMove(&footer->schema, &f->schema);
    struct ArrowIpcDictionaryEncodings dictionaries;
    ArrowIpcDictionaryEncodingsInit(&dictionaries);
    status = p->blocks.failed || ArrowIpcDictionaryEncodingsAppendSchema(&dictionaries, &f->schema)
                 ? out_of_memory()
                 : set_schema(f, p, &dictionaries);
    ArrowIpcDictionaryEncodingsReset(&dictionaries);
    return status;
}

static dibit_status read_schema(column_file *f, ipc_file *p)
{
    char head[2 * PREFIX_BYTES];
    if (f->file->size < sizeof head) return fail("the file ends in the middle of a message");
    dibit_status status = file_read(p->fd, "reading", 0, head, sizeof head);
    if (status != DIBIT_OK) return status;
    return memcmp(head, FILE_MAGIC, MAGIC_BYTES) == 0 ? read_footer(f, p) : read_stream_schema(f, p);
}

static dibit_status next_message(const column_file *f, ipc_file *p, bool *found)
{
    const struct ArrowIpcFileBlock *blocks = (const struct ArrowIpcFileBlock *)p->blocks.data;
    if (p->first_message) return read_message(f, p, p->end, found);
    *found = p->next_block < p->blocks.size / sizeof *blocks;
    if (!*found) return DIBIT_OK;
    dibit_status status =
        read_message(f, p, min_size((uint64_t)blocks[p->next_block++].offset, f->file->size), found);
    if (status != DIBIT_OK || (*found && p->decoder.message_type == NANOARROW_IPC_MESSAGE_TYPE_RECORD_BATCH))
        return status;
    return fail("the footer lists a batch that is not there");
}

static int unpack_within_memory(struct ArrowIpcDecompressor *self, enum ArrowIpcCompressionType codec,
                                struct ArrowBufferView from, uint8_t *to, int64_t size,
                                struct ArrowError *error)
{
    ipc_file *p = self->private_data;
    if ((uint64_t)size > p->room) {
        ArrowErrorSet(
            error, "a compressed batch takes more than half of --memory; raise it, or write smaller batches");
        return ENOMEM;
    }
    p->room -= (uint64_t)size;
    return p->serial.decompress_add(&p->serial, codec, from, to, size, error);
}

static int wait_for_unpacking(struct ArrowIpcDecompressor *self, int64_t milliseconds,
                              struct ArrowError *error)
{
    ipc_file *p = self->private_data;
    return p->serial.decompress_wait(&p->serial, milliseconds, error);
}

static void release_unpacker(struct ArrowIpcDecompressor *self)
{
    self->release = NULL;
}

static dibit_status open_ipc(column_file *f)
{
    ipc_file *p = f->state = calloc(1, sizeof *p);
    if (!p) return out_of_memory();
    p->fd = open(f->file->path, O_RDONLY | O_CLOEXEC);
    if (p->fd < 0) return fail_on_file(f->file->path, "open");
    struct ArrowIpcDecompressor bounded = {unpack_within_memory, wait_for_unpacking, release_unpacker, p};
    if (ArrowIpcDecoderInit(&p->decoder) || ArrowIpcSerialDecompressor(&p->serial) ||
        ArrowIpcDecoderSetDecompressor(&p->decoder, &bounded))
        return out_of_memory();
    dibit_status status = read_schema(f, p);
    for (bool found = true; status == DIBIT_OK && found && f->rows <= MAX_ROWS;) {
        status = next_message(f, p, &found);
        if (status == DIBIT_OK && found) f->rows += rows_of_message(p);
    }
    return status;
}

static dibit_status start_ipc(column_file *f, const selection *s)
{
    ipc_file *p = f->state;
    p->selection = s;
    p->end = p->first_message;
    p->next_block = 0;
    p->next = s->first;
    return DIBIT_OK;
}

static void unmap(struct ArrowBufferAllocator *allocator, uint8_t *start, int64_t size)
{
    (void)allocator;
    const size_t lead = (uintptr_t)start % (size_t)getpagesize();
    munmap(start - lead, lead + (size_t)size + 1);
}

/* The mapping goes with the last array that points into it. */
static dibit_status map_body(const ipc_file *p, struct ArrowBuffer *shared)
{
    const size_t lead = p->body % (size_t)getpagesize(), size = p->end - p->body;
    if (p->body % sizeof(uint64_t)) return fail("the batch is not aligned");
    uint8_t *start = mmap(NULL, lead + size + 1, PROT_READ, MAP_PRIVATE, p->fd, (off_t)(p->body - lead));
    if (start == MAP_FAILED) return fail_on_file("the batch", "map");
    struct ArrowBuffer body = {start + lead, (int64_t)size, (int64_t)size,
                               ArrowBufferDeallocator(unmap, NULL)};
    const int error = ArrowSharedBufferInit(shared, &body);
    ArrowBufferReset(&body);
    return error ? out_of_memory() : DIBIT_OK;
}

static int64_t count_fields(const struct ArrowSchema *field)
{
    int64_t count = 1;
    for (int64_t i = 0; i < field->n_children; i++) count += count_fields(field->children[i]);
    return count;
}

/* nanoarrow numbers fields depth first, those inside others too. */
static dibit_status decode_columns(const column_file *f, ipc_file *p, struct ArrowArray *batch)
{
    struct ArrowBuffer body;
    ArrowBufferInit(&body);
    dibit_status status = map_body(p, &body);
    if (status != DIBIT_OK) return status;
    p->room = f->memory;
    int64_t field = 0;
    for (size_t i = 0, column = 0; i < p->selection->count && status == DIBIT_OK; i++) {
        struct ArrowError error = {""};
        if (column > p->selection->columns[i]) column = (size_t)(field = 0);
        for (; column < p->selection->columns[i]; column++) field += count_fields(f->schema.children[column]);
        if (ArrowIpcDecoderDecodeArrayFromShared(&p->decoder, &body, field, batch->children[i],
                                                 NANOARROW_VALIDATION_LEVEL_DEFAULT, &error))
            status = refuse(&error);
        else if ((uint64_t)batch->children[i]->length != p->batch_rows)
            status = fail("a column does not have the batch's length");
    }
    ArrowBufferReset(&body);
    return status;
}

static dibit_status next_ipc(column_file *f, struct ArrowArray *batch)
{
    ipc_file *p = f->state;
    while (p->next >= p->batch_first + p->batch_rows) {
        bool found;
        dibit_status status = next_message(f, p, &found);
        if (status != DIBIT_OK || !found) return status == DIBIT_OK ? fail("the file has changed") : status;
        p->batch_first += p->batch_rows;
        p->batch_rows = rows_of_message(p);
    }
    /* The pages of a large batch would all stay resident, so it is mapped anew for each slice. */
    const uint64_t slices = p->decoder.codec ? 1 : (p->end - p->body) / (f->memory / 4 + 1) + 1;
    const uint64_t end = min_size(p->selection->end, p->batch_first + p->batch_rows);
    batch->offset = (int64_t)(p->next - p->batch_first);
    batch->length = (int64_t)min_size(end - p->next, divide_up(p->batch_rows, slices));
    p->next += (uint64_t)batch->length;
    if (decode_columns(f, p, batch) == DIBIT_OK) return DIBIT_OK;
    return fail("the batch at row %" PRIu64 ": %s", p->batch_first, dibit_error_message());
}

static void close_ipc(column_file *f)
{
    ipc_file *p = f->state;
    if (!p) return;
    if (p->decoder.private_data) ArrowIpcDecoderReset(&p->decoder);
    if (p->serial.release) p->serial.release(&p->serial);
    if (p->fd >= 0) close(p->fd);
    buffer_free(&p->header);
    buffer_free(&p->blocks);
    free(p);
}

const column_format ipc_format = {open_ipc, start_ipc, next_ipc, close_ipc};
