#include "formats/read/part.h"

#include "base/spool.h"

enum { BLOCK_BYTES = 1 << 18 };

typedef struct {
    file_share share; /* first, so that share_pass_on finds the rest */
    const description *d;
    stream stream;
    parsed_rows parsed;
    row_block converted;
    part_sink *sink;
    part_result *result;
} part;

static size_t waiting_rows(const part *p)
{
    return p->d->has_names ? p->parsed.names.count : p->parsed.rows.count;
}

static dibit_status reorder(row_block *rows, const uint32_t *order, buffer *spare)
{
    size_t width = shape_width(rows->shape), size = type_size(rows->shape.type);
    uint8_t *before = buffer_resize(spare, width);
    if (!before || rows_status(rows) != DIBIT_OK) return out_of_memory();
    for (size_t row = 0; row < rows->count; row++) {
        uint8_t *values = rows->data.data + row * width;
        memcpy(before, values, width);
        for (size_t i = 0; i < rows->shape.dimension; i++)
            memcpy(values + order[i] * size, before + i * size, size);
    }
    return DIBIT_OK;
}

static dibit_status flush(part *p)
{
    row_block *rows = &p->parsed.rows, *names = &p->parsed.names;
    size_t count = waiting_rows(p);
    if (p->sink->order && reorder(rows, p->sink->order, &p->converted.data) != DIBIT_OK) return DIBIT_FAILED;
    if (rows->count && rows->shape.type != p->sink->shape.type) {
        rows_reset(&p->converted, p->sink->shape);
        rows_append_from(&p->converted, rows, 0, rows->count);
        rows = &p->converted;
    }
    dibit_status status = rows_status(rows);
    if (status == DIBIT_OK) status = rows_status(names);
    if (status == DIBIT_OK && rows->count) status = row_spool_append(&p->sink->vectors, rows);
    if (status == DIBIT_OK && names->count) status = row_spool_append(&p->sink->names, names);
    for (size_t i = 0; i < names->count && status == DIBIT_OK; i++) {
        size_t size;
        const char *name = rows_at(names, i, &size);
        p->result->odd_names += !is_utf8((span){name, name + size});
        p->result->blank_names += size == 1;
    }
    p->result->rows += count;
    p->result->vector_bytes += rows->data.size;
    p->result->name_bytes += names->data.size;
    p->sink->rows += count;
    rows_reset(&p->parsed.rows, p->d->shape);
    rows_reset(names, names->shape);
    return status;
}

static bool goes_on(part *p)
{
    p->result->stopped = p->sink->rows + waiting_rows(p) >= p->sink->enough;
    return !p->result->stopped && !p->result->flawed && stream_offset(&p->stream) <= p->stream.limit;
}

static dibit_status flush_if_full(part *p)
{
    size_t size = p->parsed.rows.data.size + p->parsed.rows.ends.size + p->parsed.names.data.size;
    return size < BLOCK_BYTES ? DIBIT_OK : flush(p);
}

static void cut_back(row_block *rows, const row_block *before)
{
    rows->count = before->count;
    rows->data.size = before->data.size;
    rows->ends.size = before->ends.size;
}

static dibit_status read_lines(part *p, uint64_t start, uint64_t end)
{
    const reader *r = reader_of(p->d);
    p->stream.quoted_separator = p->d->quoted_separator;
    p->result->flawed = stream_enter_lines(&p->stream, start, end) != DIBIT_OK;
    dibit_status status = DIBIT_OK;
    while (status == DIBIT_OK && goes_on(p)) {
        span line;
        bool is_header = stream_offset(&p->stream) < p->d->start;
        p->result->lines = p->stream.lines + 1;
        p->result->flawed = stream_line(&p->stream, &line) != DIBIT_OK;
        if (!line.start) break;
        if (is_header || skip_blanks(line.start) == line.end) continue;
        parsed_rows before = p->parsed;
        p->result->flawed = r->parse(p->d, line, &p->parsed) != DIBIT_OK;
        if (!p->result->flawed) {
            status = flush_if_full(p);
            continue;
        }
        cut_back(&p->parsed.rows, &before.rows);
        cut_back(&p->parsed.names, &before.names);
        p->parsed.dimension = before.dimension;
    }
    if (!p->result->flawed) p->result->lines = p->stream.lines;
    return status;
}

