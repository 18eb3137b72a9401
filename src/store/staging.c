#include "store/staging.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#include "store/catalog.h"

/* A folder is TARGET.partial-TOKEN-HOST-PROCESS-NONCE, the four in hexadecimal. */
#define PARTIAL ".partial-"

typedef struct {
    uint64_t token, host, process, nonce;
} owner;

static uint64_t host_hash(void)
{
    char name[256] = "";
    (void)gethostname(name, sizeof name - 1);
    return XXH3_64bits(name, strlen(name));
}

uint64_t unique_token(void)
{
    static _Atomic uint64_t calls;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    const uint64_t parts[] = {host_hash(), (uint64_t)getpid(), (uint64_t)now.tv_sec, (uint64_t)now.tv_nsec,
                              calls++};
    return XXH3_64bits(parts, sizeof parts) | 1;
}

static dibit_status new_name(const char *target, uint64_t token, char path[PATH_BYTES])
{
    return make_path(path, "%s" PARTIAL "%llx-%x-%x-%x", target, (unsigned long long)token,
                     (uint32_t)host_hash(), (unsigned)getpid(), (uint32_t)unique_token());
}

static bool parse_owner(const char *name, const char *target_name, owner *o)
{
    size_t length = strlen(target_name);
    if (strncmp(name, target_name, length) != 0 || strncmp(name + length, PARTIAL, strlen(PARTIAL)) != 0)
        return false;
    uint64_t *fields[] = {&o->token, &o->host, &o->process, &o->nonce};
    const char *next = name + length + strlen(PARTIAL);
    for (int i = 0; i < 4; i++) {
        char *end;
        *fields[i] = strtoull(next, &end, 16);
        if (end == next || *end != (i < 3 ? '-' : 0)) return false;
        next = end + 1;
    }
    return true;
}

static int remove_entry(const char *path, const struct stat *file, int kind, struct FTW *place)
{
    (void)file, (void)kind, (void)place;
    (void)remove(path);
    return 0;
}

void remove_tree(const char *path)
{
    (void)nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static bool is_abandoned(const owner *o)
{
    return !o->token && o->host == (uint32_t)host_hash() && kill((pid_t)o->process, 0) != 0 && errno == ESRCH;
}

/* Takes over the folder with `token`, and removes those of dead writers or, with `all`, of any. */
static void sweep(const staging *s, uint64_t token, bool all)
{
    char parent[PATH_BYTES], path[PATH_BYTES], trash[PATH_BYTES];
    const char *slash = strrchr(s->target, '/'), *name = slash ? slash + 1 : s->target;
    snprintf(parent, sizeof parent, "%.*s", (int)(name - s->target), s->target);
    DIR *folder = opendir(slash ? parent : ".");
    if (!folder) return;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        owner o;
        if (!parse_owner(entry->d_name, name, &o)) continue;
        if (make_path(path, "%s%s", parent, entry->d_name) != DIBIT_OK) continue;
        if (token && o.token == token)
            (void)rename(path, s->folder);
        else if ((all || is_abandoned(&o)) && new_name(s->target, 0, trash) == DIBIT_OK &&
                 !rename(path, trash))
            remove_tree(trash);
    }
    closedir(folder);
}

static bool is_index_entry(const char *name)
{
    static const char *const patterns[] = {
        "manifest",       "manifest.new", "model",         "witness",           "records-[0-9]*",
        "vectors-[0-9]*", "names-[0-9]*", "labels-[0-9]*", "generation-[0-9]*", ".nfs*"};
    for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++)
        if (fnmatch(patterns[i], name, 0) == 0) return true;
    return false;
}

/* Counts the folder's entries, and names one that no index would have. */
static size_t list_target(DIR *folder, char foreign[NAME_MAX + 1])
{
    size_t count = 0;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..")) continue;
        if (!is_index_entry(entry->d_name)) snprintf(foreign, NAME_MAX + 1, "%s", entry->d_name);
        count++;
    }
    return count;
}

