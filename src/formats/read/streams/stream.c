#include "formats/read/streams/stream.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/files.h"

/* Every reader of a file decodes it in the same chunks, and so agrees on where its parts meet. */
#ifndef STREAM_CHUNK
#define STREAM_CHUNK (1 << 16)
#endif
enum { FINGERPRINT_BYTES = 4096 };

static dibit_status fail_as_different(const input_file *file)
{
    char host[256] = "";
    gethostname(host, sizeof host - 1);
    return fail("%s: the file has changed, or is not the same on every rank (seen on %s)", file->name, host);
}

static dibit_status hash_ends(const input_file *file, int fd, uint64_t *fingerprint)
{
    struct stat facts;
    if (fstat(fd, &facts) != 0) return fail_on_file(file->name, "read");
    if ((uint64_t)facts.st_size != file->size) return fail_as_different(file);
    uint8_t ends[2 * FINGERPRINT_BYTES];
    size_t count = min_size(file->size, FINGERPRINT_BYTES);
    dibit_status status = file_read(fd, file->name, 0, ends, count);
    if (status == DIBIT_OK) status = file_read(fd, file->name, file->size - count, ends + count, count);
    if (status == DIBIT_OK) *fingerprint = XXH64(ends, 2 * count, file->size);
    return status;
}

dibit_status open_input(const input_file *file, int *fd, uint64_t *fingerprint)
{
    *fd = open(file->path, O_RDONLY | O_CLOEXEC);
    if (*fd < 0 && errno == ENOENT) {
        char host[256] = "";
        gethostname(host, sizeof host - 1);
        return fail("%s: the file is missing on %s; every rank must see it at this path", file->name, host);
    }
    if (*fd < 0) return fail_on_file(file->name, "open");
    dibit_status status = hash_ends(file, *fd, fingerprint);
    if (status == DIBIT_OK) return DIBIT_OK;
    close(*fd);
    *fd = -1;
    return status;
}

dibit_status reopen_input(const input_file *file, uint64_t fingerprint, int *fd)
{
    uint64_t found = 0;
    dibit_status status = open_input(file, fd, &found);
    if (status != DIBIT_OK || found == fingerprint) return status;
    close(*fd);
    *fd = -1;
    return fail_as_different(file);
}

static dibit_status read_chunk(stream *s, buffer *to)
{
    size_t count = min_size(s->file_size - s->file_offset, STREAM_CHUNK);
    void *bytes = buffer_extend(to, count);
    dibit_status status = bytes ? file_read(s->fd, "reading", s->file_offset, bytes, count) : out_of_memory();
    s->file_offset += count;
    return status;
}

static dibit_status unpack_chunk(stream *s, buffer *to)
{
    if (!buffer_extend(to, STREAM_CHUNK)) return out_of_memory();
    size_t room = STREAM_CHUNK;
    while (room && !s->ended) {
        dibit_status status = DIBIT_OK;
        if (s->packed_used == s->packed.size) {
            s->packed.size = s->packed_used = 0;
            status = read_chunk(s, &s->packed);
        }
        size_t taken = s->packed.size - s->packed_used, given = room;
        if (status == DIBIT_OK)
            status = unpacker_run(s->unpacker, s->packed.data + s->packed_used, &taken,
                                  to->data + to->size - room, &given);
        if (status != DIBIT_OK) return status;
        s->packed_used += taken;
        room -= given;
        s->ended = !s->packed.size && !given;
    }
    if (s->ended) s->damage = unpacker_shortfall(s->unpacker);
    to->size -= room;
    return DIBIT_OK;
}

static dibit_status convert_chunk(stream *s)
{
    size_t left = s->wide.size, room = 2 * left;
    char *from = (char *)s->wide.data, *to = buffer_extend(&s->window, room);
    if (!to) return out_of_memory();
    bool stuck = iconv(s->converter, &from, &left, &to, &room) == (size_t)-1;
    if (stuck && (errno != EINVAL || s->ended)) {
        if (!s->damage) s->damage = "the text is not valid UTF-16 or UTF-32 from here on";
        s->ended = true;
    }
    s->window.size -= room;
    memmove(s->wide.data, from, left);
    s->wide.size = left;
    return DIBIT_OK;
}

/* How far into the file the decoding has come. */
static uint64_t file_position(const stream *s)
{
    return s->file_offset - (s->packed.size - s->packed_used);
}

static dibit_status pad_window(stream *s)
{
    void *padding = buffer_extend(&s->window, LINE_PADDING);
    if (!padding) return out_of_memory();
    memset(padding, 0, LINE_PADDING);
    s->window.size -= LINE_PADDING;
    return DIBIT_OK;
}

