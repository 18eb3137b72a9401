#include "serve/connection.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/files.h"

enum { READ_BYTES = 64 << 10, KEPT_BYTES = 1 << 20, MOST_VARINT_BYTES = 10 };

static int new_socket(void)
{
    return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static dibit_status remove_stale_socket(const struct sockaddr_un *address)
{
    const char *path = address->sun_path;
    struct stat about;
    if (lstat(path, &about) != 0) return DIBIT_OK;
    if (!S_ISSOCK(about.st_mode)) return fail("%s: exists and is not a socket", path);
    int probe = new_socket();
    if (probe < 0) return fail_on_file(path, "make a socket");
    int error = connect(probe, (const struct sockaddr *)address, sizeof *address) == 0 ? 0 : errno;
    close(probe);
    if (error == 0 || error == EAGAIN) return fail("%s: another server is listening there", path);
    errno = error;
    return error == ECONNREFUSED && unlink(path) == 0 ? DIBIT_OK : fail_on_file(path, "replace");
}

dibit_status listener_open(const char *path, int *fd)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address.sun_path)
        return fail_usage("%s: a socket's path may have at most %zu bytes", path,
                          sizeof address.sun_path - 1);
    memcpy(address.sun_path, path, strlen(path));
    dibit_status status = remove_stale_socket(&address);
    if (status != DIBIT_OK) return status;
    *fd = new_socket();
    if (*fd < 0) return fail_on_file(path, "make a socket");

    mode_t usual = umask(0177);
    bool bound = bind(*fd, (struct sockaddr *)&address, sizeof address) == 0;
    umask(usual);
    if (bound && listen(*fd, SOMAXCONN) == 0) return DIBIT_OK;
    status = fail_on_file(path, "listen");
    if (bound) unlink(path);
    close(*fd);
    return status;
}

void listener_close(const char *path, int fd)
{
    unlink(path);
    close(fd);
}

/* Reads the next message's length. Returns the bytes that it takes: 0 if more must come, -1 if no varint. */
static int read_length(const connection *c, uint64_t *length)
{
    *length = 0;
    for (int i = 0; i < MOST_VARINT_BYTES; i++) {
        if (c->taken + i == c->in.size) return 0;
        uint8_t byte = c->in.data[c->taken + i];
        if (i == MOST_VARINT_BYTES - 1 && byte > 1) break;
        *length |= (uint64_t)(byte & 0x7F) << (7 * i);
        if (byte < 0x80) return i + 1;
    }
    return -1;
}

static bool has_frame(const connection *c)
{
    uint64_t length;
    int head = c->closing ? 0 : read_length(c, &length);
    return head < 0 || (head > 0 && (length > MOST_MESSAGE_BYTES || length <= c->in.size - c->taken - head));
}

static void drop_skipped(connection *c)
{
    size_t held = c->in.size - c->taken, dropped = c->skip < held ? c->skip : held;
    c->taken += dropped;
    c->skip -= dropped;
}

short connection_interest(const connection *c)
{
    /* The sender of an oversized message may not read the refusal until all of it has been sent. */
    if (c->out.size) return c->skip && !c->closing ? POLLIN | POLLOUT : POLLOUT;
    return c->closing || has_frame(c) ? 0 : POLLIN;
}

static void empty(buffer *b)
{
    if (b->capacity > KEPT_BYTES || b->failed) buffer_free(b);
    b->size = 0;
}

static void send_some(connection *c)
{
    ssize_t count =
        c->out.failed ? 0 : send(c->fd, c->out.data + c->sent, c->out.size - c->sent, MSG_NOSIGNAL);
    if (count < 0 && (errno == EAGAIN || errno == EINTR)) return;
    if (count > 0) c->sent += (size_t)count;
    if (count > 0 && c->sent < c->out.size) return;
    c->closing |= count <= 0;
    c->sent = 0;
    empty(&c->out);
}

static void receive_some(connection *c)
{
    size_t held = c->in.size - c->taken;
    if (held && c->taken) memmove(c->in.data, c->in.data + c->taken, held);
    if (!held) empty(&c->in);
    c->taken = 0;
    uint8_t *start = buffer_resize(&c->in, held + READ_BYTES);
    ssize_t count = start ? recv(c->fd, start + held, READ_BYTES, 0) : 0;
    c->in.size = held + (count > 0 ? (size_t)count : 0);
    c->closing |= count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR);
    drop_skipped(c);
}

void connection_transfer(connection *c)
{
    short interest = connection_interest(c);
    if (interest & POLLOUT) send_some(c);
    if (interest & POLLIN) receive_some(c);
}

frame_state connection_take(connection *c, const uint8_t **bytes, size_t *count)
{
    if (c->out.size || !has_frame(c)) return FRAME_NONE;
    uint64_t length;
    int head = read_length(c, &length);
    if (head < 0) {
        c->closing = true;
        set_message("a request must follow its length, as a varint");
        return FRAME_REFUSED;
    }
    c->taken += (size_t)head;
    if (length > MOST_MESSAGE_BYTES) {
        c->skip = length;
        drop_skipped(c);
        set_message("the request has %" PRIu64 " bytes; the limit is %d", length, MOST_MESSAGE_BYTES);
        return FRAME_REFUSED;
    }
    *bytes = c->in.data + c->taken;
    *count = length;
    c->taken += length;
    return FRAME_WHOLE;
}

void connection_reply(connection *c, const buffer *message)
{
    for (size_t rest = message->size;; rest >>= 7) {
        buffer_append(&c->out, &(uint8_t){(rest & 0x7F) | (rest < 0x80 ? 0 : 0x80)}, 1);
        if (rest < 0x80) break;
    }
    buffer_append(&c->out, message->data, message->size);
    c->out.failed |= message->failed;
    send_some(c);
}

bool connection_finished(const connection *c)
{
    return c->closing && c->out.size == 0;
}

void connection_close(connection *c)
{
    close(c->fd);
    buffer_free(&c->in);
    buffer_free(&c->out);
}