static dibit_status take_dense_row(part *p, bool *found)
{
    size_t stride = dense_stride(p->d);
    dibit_status status = stream_need(&p->stream, stride);
    span bytes = stream_bytes(&p->stream);
    *found = status == DIBIT_OK && span_size(bytes);
    if (!*found) return status;
    if (span_size(bytes) < stride) return fail("the file ends in the middle of a row");
    row_block before = p->parsed.rows;
    void *row = rows_extend(&p->parsed.rows, 1);
    p->stream.used += stride;
    if (row && unpack_dense(p->d, bytes.start, 1, row)) return DIBIT_OK;
    cut_back(&p->parsed.rows, &before);
    return DIBIT_FAILED;
}

static dibit_status read_dense_stream(part *p, uint64_t start, uint64_t end)
{
    stream *s = &p->stream;
    uint64_t first = p->d->start, stride = dense_stride(p->d);
    dibit_status status = stream_enter(s, start, end);
    if (start && stream_offset(s) >= first) first += round_up(stream_offset(s) - first + 1, stride);
    if (status == DIBIT_OK) status = stream_skip_to(s, first);
    p->result->flawed = status != DIBIT_OK;
    status = DIBIT_OK;
    for (bool found = true; found && status == DIBIT_OK && goes_on(p);) {
        p->result->flawed = take_dense_row(p, &found) != DIBIT_OK;
        status = flush_if_full(p);
    }
    return status;
}

static dibit_status read_seekable(part *p, const input_file *file)
{
    buffer work = {0};
    open_file f = {file, p->d, p->stream.fd, .work = &work};
    size_t step = divide_up(BLOCK_BYTES, max_size(shape_width(p->d->shape), 256));
    dibit_status status = DIBIT_OK;
    for (uint64_t row = 0; row < p->d->count && status == DIBIT_OK && goes_on(p); row += step) {
        status = reader_of(p->d)->read(&f, row, min_size(step, p->d->count - row), &p->parsed.rows);
        if (status == DIBIT_OK) status = flush(p);
    }
    close_hdf5(&f);
    buffer_free(&work);
    return status;
}

dibit_status share_pass_on(file_share *share)
{
    return flush_if_full((part *)share);
}

static uint64_t row_at_byte(const description *d, uint64_t byte, uint64_t size)
{
    return (uint64_t)((unsigned __int128)d->count * byte / size);
}

static dibit_status read_scanned(part *p, const input_file *file, uint64_t start, uint64_t end)
{
    file_share *s = &p->share;
    *s = (file_share){file,
                      p->d,
                      &p->stream,
                      row_at_byte(p->d, start, file->size),
                      row_at_byte(p->d, end, file->size),
                      p->sink->memory,
                      &p->parsed,
                      false};
    uint64_t wanted = p->sink->enough - min_size(p->sink->rows, p->sink->enough);
    p->result->stopped = s->end - s->first > wanted;
    if (p->result->stopped) s->end = s->first + wanted;
    if (s->first == s->end || reader_of(p->d)->scan(s) == DIBIT_OK) return DIBIT_OK;
    p->result->flawed = s->is_row_flaw;
    p->stream.untrusted |= !s->is_row_flaw;
    return DIBIT_OK;
}

dibit_status read_part(const input_file *file, const description *d, uint64_t start, uint64_t end,
                       part_sink *sink, part_result *result)
{
    part p = {.d = d,
              .stream.fd = -1,
              .parsed = {.rows.shape = d->shape, .names.shape.type = DIBIT_TEXT},
              .sink = sink,
              .result = result};
    memset(result, 0, sizeof *result);
    bool is_text = reader_of(d)->is_text;
    int fd;
    dibit_status status = reopen_input(file, d->fingerprint, &fd);
    if (status == DIBIT_OK) status = stream_start(&p.stream, fd, file, is_text);
    if (status == DIBIT_OK)
        status = d->seekable     ? read_seekable(&p, file)
                 : d->is_scanned ? read_scanned(&p, file, start, end)
                 : is_text       ? read_lines(&p, start, end)
                                 : read_dense_stream(&p, start, end);
    if (status == DIBIT_OK && p.stream.untrusted) status = fail("%s: %s", file->name, dibit_error_message());
    if (status == DIBIT_OK) status = flush(&p);
    result->dimension = p.parsed.dimension;
    result->empty_lines = p.parsed.empty_lines;
    result->headers = p.parsed.headers;
    result->has_open_quote = p.parsed.has_open_quote;
    stream_close(&p.stream);
    rows_free(&p.parsed.rows);
    rows_free(&p.parsed.names);
    rows_free(&p.converted);
    return status;
}
