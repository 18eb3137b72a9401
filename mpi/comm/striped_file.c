#include "comm/striped_file.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/files.h"

typedef struct {
    uint64_t offset, count;
} extent;

/* The first rank of each node, or of evenly spaced nodes where there are many. */
static void choose_writers(striped_file *f)
{
    team *t = f->team;
    MPI_Comm node;
    int node_rank;
    MPI_Comm_split_type(f->comm, MPI_COMM_TYPE_SHARED, t->rank, MPI_INFO_NULL, &node);
    MPI_Comm_rank(node, &node_rank);
    MPI_Comm_free(&node);

    uint64_t node_number = node_rank == 0, writers[MOST_WRITERS] = {0};
    const uint64_t nodes = team_sum(t, node_number), count = min_size(nodes, MOST_WRITERS);
    team_sum_below(t, &node_number, 1);
    for (uint64_t i = 0; i < count; i++)
        if (node_rank == 0 && node_number == share_start(nodes, i, count)) writers[i] = (uint64_t)t->rank;
    team_sum_each(t, writers, count);
    f->writer_count = (int)count;
    for (uint64_t i = 0; i < count; i++) f->writers[i] = (int)writers[i];
}

static bool is_writer(const striped_file *f)
{
    for (int i = 0; i < f->writer_count; i++)
        if (f->writers[i] == f->team->rank) return true;
    return false;
}

dibit_status striped_file_open(team *t, const char *path, const char *name, uint64_t lane_memory,
                               striped_file *f)
{
    *f = (striped_file){.team = t, .name = name, .piece_bytes = STRIPE_BYTES, .fd = -1};
    lane_memory = max_size(team_min(t, lane_memory), 1);
    while (f->piece_bytes > lane_memory) f->piece_bytes /= 2;
    MPI_Comm_dup(t->comm, &f->comm);
    choose_writers(f);

    bool has_memory = buffer_resize(&f->extents, (size_t)t->size * sizeof(extent));
    for (int lane = 0; is_writer(f) && lane < MOST_LANES; lane++)
        has_memory &= buffer_resize(&f->held[lane].room, f->piece_bytes) != NULL;
    dibit_status status = has_memory ? DIBIT_OK : out_of_memory();
    if (status == DIBIT_OK && is_writer(f)) {
        f->fd = open(path, O_WRONLY | O_CLOEXEC);
        if (f->fd < 0)
            status = fail("%s: cannot write from rank %d: %s; the folder must be shared by all ranks", name,
                          t->rank, strerror(errno));
    }
    return agree(t, status);
}

static int writer_of(const striped_file *f, uint64_t offset)
{
    return f->writers[offset / STRIPE_BYTES % (uint64_t)f->writer_count];
}

/* The bytes of a range from `offset` on that lie in one piece. */
static size_t fragment_bytes(const striped_file *f, extent range, uint64_t offset)
{
    return min_size(range.offset + range.count - offset, f->piece_bytes - offset % f->piece_bytes);
}

/* After a failure this writes nothing more, but the writer goes on receiving. */
static dibit_status write_out(const striped_file *f, uint64_t offset, const void *bytes, size_t count,
                              dibit_status status)
{
    if (status != DIBIT_OK) return status;
    status = file_write(f->fd, f->name, offset, bytes, count);
    /* The disk then works while the ranks compute, and the last flush has little left to do. */
    if (count >= 64 * KIB) (void)sync_file_range(f->fd, (off_t)offset, (off_t)count, SYNC_FILE_RANGE_WRITE);
    return status;
}

static dibit_status release(const striped_file *f, held_piece *held, dibit_status status)
{
    status = write_out(f, held->offset, held->room.data, held->size, status);
    held->size = 0;
    return status;
}

