#include "store/blocks.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum {
    STEP_BLOCKS = 32, /* moved at once: few enough to be checksummed while in the cache */
    QUEUE_FILES = 64  /* well under the usual limit on open files */
};

typedef struct {
    int fd;
    char path[PATH_BYTES];
} queued_file;

/* Seeded with the block's number, so that a block in the wrong place shows. */
static uint64_t block_checksum(const uint8_t *bytes, size_t count, uint64_t block)
{
    return XXH3_64bits_withSeed(bytes, count, block);
}

dibit_status flush_queue_drain(flush_queue *queue, dibit_status status)
{
    const queued_file *files = (const queued_file *)queue->files.data;
    for (size_t i = 0; i < queue->files.size / sizeof *files; i++) {
        if (status == DIBIT_OK)
            status = file_finish(files[i].fd, files[i].path);
        else
            close(files[i].fd);
    }
    buffer_free(&queue->files);
    return status;
}

dibit_status block_writer_open(block_writer *w, const char *folder, const char *name)
{
    *w = (block_writer){0};
    dibit_status status = make_path(w->path, "%s/%s", folder, name);
    if (status != DIBIT_OK) return status;
    unlink(w->path);
    w->fd = open(w->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    w->is_open = w->fd >= 0;
    return w->is_open ? DIBIT_OK : fail_on_file(w->path, "create");
}

static dibit_status write_blocks(block_writer *w, const uint8_t *bytes, size_t count)
{
    for (size_t at = 0; at < count; at += BLOCK_BYTES) {
        uint64_t checksum =
            block_checksum(bytes + at, min_size(count - at, BLOCK_BYTES), (w->size + at) / BLOCK_BYTES);
        buffer_append(&w->checksums, &checksum, sizeof checksum);
    }
    w->size += count;
    return file_write(w->fd, w->path, w->size - count, bytes, count);
}

dibit_status block_writer_append(block_writer *w, const void *bytes, size_t count)
{
    dibit_status status = DIBIT_OK;
    for (size_t done = 0, step; done < count && status == DIBIT_OK; done += step) {
        const uint8_t *next = (const uint8_t *)bytes + done;
        if (!w->tail.size && count - done >= BLOCK_BYTES) {
            step = min_size((count - done) / BLOCK_BYTES, STEP_BLOCKS) * BLOCK_BYTES;
            status = write_blocks(w, next, step);
            continue;
        }
        step = min_size(count - done, BLOCK_BYTES - w->tail.size);
        buffer_append(&w->tail, next, step);
        status = buffer_status(&w->tail);
        if (w->tail.size == BLOCK_BYTES) {
            status = write_blocks(w, w->tail.data, BLOCK_BYTES);
            w->tail.size = 0;
        }
    }
    return status;
}

static dibit_status write_ending(block_writer *w, seal *result)
{
    dibit_status status = write_blocks(w, w->tail.data, w->tail.size);
    if (status != DIBIT_OK) return status;
    if (!buffer_extend(&w->checksums, 0)) return out_of_memory();
    *result = (seal){w->size, XXH3_64bits(w->checksums.data, w->checksums.size)};
    buffer_append(&w->checksums, &result->checksum, sizeof result->checksum);
    status = buffer_status(&w->checksums);
    return status == DIBIT_OK ? file_write(w->fd, w->path, w->size, w->checksums.data, w->checksums.size)
                              : status;
}

static dibit_status enqueue(block_writer *w, flush_queue *queue)
{
    queued_file *file = buffer_extend(&queue->files, sizeof *file);
    if (!file) return out_of_memory();
    file->fd = w->fd;
    memcpy(file->path, w->path, sizeof file->path);
    w->is_open = false;
    /* Only a hint: the disk works while the next segment is coded. */
    (void)sync_file_range(file->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
    return queue->files.size < QUEUE_FILES * sizeof *file ? DIBIT_OK : flush_queue_drain(queue, DIBIT_OK);
}

dibit_status block_writer_close(block_writer *w, dibit_status status, flush_queue *queue, seal *result)
{
    if (w->is_open && status == DIBIT_OK) status = write_ending(w, result);
    if (w->is_open && status == DIBIT_OK) status = enqueue(w, queue);
    if (w->is_open) close(w->fd);
    w->is_open = false;
    buffer_free(&w->tail);
    buffer_free(&w->checksums);
    return status;
}

dibit_status block_reader_open(block_reader *r, const char *folder, const char *name, seal expected)
{
    *r = (block_reader){.size = expected.payload_bytes};
    dibit_status status = make_path(r->path, "%s/%s", folder, name);
    if (status != DIBIT_OK) return status;
    r->fd = open(r->path, O_RDONLY | O_CLOEXEC);
    r->is_open = r->fd >= 0;
    if (!r->is_open)
        return errno == ENOENT ? fail("%s: this file of the index is missing", r->path)
                               : fail_on_file(r->path, "open");
    struct stat file;
    if (fstat(r->fd, &file) != 0) return fail_on_file(r->path, "read");
    unsigned long long size = (uint64_t)file.st_size, sealed = sealed_file_bytes(expected);
    if (size != sealed || size < r->size)
        return fail("%s: the index is damaged: the file has %llu bytes and should have %llu%s", r->path, size,
                    sealed, size < sealed ? ": it was cut short" : "");
    uint64_t checksum;
    status = file_read(r->fd, r->path, size - sizeof checksum, &checksum, sizeof checksum);
    if (status == DIBIT_OK && checksum != expected.checksum)
        return fail(
            "%s: the index is damaged, or was replaced while in use: the file's checksum is not the one "
            "in the manifest",
            r->path);
    return status;
}

/* At most STEP_BLOCKS, of which only the file's last may be short. */
static dibit_status read_blocks(const block_reader *r, uint64_t first, uint8_t *bytes, size_t count)
{
    uint64_t checksums[STEP_BLOCKS];
    size_t blocks = divide_up(count, BLOCK_BYTES);
    dibit_status status = file_read(r->fd, r->path, first * BLOCK_BYTES, bytes, count);
    if (status == DIBIT_OK)
        status = file_read(r->fd, r->path, r->size + first * sizeof *checksums, checksums,
                           blocks * sizeof *checksums);
    for (size_t i = 0; i < blocks && status == DIBIT_OK; i++) {
        size_t at = i * BLOCK_BYTES;
        if (block_checksum(bytes + at, min_size(count - at, BLOCK_BYTES), first + i) != checksums[i])
            status = fail("%s: the index is damaged: the checksum of the block at byte %llu does not match",
                          r->path, (unsigned long long)((first + i) * BLOCK_BYTES));
    }
    return status;
}

static dibit_status hold_block(block_reader *r, uint64_t block)
{
    if (r->held.size && r->held_block == block) return DIBIT_OK;
    if (!buffer_resize(&r->held, min_size(r->size - block * BLOCK_BYTES, BLOCK_BYTES)))
        return out_of_memory();
    r->held_block = block;
    dibit_status status = read_blocks(r, block, r->held.data, r->held.size);
    if (status != DIBIT_OK) r->held.size = 0;
    return status;
}

dibit_status block_reader_read(block_reader *r, uint64_t offset, void *bytes, size_t count)
{
    if (offset > r->size || count > r->size - offset)
        return fail("%s: the index is damaged: the file holds less than the manifest describes", r->path);
    dibit_status status = DIBIT_OK;
    for (size_t done = 0, step; done < count && status == DIBIT_OK; done += step) {
        uint8_t *next = (uint8_t *)bytes + done;
        uint64_t block = (offset + done) / BLOCK_BYTES, inside = (offset + done) % BLOCK_BYTES;
        if (!inside && count - done >= BLOCK_BYTES) {
            step = min_size((count - done) / BLOCK_BYTES, STEP_BLOCKS) * BLOCK_BYTES;
            status = read_blocks(r, block, next, step);
            continue;
        }
        step = min_size(count - done, BLOCK_BYTES - inside);
        status = hold_block(r, block);
        if (status == DIBIT_OK) memcpy(next, r->held.data + inside, step);
    }
    return status;
}

void block_reader_close(block_reader *r)
{
    if (r->is_open) close(r->fd);
    r->is_open = false;
    buffer_free(&r->held);
}

static dibit_status read_all(block_reader *r, uint64_t checksum)
{
    const size_t step = (size_t)STEP_BLOCKS * BLOCK_BYTES;
    size_t table_bytes = divide_up(r->size, BLOCK_BYTES) * sizeof checksum;
    buffer space = {0};
    if (!buffer_resize(&space, max_size(step, table_bytes))) return out_of_memory();
    dibit_status status = DIBIT_OK;
    for (uint64_t at = 0; at < r->size && status == DIBIT_OK; at += step)
        status = block_reader_read(r, at, space.data, min_size(r->size - at, step));
    if (status == DIBIT_OK) status = file_read(r->fd, r->path, r->size, space.data, table_bytes);
    if (status == DIBIT_OK && XXH3_64bits(space.data, table_bytes) != checksum)
        status =
            fail("%s: the index is damaged: the blocks' checksums are not those in the manifest", r->path);
    buffer_free(&space);
    return status;
}

dibit_status block_file_check(const char *folder, const char *name, seal expected, bool thorough)
{
    block_reader r;
    dibit_status status = block_reader_open(&r, folder, name, expected);
    if (status == DIBIT_OK && thorough) status = read_all(&r, expected.checksum);
    block_reader_close(&r);
    return status;
}
