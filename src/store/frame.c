#include "store/frame.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/files.h"
#include "base/memory.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "stored numbers are little-endian");

typedef struct {
    char magic[8];
    uint32_t version, length;
    uint64_t checksum; /* XXH3 of the message */
} frame_header;

static dibit_status write_whole(const char *path, const frame_header *header, const buffer *body)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (fd < 0) return fail_on_file(path, "create");
    dibit_status status = file_write(fd, path, 0, header, sizeof *header);
    if (status == DIBIT_OK) status = file_write(fd, path, sizeof *header, body->data, body->size);
    if (status == DIBIT_OK) return file_finish(fd, path);
    close(fd);
    return status;
}

dibit_status frame_write(const frame_kind *kind, const char *path, const ProtobufCMessage *message)
{
    char draft[PATH_BYTES];
    dibit_status status = make_path(draft, "%s.new", path);
    if (status != DIBIT_OK) return status;
    buffer body = {0};
    if (!buffer_resize(&body, protobuf_c_message_get_packed_size(message))) return out_of_memory();
    protobuf_c_message_pack(message, body.data);
    frame_header header = {.version = kind->version,
                           .length = (uint32_t)body.size,
                           .checksum = XXH3_64bits(body.data, body.size)};
    memcpy(header.magic, kind->magic, sizeof header.magic);
    status = write_whole(draft, &header, &body);
    if (status == DIBIT_OK) status = publish(draft, path);
    if (status != DIBIT_OK) unlink(draft);
    buffer_free(&body);
    return status;
}

static dibit_status read_header(const frame_kind *kind, int fd, const char *path, frame_header *header)
{
    struct stat file;
    if (fstat(fd, &file) != 0) return fail_on_file(path, "read");
    dibit_status status = file_read(fd, path, 0, header, sizeof *header);
    if (status != DIBIT_OK) return status;
    if (memcmp(header->magic, kind->magic, sizeof header->magic) != 0 || header->version == 0)
        return fail("%s: this is not a dibit %s, or it is damaged", path, kind->noun);
    if (header->version > kind->version)
        return fail(
            "%s: the %s has format version %u, and this dibit reads up to version %u: use a newer dibit",
            path, kind->noun, header->version, kind->version);
    unsigned long long size = (uint64_t)file.st_size, expected = sizeof *header + header->length;
    if (size != expected)
        return fail("%s: the %s is damaged: the file has %llu bytes and should have %llu%s", path, kind->noun,
                    size, expected, size < expected ? ": it was cut short" : "");
    return DIBIT_OK;
}

dibit_status frame_read(const frame_kind *kind, const char *path, ProtobufCMessage **message,
                        uint64_t *checksum)
{
    *message = NULL;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) return fail_on_file(path, "open");
    frame_header header = {0};
    buffer body = {0};
    dibit_status status = read_header(kind, fd, path, &header);
    if (status == DIBIT_OK && !buffer_resize(&body, header.length)) status = out_of_memory();
    if (status == DIBIT_OK) status = file_read(fd, path, sizeof header, body.data, body.size);
    close(fd);
    if (status == DIBIT_OK && XXH3_64bits(body.data, body.size) != header.checksum)
        status = fail("%s: the %s is damaged: its checksum does not match", path, kind->noun);
    if (status == DIBIT_OK) {
        *message = protobuf_c_message_unpack(kind->descriptor, NULL, body.size, body.data);
        *checksum = header.checksum;
        if (!*message) status = fail("%s: the %s is damaged: it does not parse", path, kind->noun);
    }
    buffer_free(&body);
    return status;
}

bool frame_is(const frame_kind *kind, const char *path)
{
    char magic[sizeof kind->magic];
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) return false;
    bool matches = read(fd, magic, sizeof magic) == sizeof magic && !memcmp(magic, kind->magic, sizeof magic);
    close(fd);
    return matches;
}
