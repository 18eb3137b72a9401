/* Parquet, with the columns of the TSV. A slice of results is a row group, with one zstd page for each
 * column.
 *
 * Parquet libraries write a file from one process. Here any rank makes a row group by itself, and the footer
 * is made at the end from the pages' headers, so it also covers what an earlier run wrote before a
 * checkpoint. */
#include <fcntl.h>
#include <unistd.h>
#include <zstd.h>

#include "base/files.h"
#include "formats/write/text.h"
#include "formats/write/thrift.h"

/* Field numbers and these constants are those of parquet.thrift. */
enum { BOOLEAN = 0, INT64 = 2, FLOAT = 4, BYTE_ARRAY = 6 };
enum { DATA_PAGE = 0, REQUIRED = 0, UTF8 = 0, PLAIN = 0, RLE = 3, ZSTD_CODEC = 6 };
enum { MAGIC_BYTES = 4, MOST_COLUMNS = 4, MOST_HEADER_BYTES = 32, PAGE_HEADER_TAIL = 8, ZSTD_LEVEL = 1 };

static int column_count(const result_shape *shape)
{
    return (shape->kind == OUTPUT_GROUPS ? shape->scored_groups : shape->estimates) ? 4 : 3;
}

static const char *column_name(const result_shape *shape, int column)
{
    static const char *const names[][MOST_COLUMNS] = {{"query", "neighbor", "score", "stderr"},
                                                      {"row", "group", "keep", "score"}};
    return names[shape->kind == OUTPUT_GROUPS][column];
}

static unsigned column_type(const result_shape *shape, const bool named[2], int column)
{
    if (column < 2) return named[column] ? BYTE_ARRAY : INT64;
    return shape->kind == OUTPUT_GROUPS && column == 2 ? BOOLEAN : FLOAT;
}

static void append_label(const char *const *names, size_t index, uint64_t id, buffer *out)
{
    if (!names) {
        buffer_append(out, &id, sizeof id);
        return;
    }
    const size_t start = out->size;
    buffer_extend(out, sizeof(uint32_t));
    for (const char *rest = names[index]; *rest;) {
        const char *end = rest;
        for (size_t step; *end && (step = utf8_character_bytes(end));) end += step;
        buffer_append(out, rest, (size_t)(end - rest));
        if (*end) append_text(out, REPLACEMENT_CHARACTER);
        rest = end + (*end != 0);
    }
    const uint32_t size = (uint32_t)(out->size - start - sizeof size);
    if (!out->failed) memcpy(out->data + start, &size, sizeof size);
}

static void append_values(const result_shape *shape, const dibit_results *slice, int column, buffer *out)
{
    for (size_t list = 0; list < slice->query_count && !out->failed; list++) {
        const uint64_t query = slice->first_query + list;
        for (uint64_t entry = slice->starts[list]; entry < slice->starts[list + 1]; entry++) {
            if (column == 0) {
                append_label(slice->query_names, list, query, out);
            } else if (column == 1) {
                append_label(slice->neighbor_names, entry, slice->ids[entry], out);
            } else if (shape->kind == OUTPUT_GROUPS && column == 2) {
                if (entry % 8 == 0) buffer_append(out, "", 1);
                if (!out->failed)
                    out->data[entry / 8] |= (uint8_t)(is_kept(shape, slice, query, entry) << entry % 8);
            } else {
                const float *values =
                    column == 2 || shape->kind == OUTPUT_GROUPS ? slice->scores : slice->errors;
                buffer_append(out, values ? &values[entry] : &(const float){0}, sizeof(float));
            }
        }
    }
}

static void append_page(const buffer *plain, const buffer *packed, uint64_t count, buffer *out)
{
    thrift_struct page = {out, 0};
    thrift_number(&page, 1, THRIFT_I32, DATA_PAGE);
    thrift_number(&page, 2, THRIFT_I32, plain->size);
    thrift_number(&page, 3, THRIFT_I32, packed->size);
    thrift_struct data = thrift_begin(&page, 5);
    thrift_number(&data, 1, THRIFT_I32, count);
    /* PAGE_HEADER_TAIL: how the values and the two kinds of levels, which these columns lack, are encoded. */
    thrift_number(&data, 2, THRIFT_I32, PLAIN);
    thrift_number(&data, 3, THRIFT_I32, RLE);
    thrift_number(&data, 4, THRIFT_I32, RLE);
    thrift_end(&data);
    thrift_end(&page);
    buffer_append(out, packed->data, packed->size);
}

static dibit_status append_row_group(const result_shape *shape, const dibit_results *slice, buffer *out)
{
    const uint64_t count = slice->starts[slice->query_count];
    buffer plain = {0}, packed = {0};
    dibit_status status = DIBIT_OK;
    for (int column = 0; count && column < column_count(shape) && status == DIBIT_OK; column++) {
        plain.size = 0;
        append_values(shape, slice, column, &plain);
        const size_t room = ZSTD_compressBound(plain.size);
        status = room > INT32_MAX
                     ? fail("one list takes more than a Parquet page's 2 GiB; use another format")
                 : plain.failed || !buffer_resize(&packed, room) ? out_of_memory()
                                                                 : DIBIT_OK;
        if (status != DIBIT_OK) break;
        packed.size = ZSTD_compress(packed.data, room, plain.data, plain.size, ZSTD_LEVEL);
        if (ZSTD_isError(packed.size))
            status = out_of_memory();
        else
            append_page(&plain, &packed, count, out);
    }
    buffer_free(&plain);
    buffer_free(&packed);
    return status == DIBIT_OK ? buffer_status(out) : status;
}

static dibit_status header(const result_shape *shape, uint64_t entries, buffer *out)
{
    (void)shape, (void)entries;
    append_text(out, "PAR1");
    return buffer_status(out);
}

