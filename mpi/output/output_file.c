#include "output/output_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

#include "store/staging.h"

#define INFIX ".partial-"
enum { TOKEN_DIGITS = 16 };

/* Follows links, so that publishing replaces the file and not a link to it. */
static dibit_status name_files(output_file *f, const char *path)
{
    char resolved[PATH_BYTES];
    struct stat about;
    const bool linked = lstat(path, &about) == 0 && S_ISLNK(about.st_mode) && realpath(path, resolved);
    dibit_status status = make_path(f->target, "%s", linked ? resolved : path);
    return status == DIBIT_OK ? make_path(f->partial, "%s" INFIX "%016" PRIx64, f->target, f->token) : status;
}

bool output_file_survives(const char *path, uint64_t token, uint64_t bytes)
{
    output_file f = {.token = token};
    struct stat about;
    return name_files(&f, path) == DIBIT_OK && stat(f.partial, &about) == 0 &&
           (uint64_t)about.st_size >= bytes;
}

/* On SMB a lock bars other descriptors from the bytes that it covers, so it covers one that no file reaches.
 */
static bool lock_is_refused(int fd)
{
    struct flock far_byte = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = (off_t)1 << 62, .l_len = 1};
    return fcntl(fd, F_OFD_SETLK, &far_byte) != 0 && (errno == EAGAIN || errno == EACCES);
}

/* The ranks of a killed run take a moment to die, so this waits a few seconds. A file system without locks
 * counts as free. */
static dibit_status take_lock(const output_file *f, int fd)
{
    const struct timespec pause = {.tv_nsec = 50000000};
    for (int tries = 0; lock_is_refused(fd); tries++) {
        if (tries == 80) return fail("%s: another run is writing this file", f->target);
        nanosleep(&pause, NULL);
    }
    return DIBIT_OK;
}

static bool is_partial_of(const char *name, const char *target_name)
{
    const size_t length = strlen(target_name);
    if (strncmp(name, target_name, length) != 0 || strncmp(name + length, INFIX, strlen(INFIX)) != 0)
        return false;
    const char *token = name + length + strlen(INFIX);
    return strspn(token, "0123456789abcdef") == TOKEN_DIGITS && !token[TOKEN_DIGITS];
}

static const char *last_part(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static dibit_status remove_leftovers(const output_file *f)
{
    char copy[PATH_BYTES];
    memcpy(copy, f->target, sizeof copy);
    DIR *folder = opendir(dirname(copy));
    if (!folder) return DIBIT_OK;
    dibit_status status = DIBIT_OK;
    for (const struct dirent *entry; status == DIBIT_OK && (entry = readdir(folder));) {
        const char *name = entry->d_name;
        if (!is_partial_of(name, last_part(f->target)) || strcmp(name, last_part(f->partial)) == 0) continue;
        int fd = openat(dirfd(folder), name, O_WRONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
        if (fd < 0) continue;
        status = take_lock(f, fd);
        if (status == DIBIT_OK) unlinkat(dirfd(folder), name, 0);
        close(fd);
    }
    closedir(folder);
    return status;
}

static dibit_status check_room(const output_file *f, uint64_t bytes)
{
    struct statvfs disk;
    if (fstatvfs(f->lock, &disk) != 0 || !disk.f_blocks || times(disk.f_bfree, disk.f_frsize) >= bytes)
        return DIBIT_OK;
    return fail("%s: cannot write: %s: the output takes %" PRIu64 " bytes, and %" PRIu64 " are free",
                f->target, strerror(ENOSPC), bytes, times(disk.f_bavail, disk.f_frsize));
}

static dibit_status claim(output_file *f, bool fresh, uint64_t least_bytes)
{
    if (!f->force && access(f->target, F_OK) == 0)
        return fail("%s already exists; --force replaces it", f->target);
    dibit_status status = remove_leftovers(f);
    if (status != DIBIT_OK) return status;
    int fd = open(f->partial, O_WRONLY | O_CLOEXEC | (fresh ? O_CREAT | O_EXCL : 0), 0666);
    if (fd < 0) return fresh ? fail_on_file(f->target, "create") : fail_on_file(f->partial, "resume");
    status = take_lock(f, fd);
    if (status != DIBIT_OK) {
        close(fd);
        return status;
    }
    f->lock = fd;
    return fresh ? check_room(f, least_bytes) : DIBIT_OK;
}

dibit_status output_file_open(team *t, const char *path, bool force, uint64_t token, uint64_t least_bytes,
                              uint64_t lane_memory, output_file *f)
{
    *f = (output_file){.team = t, .force = force, .token = token ? token : unique_token(), .lock = -1};
    team_broadcast(t, &f->token, sizeof f->token, 0);
    dibit_status status = name_files(f, path);
    if (status == DIBIT_OK && t->rank == 0) status = claim(f, !token, least_bytes);
    status = agree(t, status);
    return status == DIBIT_OK ? striped_file_open(t, f->partial, f->target, lane_memory, &f->content)
                              : status;
}

dibit_status output_file_sync(output_file *f)
{
    dibit_status status = striped_file_sync(&f->content);
    return agree(f->team, status == DIBIT_OK && f->team->rank == 0 ? sync_parent(f->partial) : status);
}

static dibit_status give_name(const output_file *f, uint64_t size, bool *keep)
{
    if (ftruncate(f->lock, (off_t)size) != 0 || (fsync(f->lock) != 0 && errno != EINVAL))
        return fail_on_file(f->target, "write");
    if (f->force || access(f->target, F_OK) != 0) return publish(f->partial, f->target);
    *keep = true;
    return fail("%s appeared during the run and was left alone; the results are in %s", f->target,
                f->partial);
}

dibit_status output_file_close(output_file *f, dibit_status status, uint64_t size, bool keep)
{
    status = striped_file_close(&f->content, status);
    if (f->lock >= 0) {
        if (status == DIBIT_OK) status = give_name(f, size, &keep);
        if (status != DIBIT_OK && !keep) unlink(f->partial);
        close(f->lock);
    }
    f->lock = -1;
    return agree(f->team, status);
}
