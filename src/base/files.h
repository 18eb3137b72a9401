/* Checked reads and writes. `path` names the file in messages. */
#ifndef DIBIT_BASE_FILES_H
#define DIBIT_BASE_FILES_H

#include "base/status.h"

enum { PATH_BYTES = 4096 };

/* Fails with "PATH: cannot ACTION: the cause in errno". */
dibit_status fail_on_file(const char *path, const char *action);
dibit_status make_path(char path[PATH_BYTES], const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Both move all `count` bytes or fail. */
dibit_status file_read(int fd, const char *path, uint64_t offset, void *bytes, size_t count);
dibit_status file_write(int fd, const char *path, uint64_t offset, const void *bytes, size_t count);
/* Flushes to the disk and closes, even on failure. A full disk may show only here. */
dibit_status file_finish(int fd, const char *path);
/* Flushes the folder that holds `path`, so that a new name in it outlives a crash. */
dibit_status sync_parent(const char *path);
/* Renames a finished file or folder and flushes the new name. */
dibit_status publish(const char *from, const char *to);

/* Makes a file that goes with its descriptor. Where the file system has no O_TMPFILE, it has a name for a
 * moment. */
dibit_status open_nameless(const char *folder, int *fd);

#endif
