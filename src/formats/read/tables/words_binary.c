/* word2vec's binary form: a line "ROWS DIMENSION", then for each row a token, a space and float32 values. The
 * original program ends a row with a newline, and gensim does not. */
#include <inttypes.h>

#include "formats/read/reader.h"

/* Returns where the rows start, or NULL. */
static const char *read_header(span head, uint64_t *rows, uint64_t *dimension)
{
    const char *p = span_size(head) ? parse_count(head.start, rows) : NULL;
    p = p && *p == ' ' ? parse_count(p + 1, dimension) : NULL;
    return p && *p == '\n' ? p + 1 : NULL;
}

bool looks_like_binary_words(span head)
{
    uint64_t rows, dimension;
    const char *token = read_header(head, &rows, &dimension);
    const char *blank = token ? memchr(token, ' ', (size_t)(head.end - token)) : NULL;
    if (!blank || dimension > MAX_DENSE_DIMENSION) return false;
    const span values = {blank + 1,
                         blank + 1 + min_size(dimension * sizeof(float), (size_t)(head.end - blank - 1))};
    /* A row of text ends in a digit, even if its token has blanks and a code page of its own. */
    const char *end = values.start;
    while (end < head.end && (*end == '\t' || (unsigned char)*end >= ' ')) end++;
    const span line = trim((span){values.start, end});
    if ((end == head.end || *end == '\n' || *end == '\r') && span_size(line) + 1 >= 2 * dimension &&
        span_size(line) && is_digit(line.end[-1]) && dimension > 1)
        return false;
    for (const char *p = values.start; p < values.end; p++)
        if ((unsigned char)*p < ' ' && (!*p || !strchr("\t\n\r\x1a", *p))) return true;
    return !is_utf8((span){values.start, end < values.end ? end : values.end}) ||
           (dimension > 4 && !is_utf8(values));
}

dibit_status describe_binary_words(probe *p)
{
    description *d = &p->found;
    const span head = stream_bytes(&p->stream);
    const char *first = read_header(head, &d->count, &d->shape.dimension);
    if (!first)
        return fail("word2vec's binary form starts with a line that gives the rows and the dimension");
    if (d->count / MAX_SHRINKING > p->file->size)
        return fail("the header claims %" PRIu64 " rows, far more than the file can hold", d->count);
    d->start = (uint64_t)(first - head.start);
    d->is_empty = !d->count;
    d->is_scanned = d->has_names = true;
    return check_dimension(d->shape.dimension);
}

/* Leaves the stream at the row's end. `token` is followed by a space and the values. */
static dibit_status next_row(stream *s, size_t width, span *token)
{
    for (size_t length = 0;; length++) {
        dibit_status status = stream_need(s, length + 1 + width);
        if (status != DIBIT_OK) return status;
        const span bytes = stream_bytes(s);
        if (span_size(bytes) < length + 1 + width)
            return fail("the file ends before the rows that its header promises");
        if (length > MAX_NAME_BYTES) return fail("a name may have at most %d bytes", MAX_NAME_BYTES);
        if (bytes.start[length] != ' ') continue;
        *token = (span){bytes.start + (*bytes.start == '\n'), bytes.start + length};
        s->used += length + 1 + width;
        return DIBIT_OK;
    }
}

static dibit_status check_end(stream *s, uint64_t rows)
{
    dibit_status status = stream_need(s, 2);
    const span rest = stream_bytes(s);
    if (status != DIBIT_OK || span_size(rest) == (span_size(rest) && *rest.start == '\n')) return status;
    return fail("the header promises %" PRIu64 " rows, but the file holds more", rows);
}

dibit_status scan_binary_words(file_share *share)
{
    const description *d = share->description;
    const size_t width = shape_width(d->shape);
    dibit_status status = stream_skip_to(share->stream, d->start);
    for (uint64_t row = 0; row < share->end && status == DIBIT_OK; row++) {
        span token;
        status = next_row(share->stream, width, &token);
        if (status == DIBIT_OK && row >= share->first) status = append_name(&share->out->names, token);
        share->is_row_flaw = status != DIBIT_OK;
        if (status != DIBIT_OK || row < share->first) continue;
        rows_append(&share->out->rows, token.end + 1, width);
        status = share_pass_on(share);
    }
    if (status != DIBIT_OK || share->end < d->count) return status;
    share->is_row_flaw = true;
    return check_end(share->stream, d->count);
}
