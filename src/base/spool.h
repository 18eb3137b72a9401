/* Temporary storage that stays in memory up to a limit and goes on in a scratch file. The file has no name,
 * so nothing is left behind however the process ends. */
#ifndef DIBIT_BASE_SPOOL_H
#define DIBIT_BASE_SPOOL_H

#include "base/rows.h"

dibit_status scratch_open(const char *folder, int *fd);
/* Whether this process has opened a scratch file that is kept in memory, since the last call. */
bool scratch_took_memory(void);
/* Adds to the current message that it is about scratch space. */
dibit_status fail_on_scratch(void);

/* Shared by the spools of one purpose, which it must outlive. */
typedef struct {
    const char *folder;
    uint64_t memory_left; /* bytes they may still keep in memory */
    uint64_t spilled;     /* bytes they have written to files */
} spool_space;

/* Starts as {.space = ...}. */
typedef struct {
    spool_space *space;
    buffer head; /* the first bytes; the rest are in the file */
    uint64_t size;
    bool has_file;
    int fd;
} spool;

dibit_status spool_append(spool *s, const void *bytes, size_t count);
/* Threads may read at once. */
dibit_status spool_read(const spool *s, uint64_t offset, void *bytes, size_t count);
void spool_free(spool *s);

/* A source that grows by row_spool_append. Append blocks rather than single rows: each may cost a write. */
dibit_status row_spool_create(spool_space *space, row_source *source);
dibit_status row_spool_append(const row_source *source, const row_block *rows);

#endif
