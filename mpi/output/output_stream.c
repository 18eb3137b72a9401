#include "output/output_stream.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

target_kind classify_target(const dibit_options *options)
{
    const char *path = options->output;
    if (options->on_results) return TARGET_RESULTS;
    if (!path || strcmp(path, "-") == 0) return options->on_text ? TARGET_TEXT : TARGET_NOWHERE;
    if (strcmp(path, "/dev/null") == 0) return TARGET_NOWHERE;
    /* These stand for an open descriptor, even where the shell has pointed it at a regular file. */
    if (strcmp(path, "/dev/stdout") == 0) return options->on_text ? TARGET_TEXT : TARGET_DEVICE;
    if (strcmp(path, "/dev/stderr") == 0 || starts_with(path, "/dev/fd/") ||
        starts_with(path, "/proc/self/fd/"))
        return TARGET_DEVICE;
    struct stat about;
    if (stat(path, &about) != 0) return !*path || path[strlen(path) - 1] == '/' ? TARGET_FOLDER : TARGET_FILE;
    return S_ISREG(about.st_mode) ? TARGET_FILE : S_ISDIR(about.st_mode) ? TARGET_FOLDER : TARGET_DEVICE;
}

dibit_status output_stream_open(output_stream *s, const dibit_options *options, const char *path,
                                uint64_t memory)
{
    s->options = options;
    s->space = (spool_space){.folder = options->scratch, .memory_left = memory};
    for (int section = 0; section < MAX_SECTIONS; section++) s->held[section] = (spool){.space = &s->space};
    if (!path) return DIBIT_OK;
    s->fd = open(path, O_WRONLY | O_APPEND | O_CLOEXEC | O_NOCTTY);
    if (s->fd < 0) return fail_on_file(path, "open");
    s->path = path;
    return DIBIT_OK;
}

static dibit_status emit(const output_stream *s, const uint8_t *bytes, size_t count)
{
    if (!s->path)
        return !count || s->options->on_text(s->options->context, bytes, count)
                   ? DIBIT_OK
                   : fail("the results could not be written: their reader has gone, or its disk is full");
    for (size_t done = 0; done < count;) {
        ssize_t moved = write(s->fd, bytes + done, min_size(count - done, GIB));
        if (moved < 0 && errno != EINTR) return fail_on_file(s->path, "write");
        if (moved > 0) done += (size_t)moved;
    }
    return DIBIT_OK;
}

static dibit_status emit_header(output_stream *s)
{
    dibit_status status = emit(s, s->header.data, s->header.size);
    s->header.size = 0;
    return status;
}

dibit_status output_stream_write(output_stream *s, int section, const void *bytes, size_t count)
{
    if (!count) return DIBIT_OK;
    if (section > 0 || s->header_at_end) return spool_append(&s->held[section], bytes, count);
    dibit_status status = emit_header(s);
    return status == DIBIT_OK ? emit(s, bytes, count) : status;
}

static dibit_status emit_held(const output_stream *s, const spool *held)
{
    uint8_t block[32 * KIB];
    dibit_status status = DIBIT_OK;
    for (uint64_t done = 0; status == DIBIT_OK && done < held->size; done += sizeof block) {
        const size_t count = min_size(held->size - done, sizeof block);
        status = spool_read(held, done, block, count);
        if (status == DIBIT_OK) status = emit(s, block, count);
    }
    return status;
}

dibit_status output_stream_close(output_stream *s, dibit_status status)
{
    if (status == DIBIT_OK) status = emit_header(s);
    for (int section = 0; s->options && section < MAX_SECTIONS; section++) {
        if (status == DIBIT_OK) status = emit_held(s, &s->held[section]);
        spool_free(&s->held[section]);
    }
    if (s->path && close(s->fd) != 0 && status == DIBIT_OK) status = fail_on_file(s->path, "write");
    buffer_free(&s->header);
    return status;
}
