#include "base/spill_array.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/files.h"
#include "base/spool.h"

/* NFS before 4.2 and older Lustre cannot set room aside, and can only be asked what is free. */
static bool claim_room(int fd, uint64_t bytes)
{
    struct statvfs disk;
    int result;
    do result = fallocate(fd, 0, 0, (off_t)bytes);
    while (result != 0 && errno == EINTR);
    if (result == 0 || (errno != EOPNOTSUPP && errno != ENOSYS)) return result == 0;
    errno = ENOSPC;
    if (fstatvfs(fd, &disk) == 0 && disk.f_blocks && times(disk.f_bavail, disk.f_frsize) < bytes)
        return false;
    return ftruncate(fd, (off_t)bytes) == 0;
}

dibit_status spill_open(spill_array *a, size_t count, size_t item_bytes, const char *folder)
{
    *a = (spill_array){.count = count, .item_bytes = item_bytes, .folder = folder};
    if (!folder || !count) {
        a->items = pool_take(&a->memory, count, item_bytes);
        return pool_status(&a->memory);
    }
    dibit_status status = scratch_open(folder, &a->fd);
    a->has_file = status == DIBIT_OK;
    if (status == DIBIT_OK && !claim_room(a->fd, times(count, item_bytes)))
        status = fail("%s: cannot make room for %.4g MiB: %s", folder,
                      (double)count * (double)item_bytes / MIB, strerror(errno));
    return status == DIBIT_OK ? DIBIT_OK : fail_on_scratch();
}

void spill_close(spill_array *a)
{
    if (a->has_file) close(a->fd);
    pool_free(&a->memory);
    *a = (spill_array){0};
}

dibit_status spill_claim(const spill_array *a, size_t first, size_t count, buffer *window, void **items)
{
    *items = a->items ? a->items + first * a->item_bytes : buffer_resize(window, count * a->item_bytes);
    return *items ? DIBIT_OK : out_of_memory();
}

dibit_status spill_read(const spill_array *a, size_t first, size_t count, buffer *window, void **items)
{
    dibit_status status = spill_claim(a, first, count, window, items);
    if (status != DIBIT_OK || a->items) return status;
    status = file_read(a->fd, a->folder, first * a->item_bytes, *items, count * a->item_bytes);
    return status == DIBIT_OK ? DIBIT_OK : fail_on_scratch();
}

dibit_status spill_write(const spill_array *a, size_t first, size_t count, const void *items)
{
    const size_t offset = first * a->item_bytes, bytes = count * a->item_bytes;
    if (!a->items)
        return file_write(a->fd, a->folder, offset, items, bytes) == DIBIT_OK ? DIBIT_OK : fail_on_scratch();
    if (bytes && items != a->items + offset) memcpy(a->items + offset, items, bytes);
    return DIBIT_OK;
}