static dibit_status add_chunk(stream *s)
{
    if (s->used) {
        memmove(s->window.data, s->window.data + s->used, s->window.size - s->used);
        s->window.size -= s->used;
        s->window_offset += s->used;
        s->used = 0;
    }
    uint64_t decoded = s->window_offset + s->window.size;
    if (s->floor == UINT64_MAX && file_position(s) >= s->part_start) s->floor = decoded;
    if (s->limit == UINT64_MAX && file_position(s) >= s->part_end) s->limit = decoded;
    buffer *to = s->converter ? &s->wide : &s->window;
    dibit_status status = s->unpacker ? unpack_chunk(s, to) : read_chunk(s, to);
    if (!s->unpacker) s->ended = s->file_offset == s->file_size;
    if (status == DIBIT_OK && s->converter) status = convert_chunk(s);
    if (status == DIBIT_OK) status = pad_window(s);
    s->untrusted = status != DIBIT_OK;
    return status;
}

static dibit_status start_unpacking(stream *s, const char *name)
{
    uint8_t magic[4] = {0};
    dibit_status status = file_read(s->fd, name, 0, magic, min_size(s->file_size, sizeof magic));
    return status == DIBIT_OK ? unpacker_create(magic, &s->unpacker) : status;
}

/* By the byte-order mark, or by where the zero bytes of the first two characters are. */
static const char *wide_encoding(span head)
{
    const uint8_t *b = (const uint8_t *)head.start;
    if (span_size(head) < 2) return NULL;
    if (b[0] == 0xff && b[1] == 0xfe) return span_size(head) >= 4 && !b[2] && !b[3] ? "UTF-32LE" : "UTF-16LE";
    if (b[0] == 0xfe && b[1] == 0xff) return "UTF-16BE";
    if (span_size(head) < 4) return NULL;
    if (!b[0] && !b[1] && b[2] == 0xfe && b[3] == 0xff) return "UTF-32BE";
    if (b[0] && !b[1] && b[2] && !b[3]) return "UTF-16LE";
    return !b[0] && b[1] && !b[2] && b[3] ? "UTF-16BE" : NULL;
}

static dibit_status start_text(stream *s)
{
    const char *encoding = wide_encoding(stream_bytes(s));
    if (encoding) {
        iconv_t converter = iconv_open("UTF-8", encoding);
        if ((intptr_t)converter == -1) return fail("this system cannot convert %s text", encoding);
        s->converter = converter;
        s->wide = s->window;
        s->window = (buffer){0};
        dibit_status status = convert_chunk(s);
        if (status == DIBIT_OK) status = pad_window(s);
        if (status != DIBIT_OK) return status;
    }
    size_t size = s->window.size;
    if (size > 1 && !memchr(s->window.data, '\n', size) && memchr(s->window.data, '\r', size - 1))
        s->newline = '\r';
    return DIBIT_OK;
}

dibit_status stream_start(stream *s, int fd, const input_file *file, bool is_text)
{
    *s = (stream){
        .fd = fd, .file_size = file->size, .newline = '\n', .part_end = UINT64_MAX, .limit = UINT64_MAX};
    dibit_status status = start_unpacking(s, file->name);
    if (status != DIBIT_OK) return status;
    status = add_chunk(s);
    if (status == DIBIT_OK && is_text) status = start_text(s);
    return status == DIBIT_OK ? DIBIT_OK : fail("%s: %s", file->name, dibit_error_message());
}

dibit_status stream_open(stream *s, const input_file *file, bool is_text)
{
    int fd;
    dibit_status status = open_input(file, &fd, &(uint64_t){0});
    return status == DIBIT_OK ? stream_start(s, fd, file, is_text) : status;
}

dibit_status stream_restart(stream *s, const input_file *file, bool is_text)
{
    int fd = s->fd;
    s->fd = -1;
    stream_close(s);
    return stream_start(s, fd, file, is_text);
}

void stream_close(stream *s)
{
    if (s->fd >= 0) close(s->fd);
    if (s->converter) iconv_close(s->converter);
    unpacker_free(s->unpacker);
    buffer_free(&s->packed);
    buffer_free(&s->wide);
    buffer_free(&s->window);
    *s = (stream){.fd = -1};
}

dibit_status stream_need(stream *s, size_t count)
{
    while (s->window.size - s->used < count) {
        if (s->ended) return s->damage ? fail("%s", s->damage) : DIBIT_OK;
        dibit_status status = add_chunk(s);
        if (status != DIBIT_OK) return status;
    }
    return DIBIT_OK;
}

dibit_status stream_skip_to(stream *s, uint64_t offset)
{
    while (s->window_offset + s->window.size < offset) {
        s->used = s->window.size;
        dibit_status status = stream_need(s, 1);
        if (status != DIBIT_OK || s->used == s->window.size) return status;
    }
    s->used = max_size(offset, stream_offset(s)) - s->window_offset;
    return DIBIT_OK;
}

bool ends_in_quotes(const char *line, span text, char separator, bool open)
{
    for (const char *p = text.start; (p = memchr(p, '"', (size_t)(text.end - p))); p++) {
        if (open && p + 1 < text.end && p[1] == '"')
            p++;
        else if (open || p == line || p[-1] == separator || (p == line + 3 && *line == '\xef'))
            open = !open;
    }
    return open;
}