/* A page's sizes include its header. */
typedef struct {
    uint64_t start, count, plain_bytes, stored_bytes;
} page_facts;

static dibit_status find_pages(const char *path, uint64_t size, buffer *pages)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) return fail_on_file(path, "open");
    dibit_status status = DIBIT_OK;
    for (page_facts page = {.start = MAGIC_BYTES}; page.start < size && status == DIBIT_OK;
         page.start += page.stored_bytes) {
        uint8_t bytes[MOST_HEADER_BYTES] = {0};
        const uint8_t *at = bytes, *end = bytes + sizeof bytes;
        status = file_read(fd, path, page.start, bytes, min_size(size - page.start, sizeof bytes));
        thrift_take_number(&at, end);
        page.plain_bytes = thrift_take_number(&at, end);
        page.stored_bytes = thrift_take_number(&at, end);
        at += at < end; /* the inner struct's field */
        page.count = thrift_take_number(&at, end);
        page.plain_bytes += (uint64_t)(at - bytes) + PAGE_HEADER_TAIL;
        page.stored_bytes += (uint64_t)(at - bytes) + PAGE_HEADER_TAIL;
        if (status == DIBIT_OK && (!page.count || page.stored_bytes > size - page.start))
            status = fail("%s: byte %llu does not read back as it was written", path,
                          (unsigned long long)page.start);
        buffer_append(pages, &page, sizeof page);
    }
    close(fd);
    return status == DIBIT_OK ? buffer_status(pages) : status;
}

static void append_schema(const result_shape *shape, const bool named[2], thrift_struct *file)
{
    thrift_list(file, 2, THRIFT_STRUCT, 1 + (uint64_t)column_count(shape));
    thrift_struct root = {file->out, 0};
    thrift_text(&root, 4, "schema");
    thrift_number(&root, 5, THRIFT_I32, (uint64_t)column_count(shape));
    thrift_end(&root);
    for (int column = 0; column < column_count(shape); column++) {
        thrift_struct leaf = {file->out, 0};
        thrift_number(&leaf, 1, THRIFT_I32, column_type(shape, named, column));
        thrift_number(&leaf, 3, THRIFT_I32, REQUIRED);
        thrift_text(&leaf, 4, column_name(shape, column));
        if (column_type(shape, named, column) == BYTE_ARRAY) thrift_number(&leaf, 6, THRIFT_I32, UTF8);
        thrift_end(&leaf);
    }
}

static void describe_chunk(const page_facts *page, unsigned type, const char *name, buffer *out)
{
    thrift_struct chunk = {out, 0};
    thrift_number(&chunk, 2, THRIFT_I64, 0); /* required, and unused */
    thrift_struct facts = thrift_begin(&chunk, 3);
    thrift_number(&facts, 1, THRIFT_I32, type);
    thrift_list(&facts, 2, THRIFT_I32, 1);
    thrift_number(&facts, THRIFT_ELEMENT, THRIFT_I32, PLAIN);
    thrift_list(&facts, 3, THRIFT_TEXT, 1);
    thrift_text(&facts, THRIFT_ELEMENT, name);
    thrift_number(&facts, 4, THRIFT_I32, ZSTD_CODEC);
    thrift_number(&facts, 5, THRIFT_I64, page->count);
    thrift_number(&facts, 6, THRIFT_I64, page->plain_bytes);
    thrift_number(&facts, 7, THRIFT_I64, page->stored_bytes);
    thrift_number(&facts, 9, THRIFT_I64, page->start);
    thrift_end(&facts);
    thrift_end(&chunk);
}

static void describe_row_group(const result_shape *shape, const bool named[2], const page_facts *pages,
                               buffer *out)
{
    thrift_struct group = {out, 0};
    uint64_t bytes = 0;
    thrift_list(&group, 1, THRIFT_STRUCT, (uint64_t)column_count(shape));
    for (int column = 0; column < column_count(shape); column++) {
        describe_chunk(&pages[column], column_type(shape, named, column), column_name(shape, column), out);
        bytes += pages[column].plain_bytes;
    }
    thrift_number(&group, 2, THRIFT_I64, bytes);
    thrift_number(&group, 3, THRIFT_I64, pages->count);
    thrift_end(&group);
}

static dibit_status footer(const result_shape *shape, const bool named[2], const char *path, uint64_t size,
                           buffer *out)
{
    buffer found = {0};
    dibit_status status = find_pages(path, size, &found);
    const page_facts *pages = (const page_facts *)found.data;
    const size_t columns = (size_t)column_count(shape), start = out->size;
    const size_t groups = status == DIBIT_OK ? found.size / sizeof *pages / columns : 0;
    uint64_t rows = 0;
    for (size_t group = 0; group < groups; group++) rows += pages[group * columns].count;

    thrift_struct file = {out, 0};
    thrift_number(&file, 1, THRIFT_I32, 1); /* the format's version */
    append_schema(shape, named, &file);
    thrift_number(&file, 3, THRIFT_I64, rows);
    thrift_list(&file, 4, THRIFT_STRUCT, groups);
    for (size_t group = 0; group < groups; group++)
        describe_row_group(shape, named, pages + group * columns, out);
    thrift_text(&file, 6, "dibit");
    thrift_end(&file);
    buffer_append(out, &(uint32_t){(uint32_t)(out->size - start)}, sizeof(uint32_t));
    buffer_free(&found);
    return status == DIBIT_OK ? header(shape, rows, out) : status;
}

const writer parquet_writer = {.names = {"parquet", "pq"},
                               .holds_pairs = true,
                               .holds_groups = true,
                               .holds_names = true,
                               .header = header,
                               .append_slice = append_row_group,
                               .footer = footer};
