#include "comm/shared_file.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/files.h"

dibit_status shared_file_create(team *t, const char *path, int *fd)
{
    const bool first = t->rank == 0;
    *fd = first ? open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666) : -1;
    dibit_status status = agree(t, first && *fd < 0 ? fail_on_file(path, "create") : DIBIT_OK);
    if (status != DIBIT_OK) return status;
    if (!first) *fd = open(path, O_WRONLY | O_CLOEXEC);
    status = agree(t, *fd < 0 ? fail_on_file(path, "open") : DIBIT_OK);
    if (status != DIBIT_OK && *fd >= 0) close(*fd);
    return status;
}

dibit_status shared_file_finish(team *t, int fd, const char *path, dibit_status status)
{
    if (status == DIBIT_OK)
        status = file_finish(fd, path);
    else
        close(fd);
    return agree(t, status == DIBIT_OK && t->rank == 0 ? sync_parent(path) : status);
}

dibit_status shared_file_check(team *t, int fd, const char *path, dibit_status status, uint64_t sum,
                               uint64_t checksum)
{
    if (fd >= 0) close(fd);
    status = agree(t, status);
    if (status == DIBIT_OK && team_sum(t, sum) != checksum)
        status = fail("%s: the checksum does not match", path);
    return status == DIBIT_OK ? status
                              : fail("%s; remove the checkpoint to start again", dibit_error_message());
}
