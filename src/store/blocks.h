/* A block file: an immutable payload, a checksum for each block of it, and a checksum of those. Any range of
 * the payload is read and verified alone. */
#ifndef DIBIT_STORE_BLOCKS_H
#define DIBIT_STORE_BLOCKS_H

#include "base/files.h"
#include "base/memory.h"

enum { BLOCK_BYTES = 16384 };

/* What the manifest knows of a file. */
typedef struct {
    uint64_t payload_bytes, checksum;
} seal;

static inline uint64_t sealed_file_bytes(seal s)
{
    return s.payload_bytes + (divide_up(s.payload_bytes, BLOCK_BYTES) + 1) * sizeof(uint64_t);
}

/* Finished files that are on their way to the disk. Flushing many at once costs little more than one.
 * Starts as {0}. */
typedef struct {
    buffer files;
} flush_queue;

/* With DIBIT_OK, waits until the files are on the disk. Empties the queue and returns the first failure. */
dibit_status flush_queue_drain(flush_queue *queue, dibit_status status);

/* Starts as {0}. */
typedef struct {
    char path[PATH_BYTES];
    bool is_open;
    int fd;
    uint64_t size;
    buffer tail;      /* the last block, while it is short */
    buffer checksums; /* uint64_t for each whole block */
} block_writer;

/* Takes the place of any file of that name, without touching its content. */
dibit_status block_writer_open(block_writer *w, const char *folder, const char *name);
dibit_status block_writer_append(block_writer *w, const void *bytes, size_t count);
/* With DIBIT_OK, ends the file and hands it to `queue`. Frees the writer and returns the first failure. */
dibit_status block_writer_close(block_writer *w, dibit_status status, flush_queue *queue, seal *result);

/* Starts as {0}. For one thread at a time. */
typedef struct {
    char path[PATH_BYTES];
    bool is_open;
    int fd;
    uint64_t size;
    buffer held; /* the block that was last read in part */
    uint64_t held_block;
} block_reader;

/* Refuses a file of another size or content than `expected`. Close the reader even then. */
dibit_status block_reader_open(block_reader *r, const char *folder, const char *name, seal expected);
dibit_status block_reader_read(block_reader *r, uint64_t offset, void *bytes, size_t count);
void block_reader_close(block_reader *r);

/* Checks that the file is the one sealed; with `thorough`, reads all of it. */
dibit_status block_file_check(const char *folder, const char *name, seal expected, bool thorough);

#endif
