/* A file's content from front to back: unpacked if it is gzip or zstd, and as UTF-8 if it is text. */
#ifndef DIBIT_FORMATS_READ_STREAMS_STREAM_H
#define DIBIT_FORMATS_READ_STREAMS_STREAM_H

#include "base/memory.h"
#include "formats/read/streams/input_file.h"
#include "formats/read/streams/text.h"
#include "formats/read/streams/unpacker.h"

#define MAX_LINE_BYTES (64 * MIB)
#define JSON_ARRAY '['

/* Starts as {.fd = -1}. After stream_open, messages leave the file's name for the caller to put first. */
typedef struct {
    int fd;
    uint64_t file_size, file_offset;
    unpacker *unpacker;  /* or NULL */
    void *converter;     /* iconv's, or NULL */
    buffer packed, wide; /* for the unpacker; waiting for the converter */
    size_t packed_used;
    bool ended;
    const char *damage; /* what to report once the content before it is used up */
    bool untrusted;     /* a failure that casts doubt on the content before it */

    buffer window; /* decoded; the bytes before `used` are done with */
    size_t used;
    uint64_t window_offset; /* in the content */
    char newline;
    bool past_array; /* the closing bracket has been taken */
    /* If set, a line goes on through a quoted field that follows this character. If JSON_ARRAY, the content
     * is one array: its opening is an empty line, and each of its elements is a line. */
    char quoted_separator;
    uint64_t lines; /* taken so far */

    uint64_t part_start, part_end; /* in the file */
    uint64_t floor, limit;         /* the same places in the content; UINT64_MAX until they are reached */
} stream;

/* Opens the file and hashes its size and its two ends, to tell whether two readers see the same file. */
dibit_status open_input(const input_file *file, int *fd, uint64_t *fingerprint);
/* The same for a file whose fingerprint is known. */
dibit_status reopen_input(const input_file *file, uint64_t fingerprint, int *fd);

/* Close the stream even if these fail. The second takes over `fd`. */
dibit_status stream_open(stream *s, const input_file *file, bool is_text);
dibit_status stream_start(stream *s, int fd, const input_file *file, bool is_text);
/* Goes back to the start of the same open file. */
dibit_status stream_restart(stream *s, const input_file *file, bool is_text);
void stream_close(stream *s);

static inline uint64_t stream_offset(const stream *s)
{
    return s->window_offset + s->used;
}

static inline span stream_bytes(const stream *s)
{
    return (span){(const char *)s->window.data + s->used, (const char *)s->window.data + s->window.size};
}

/* Makes stream_bytes hold `count` bytes, or all that are left. */
dibit_status stream_need(stream *s, size_t count);
/* Moves on to `offset` in the content, or to the end. */
dibit_status stream_skip_to(stream *s, uint64_t offset);
/* The next line, without its ending or a byte-order mark, valid until the next call. At the end, {NULL}. */
dibit_status stream_line(stream *s, span *line);

/* Whether a quoted field is open at the end of `text`, which is a part of `line` at whose start `open` held.
 */
bool ends_in_quotes(const char *line, span text, char separator, bool open);

/* Cuts a fresh stream down to bytes `start` to `end` of the file. Parts that tile the file tile the content.
 * A part owns the rows that start after `floor`, where this leaves it, up to `limit`; the first also owns
 * offset 0. Only a plain file is entered by a seek: any other is decoded from its start. */
dibit_status stream_enter(stream *s, uint64_t start, uint64_t end);
/* The same for text, which is left at the part's first line. */
dibit_status stream_enter_lines(stream *s, uint64_t start, uint64_t end);

#endif