/* A writer takes in one fragment: from `own`, or where that is NULL from the rank `source`. */
static dibit_status take_fragment(striped_file *f, held_piece *held, extent fragment, int source,
                                  const uint8_t *own, dibit_status status)
{
    if (held->offset + held->size != fragment.offset) status = release(f, held, status);
    if (own && fragment.count == f->piece_bytes)
        return write_out(f, fragment.offset, own, fragment.count, status);
    if (!held->size) held->offset = fragment.offset;
    uint8_t *place = held->room.data + held->size;
    if (own)
        memcpy(place, own, fragment.count);
    else
        MPI_Recv(place, (int)fragment.count, MPI_BYTE, source, 0, f->comm, MPI_STATUS_IGNORE);
    held->size += fragment.count;
    return (held->offset + held->size) % f->piece_bytes ? status : release(f, held, status);
}

static dibit_status take_fragments(striped_file *f, held_piece *held, const uint8_t *bytes,
                                   dibit_status status)
{
    const team *t = f->team;
    for (int rank = 0; rank < t->size; rank++) {
        const extent range = ((const extent *)f->extents.data)[rank];
        for (uint64_t done = 0, count; done < range.count; done += count) {
            const uint64_t offset = range.offset + done;
            count = fragment_bytes(f, range, offset);
            if (writer_of(f, offset) == t->rank)
                status = take_fragment(f, held, (extent){offset, count}, rank,
                                       rank == t->rank ? bytes + done : NULL, status);
        }
    }
    return status;
}

/* Returns the number of requests. */
static int send_fragments(striped_file *f, extent range, const uint8_t *bytes)
{
    MPI_Request *requests = (MPI_Request *)f->requests.data;
    int sent = 0;
    for (uint64_t done = 0, count; done < range.count; done += count) {
        const int writer = writer_of(f, range.offset + done);
        count = fragment_bytes(f, range, range.offset + done);
        if (writer == f->team->rank) continue;
        MPI_Isend(bytes + done, (int)count, MPI_BYTE, writer, 0, f->comm, &requests[sent++]);
        f->team->bytes_sent += count;
    }
    return sent;
}

dibit_status striped_file_write(striped_file *f, int lane, uint64_t offset, const void *bytes, size_t count,
                                dibit_status status)
{
    if (status == DIBIT_OK &&
        !buffer_resize(&f->requests, (count / f->piece_bytes + 2) * sizeof(MPI_Request)))
        status = out_of_memory();
    const extent own = {offset, status == DIBIT_OK ? count : 0};
    double start = MPI_Wtime();
    MPI_Allgather(&own, 2, MPI_UINT64_T, f->extents.data, 2, MPI_UINT64_T, f->comm);
    f->team->seconds_waiting += MPI_Wtime() - start;

    const int sent = send_fragments(f, own, bytes);
    if (f->fd >= 0) status = take_fragments(f, &f->held[lane], bytes, status);
    start = MPI_Wtime();
    for (int i = 0; i < sent; i++) MPI_Wait((MPI_Request *)f->requests.data + i, MPI_STATUS_IGNORE);
    f->team->seconds_waiting += MPI_Wtime() - start;
    return status;
}

static dibit_status release_all(striped_file *f)
{
    dibit_status status = DIBIT_OK;
    for (int lane = 0; lane < MOST_LANES; lane++) status = release(f, &f->held[lane], status);
    return status;
}

dibit_status striped_file_drain(striped_file *f)
{
    return agree(f->team, release_all(f));
}

dibit_status striped_file_sync(striped_file *f)
{
    dibit_status status = release_all(f);
    if (status == DIBIT_OK && f->fd >= 0 && fsync(f->fd) != 0 && errno != EINVAL)
        status = fail_on_file(f->name, "write");
    return agree(f->team, status);
}

dibit_status striped_file_close(striped_file *f, dibit_status status)
{
    team *t = f->team;
    if (!t) return status;
    if (status == DIBIT_OK) status = release_all(f);
    if (f->fd >= 0 && status == DIBIT_OK)
        status = file_finish(f->fd, f->name);
    else if (f->fd >= 0)
        close(f->fd);
    for (int lane = 0; lane < MOST_LANES; lane++) buffer_free(&f->held[lane].room);
    buffer_free(&f->extents);
    buffer_free(&f->requests);
    MPI_Comm_free(&f->comm);
    *f = (striped_file){0};
    return agree(t, status);
}
