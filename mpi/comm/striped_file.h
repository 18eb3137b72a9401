/* A file to which all ranks contribute, written by a few: two-phase I/O, as in MPI-IO's collective buffering.
 *
 * The file is cut into stripes, which are dealt round to the writers and never change hands. Linux's NFS
 * client widens a write to the page or folio around it, with the bytes that it believes to be there, so two
 * nodes must never write near each other. Lustre is fastest with large aligned writes from few clients.
 *
 * Calls are collective. */
#ifndef DIBIT_MPI_STRIPED_FILE_H
#define DIBIT_MPI_STRIPED_FILE_H

#include "comm/team.h"

/* A multiple of the largest folio of x86-64 (2 MiB) and of Lustre's usual stripes (1 and 4 MiB). */
#define STRIPE_BYTES (4 * MIB)
enum { MOST_WRITERS = 32, MOST_LANES = 2 };

/* The part of a piece that a writer has received and not yet written. */
typedef struct {
    buffer room; /* piece_bytes */
    uint64_t offset, size;
} held_piece;

typedef struct {
    team *team;
    MPI_Comm comm;                           /* its own, so that its messages meet no others */
    const char *name;                        /* for messages; borrowed */
    size_t piece_bytes;                      /* a whole write: a power of two that divides a stripe */
    int writer_count, writers[MOST_WRITERS]; /* ranks on different nodes; the first is 0 */
    int fd;                                  /* -1 on the other ranks */
    held_piece held[MOST_LANES];
    buffer extents, requests;
} striped_file;

/* Opens a file that exists. A writer takes up to `lane_memory` bytes for each lane in use. Call
 * striped_file_close afterwards, whatever this returns. */
dibit_status striped_file_open(team *t, const char *path, const char *name, uint64_t lane_memory,
                               striped_file *f);
/* Each rank gives one range, maybe empty, unless its `status` is a failure. Ranges that follow each other,
 * from rank to rank or from call to call in one lane, are joined into whole pieces; so use a lane for each
 * part of the file that grows. The status returned is local. */
dibit_status striped_file_write(striped_file *f, int lane, uint64_t offset, const void *bytes, size_t count,
                                dibit_status status);
/* Writes what the writers still hold. */
dibit_status striped_file_drain(striped_file *f);
/* The same, and flushes it to the disk. */
dibit_status striped_file_sync(striped_file *f);
/* With DIBIT_OK, on which the ranks must agree, syncs first. Safe on {0}. */
dibit_status striped_file_close(striped_file *f, dibit_status status);

#endif