dibit_status check_index_target(const char *path, bool force)
{
    char foreign[NAME_MAX + 1] = "";
    if (!*path) return fail_usage("the index needs a name");
    DIR *folder = opendir(path);
    if (!folder && errno == ENOENT) return DIBIT_OK;
    if (!folder && (errno != ENOTDIR || access(path, F_OK) != 0)) return fail_on_file(path, "create");
    if (folder) {
        size_t count = list_target(folder, foreign);
        closedir(folder);
        if (!count) return DIBIT_OK;
    }
    if (!holds_index(path))
        return fail(
            "%s already exists and is not an index, so even --force leaves it alone: choose another name",
            path);
    if (!force) return fail("%s already exists: use --force to replace it, or dibit add to extend it", path);
    if (*foreign)
        return fail("%s/%s is no part of the index, and --force would remove it: move it first", path,
                    foreign);
    return DIBIT_OK;
}

/* Without closing slashes, and past a link, so that the rename replaces the folder that is meant. */
static dibit_status settle_target(const char *path, char target[PATH_BYTES])
{
    char plain[PATH_BYTES];
    size_t length = strlen(path);
    while (length > 1 && path[length - 1] == '/') length--;
    dibit_status status = make_path(plain, "%.*s", (int)length, path);
    if (status != DIBIT_OK) return status;
    struct stat file;
    bool indirect = lstat(plain, &file) == 0 && (S_ISLNK(file.st_mode) || plain[length - 1] == '.');
    if (indirect) return realpath(plain, target) ? DIBIT_OK : fail_on_file(path, "create");
    return make_path(target, "%s", plain);
}

dibit_status staging_open(const char *target, uint64_t token, staging *s)
{
    dibit_status status = settle_target(target, s->target);
    if (status == DIBIT_OK) status = new_name(s->target, token, s->folder);
    if (status != DIBIT_OK) return status;
    sweep(s, token, false);
    return mkdir(s->folder, 0777) == 0 || errno == EEXIST ? DIBIT_OK : fail_on_file(target, "create");
}

bool staging_lost(const staging *s)
{
    return access(s->folder, F_OK) != 0 && errno == ENOENT;
}

dibit_status staging_supersede(const staging *s)
{
    char kept[PATH_BYTES], path[PATH_BYTES];
    uint64_t newest;
    dibit_status status = newest_generation(s->target, &newest);
    if (status == DIBIT_OK) status = generation_folder(s->target, newest + 1, kept);
    if (status == DIBIT_OK) status = publish(s->folder, kept);
    DIR *folder = status == DIBIT_OK ? opendir(s->target) : NULL;
    if (!folder) return status;
    /* An add may already be extending the new generation, so only what came before it goes. */
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_name[0] != '.' && generation_of(entry->d_name, NULL) <= newest + 1 &&
            make_path(path, "%s/%s", s->target, entry->d_name) == DIBIT_OK && strcmp(path, kept) != 0)
            remove_tree(path);
    closedir(folder);
    return DIBIT_OK;
}

static dibit_status replace_index(const staging *s)
{
    dibit_status status = check_index_target(s->target, true);
    if (status != DIBIT_OK) return status;
    /* The old index must not land under a name that a resumed run would take over. */
    staging plain = *s;
    status = new_name(s->target, 0, plain.folder);
    if (status != DIBIT_OK) return status;
    if (rename(s->folder, plain.folder) != 0) return fail_on_file(s->target, "replace");
    if (renameat2(AT_FDCWD, plain.folder, AT_FDCWD, s->target, RENAME_EXCHANGE) == 0)
        return sync_parent(s->target);
    status = errno == EINVAL || errno == ENOSYS || errno == EOPNOTSUPP ? staging_supersede(&plain)
                                                                       : fail_on_file(s->target, "replace");
    if (status != DIBIT_OK) (void)rename(plain.folder, s->folder);
    return status;
}

dibit_status staging_publish(const staging *s, bool force)
{
    dibit_status status;
    if (rename(s->folder, s->target) == 0)
        status = sync_parent(s->target);
    else if (errno != ENOTEMPTY && errno != EEXIST)
        status = fail_on_file(s->target, "create");
    else if (force)
        status = replace_index(s);
    else
        status = fail("%s: another writer got there first; nothing of this run was kept", s->target);
    if (status == DIBIT_OK) sweep(s, 0, true);
    return status;
}
