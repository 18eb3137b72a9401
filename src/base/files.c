#include "base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/sizes.h"

dibit_status fail_on_file(const char *path, const char *action)
{
    return fail("%s: cannot %s: %s", path, action, strerror(errno));
}

dibit_status make_path(char path[PATH_BYTES], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(path, PATH_BYTES, format, arguments);
    va_end(arguments);
    return length >= 0 && length < PATH_BYTES ? DIBIT_OK : fail("%.200s...: the path is too long", path);
}

dibit_status file_read(int fd, const char *path, uint64_t offset, void *bytes, size_t count)
{
    for (size_t done = 0; done < count;) {
        ssize_t moved = pread(fd, (char *)bytes + done, min_size(count - done, GIB), (off_t)(offset + done));
        if (moved < 0 && errno == EINTR) continue;
        if (moved < 0) return fail_on_file(path, "read");
        if (moved == 0)
            return fail("%s: the file ends before byte %llu: it was cut short", path,
                        (unsigned long long)(offset + count));
        done += (size_t)moved;
    }
    return DIBIT_OK;
}

dibit_status file_write(int fd, const char *path, uint64_t offset, const void *bytes, size_t count)
{
    for (size_t done = 0; done < count;) {
        ssize_t moved =
            pwrite(fd, (const char *)bytes + done, min_size(count - done, GIB), (off_t)(offset + done));
        if (moved < 0 && errno == EINTR) continue;
        if (moved < 0) return fail_on_file(path, "write");
        done += (size_t)moved;
    }
    return DIBIT_OK;
}

dibit_status file_finish(int fd, const char *path)
{
    dibit_status status = fsync(fd) == 0 || errno == EINVAL ? DIBIT_OK : fail_on_file(path, "write");
    if (close(fd) != 0 && status == DIBIT_OK) status = fail_on_file(path, "write");
    return status;
}

dibit_status sync_parent(const char *path)
{
    char copy[PATH_BYTES];
    dibit_status status = make_path(copy, "%s", path);
    if (status != DIBIT_OK) return status;
    const char *folder = dirname(copy);
    int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? fail_on_file(folder, "open") : file_finish(fd, folder);
}

dibit_status publish(const char *from, const char *to)
{
    return rename(from, to) == 0 ? sync_parent(to) : fail_on_file(to, "create");
}

dibit_status open_nameless(const char *folder, int *fd)
{
    *fd = open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (*fd >= 0) return DIBIT_OK;
    char path[PATH_BYTES];
    dibit_status status = make_path(path, "%s/dibit-XXXXXX", folder);
    if (status != DIBIT_OK) return status;
    *fd = mkostemp(path, O_CLOEXEC);
    if (*fd < 0) return fail_on_file(folder, "create a file");
    unlink(path);
    return DIBIT_OK;
}
