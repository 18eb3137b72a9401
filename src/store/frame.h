/* A file that holds one protobuf message behind its kind, version, length and checksum. */
#ifndef DIBIT_STORE_FRAME_H
#define DIBIT_STORE_FRAME_H

#include <protobuf-c/protobuf-c.h>

#include "base/status.h"

typedef struct {
    char magic[8];
    uint32_t version;
    const char *noun; /* for messages */
    const ProtobufCMessageDescriptor *descriptor;
} frame_kind;

/* Replaces `path` atomically and durably. */
dibit_status frame_write(const frame_kind *kind, const char *path, const ProtobufCMessage *message);
/* Free `*message` with protobuf_c_message_free_unpacked. */
dibit_status frame_read(const frame_kind *kind, const char *path, ProtobufCMessage **message,
                        uint64_t *checksum);
/* Whether the file begins as one of this kind. */
bool frame_is(const frame_kind *kind, const char *path);

#endif
