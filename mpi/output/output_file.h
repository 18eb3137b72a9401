/* A file that is written under the name TARGET.partial-TOKEN, and that gets its own name once whole.
 * Each run draws a token, so two runs never share a file, even where locks do not work. */
#ifndef DIBIT_MPI_OUTPUT_FILE_H
#define DIBIT_MPI_OUTPUT_FILE_H

#include "base/files.h"
#include "comm/striped_file.h"

typedef struct {
    team *team;
    char target[PATH_BYTES], partial[PATH_BYTES];
    uint64_t token;
    bool force;
    striped_file content;
    int lock; /* rank 0 alone: held while the run lives, so that others can tell its file from a leftover */
} output_file;

/* Local. Whether the unfinished file of `token` has at least `bytes`. */
bool output_file_survives(const char *path, uint64_t token, uint64_t bytes);
/* Collective. Reopens the file of `token`, or with 0 starts one that will take at least `least_bytes`.
 * Removes what dead runs left. `lane_memory` is for `content`. Call output_file_close afterwards, whatever
 * this returns. */
dibit_status output_file_open(team *t, const char *path, bool force, uint64_t token, uint64_t least_bytes,
                              uint64_t lane_memory, output_file *f);
/* Collective. Flushes to the disk. */
dibit_status output_file_sync(output_file *f);
/* Collective. With DIBIT_OK, on which the ranks must agree, publishes the first `size` bytes. Otherwise
 * removes the file, unless `keep`. */
dibit_status output_file_close(output_file *f, dibit_status status, uint64_t size, bool keep);

#endif
