/* A Unix socket, and its clients' streams of length-delimited messages. Nothing here blocks. */
#ifndef DIBIT_JOBS_SERVE_CONNECTION_H
#define DIBIT_JOBS_SERVE_CONNECTION_H

#include "base/memory.h"

enum { MOST_MESSAGE_BYTES = 16 << 20 };

/* Makes a socket that only its owner can open. One that a dead server left at `path` is replaced. */
dibit_status listener_open(const char *path, int *fd);
void listener_close(const char *path, int fd);

/* A client has one message under way at a time: the next is not looked at until the reply has left. So what a
 * client can make the server hold is bounded, however slowly it reads. */
typedef struct {
    int fd;
    buffer in, out;
    size_t taken, sent; /* bytes of `in` and `out` that are done with */
    uint64_t skip;      /* bytes of an oversized message that are still to be dropped */
    bool closing;       /* no more will be read */
} connection;

typedef enum { FRAME_NONE, FRAME_WHOLE, FRAME_REFUSED } frame_state;

/* The events to poll for; none where a message is waiting to be taken. */
short connection_interest(const connection *c);
/* Moves what bytes can move now. */
void connection_transfer(connection *c);
/* Takes the next message, which is valid until the next transfer. A refusal sets the error message. Either
 * needs a reply. */
frame_state connection_take(connection *c, const uint8_t **bytes, size_t *count);
void connection_reply(connection *c, const buffer *message);
bool connection_finished(const connection *c);
void connection_close(connection *c);

#endif
