/* A checkpoint's work file, of which every rank writes or reads its own parts. Every call is collective. */
#ifndef DIBIT_MPI_SHARED_FILE_H
#define DIBIT_MPI_SHARED_FILE_H

#include "comm/team.h"

/* Empties the file and opens it on every rank, or on none. */
dibit_status shared_file_create(team *t, const char *path, int *fd);
/* Both close `fd`, and agree on `status`, which tells how this rank's writing or reading went. */
dibit_status shared_file_finish(team *t, int fd, const char *path, dibit_status status);
/* `fd` may be negative. The ranks' sums must add up to `checksum`. */
dibit_status shared_file_check(team *t, int fd, const char *path, dibit_status status, uint64_t sum,
                               uint64_t checksum);

#endif