/* Finds the length of the line at the front of the window, without its newline. */
static dibit_status measure_line(stream *s, size_t *length)
{
    bool open = false;
    for (size_t searched = 0, scanned = 0;;) {
        span all = stream_bytes(s);
        const char *end = memchr(all.start + searched, s->newline, span_size(all) - searched);
        *length = end ? (size_t)(end - all.start) : span_size(all);
        if (*length > MAX_LINE_BYTES)
            return fail("a line may have at most %d MiB", (int)(MAX_LINE_BYTES / MIB));
        if (end && s->quoted_separator)
            open = ends_in_quotes(all.start, (span){all.start + scanned, end}, s->quoted_separator, open);
        if (end && !open) return DIBIT_OK;
        if (end) {
            s->lines++;
            searched = scanned = *length + 1;
            continue;
        }
        searched = *length;
        dibit_status status = stream_need(s, searched + 1);
        if (status != DIBIT_OK || span_size(stream_bytes(s)) == searched) return status;
    }
}

typedef struct {
    size_t depth;
    bool in_string, escaped;
} json_place;

/* Whether `c` ends an element of the outer array. Turns line ends into blanks. */
static bool ends_element(json_place *at, char *c)
{
    if (at->in_string) {
        at->in_string = at->escaped || *c != '"';
        at->escaped = !at->escaped && *c == '\\';
        return false;
    }
    if (*c == '\n' || *c == '\r') *c = ' ';
    if (!at->depth && (*c == ',' || *c == ']')) return true;
    at->in_string = *c == '"';
    at->depth += (size_t)((*c == '[' || *c == '{') - (at->depth && (*c == ']' || *c == '}')));
    return false;
}

/* The same as measure_line, for an element of a JSON array. */
static dibit_status measure_element(stream *s, size_t *length)
{
    const bool is_opening = stream_offset(s) == 0;
    json_place at = {0};
    for (*length = 0;; ++*length) {
        if (s->used + *length == s->window.size) {
            if (*length > MAX_LINE_BYTES)
                return fail("a record may have at most %d MiB", (int)(MAX_LINE_BYTES / MIB));
            dibit_status status = stream_need(s, *length + 1);
            if (status != DIBIT_OK) return status;
            if (s->used + *length == s->window.size)
                return s->past_array ? DIBIT_OK : fail("the file ends before the array's closing bracket");
        }
        char *c = (char *)s->window.data + s->used + *length;
        if (s->past_array && !strchr(" \t\r\n\x1a", *c))
            return fail("not valid JSON: more follows the array's closing bracket");
        if (is_opening && *c == '[') return DIBIT_OK;
        if (is_opening || s->past_array) {
            *c = ' ';
        } else if (ends_element(&at, c)) {
            s->past_array = *c == ']';
            return DIBIT_OK;
        }
    }
}

dibit_status stream_line(stream *s, span *line)
{
    size_t length;
    *line = (span){0};
    s->lines++;
    dibit_status status = (s->quoted_separator == JSON_ARRAY ? measure_element : measure_line)(s, &length);
    if (status != DIBIT_OK) return status;
    if (s->used == s->window.size) {
        s->lines--;
        return DIBIT_OK;
    }
    char *start = (char *)s->window.data + s->used, *end = start + length;
    s->used = min_size(s->used + length + 1, s->window.size);
    /* Some DOS programs end a file with Ctrl-Z. */
    while (end > start && (end[-1] == '\r' || end[-1] == '\x1a')) end--;
    *end = 0;
    while (strncmp(start, "\xef\xbb\xbf", 3) == 0) start += 3;
    *line = (span){start, end};
    return DIBIT_OK;
}

static bool is_plain(const stream *s)
{
    return !s->unpacker && !s->converter;
}

static void set_part(stream *s, uint64_t start, uint64_t end)
{
    s->part_start = start;
    s->part_end = end < s->file_size ? end : UINT64_MAX;
    s->floor = is_plain(s) ? start : UINT64_MAX;
    s->limit = is_plain(s) ? s->part_end : UINT64_MAX;
}

dibit_status stream_enter(stream *s, uint64_t start, uint64_t end)
{
    set_part(s, start, end);
    if (!start) return DIBIT_OK;
    s->used = s->window.size;
    if (is_plain(s)) {
        s->window.size = s->used = 0;
        s->window_offset = s->file_offset = start;
        s->ended = false;
    }
    while (file_position(s) < start && !s->ended) {
        dibit_status status = add_chunk(s);
        if (status != DIBIT_OK) return status;
        s->used = s->window.size;
    }
    return DIBIT_OK;
}

dibit_status stream_enter_lines(stream *s, uint64_t start, uint64_t end)
{
    span line;
    dibit_status status = DIBIT_OK;
    if (start && s->quoted_separator) {
        /* Only a reader that comes from the file's start knows which newlines are inside quotes. */
        set_part(s, start, end);
        do {
            status = stream_line(s, &line);
        } while (status == DIBIT_OK && line.start && stream_offset(s) <= s->floor);
    } else {
        status = stream_enter(s, start, end);
        if (status == DIBIT_OK && start) status = stream_line(s, &line);
    }
    s->lines = 0;
    return status;
}
