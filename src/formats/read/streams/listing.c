#include "formats/read/streams/listing.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/files.h"
#include "formats/read/streams/stream.h"

enum { MAX_FOLDER_DEPTH = 16 };

typedef struct {
    buffer *list;
    const char *scratch;
    size_t count;
} lister;

/* Orders names with runs of digits by their value, so that part-2 is before part-10. */
static int compare_naturally(const char *a, const char *b)
{
    const char *x = a, *y = b;
    while (*x && *y) {
        if (!is_digit(*x) || !is_digit(*y)) {
            if (*x != *y) break;
            x++, y++;
            continue;
        }
        x += strspn(x, "0");
        y += strspn(y, "0");
        size_t x_digits = strspn(x, "0123456789"), y_digits = strspn(y, "0123456789");
        int order = x_digits == y_digits ? memcmp(x, y, x_digits) : x_digits < y_digits ? -1 : 1;
        if (order) return order;
        x += x_digits;
        y += y_digits;
    }
    return *x != *y ? (unsigned char)*x - (unsigned char)*y : strcmp(a, b);
}

bool next_listed(const buffer *list, size_t *at, input_file *file)
{
    if (*at >= list->size) return false;
    memcpy(file, list->data + *at, sizeof *file);
    file->name = (const char *)list->data + *at + sizeof *file;
    file->path = strchr(file->name, 0) + 1;
    file->dataset = strchr(file->path, 0) + 1;
    *at = (size_t)((const uint8_t *)strchr(file->dataset, 0) + 1 - list->data);
    return true;
}

static dibit_status add_file(lister *l, const input_file *file)
{
    if (++l->count > MAX_INPUT_FILES)
        return fail("%s: a data set may have at most %d files", file->name, MAX_INPUT_FILES);
    size_t before = l->list->size;
    buffer_append(l->list, file, sizeof *file);
    buffer_append(l->list, file->name, strlen(file->name) + 1);
    buffer_append(l->list, file->path, strlen(file->path) + 1);
    buffer_append(l->list, file->dataset, strlen(file->dataset) + 1);
    if (l->list->failed) l->list->size = before;
    return buffer_status(l->list);
}

static input_file file_of(const char *path, const struct stat *facts)
{
    uint64_t changed = (uint64_t)facts->st_mtim.tv_sec * 1000000000 + (uint64_t)facts->st_mtim.tv_nsec;
    return (input_file){path, path, "", (uint64_t)facts->st_size, changed, -1};
}

static dibit_status copy_pipe(int from, const char *scratch, input_file *file)
{
    XXH64_state_t hash;
    XXH64_reset(&hash, 0);
    for (char bytes[1 << 16];;) {
        ssize_t count = read(from, bytes, sizeof bytes);
        if (count < 0 && errno == EINTR) continue;
        if (count < 0) return fail_on_file(file->name, "read");
        if (count == 0) break;
        dibit_status status = file_write(file->copy, scratch, file->size, bytes, (size_t)count);
        if (status != DIBIT_OK) return status;
        XXH64_update(&hash, bytes, (size_t)count);
        file->size += (size_t)count;
    }
    file->changed = XXH64_digest(&hash);
    return DIBIT_OK;
}

/* A pipe can be read only once, so it goes to a nameless scratch file, which readers treat as any other. */
static dibit_status add_pipe(lister *l, const char *name)
{
    char path[PATH_BYTES] = "";
    bool is_standard = strcmp(name, "-") == 0;
    input_file file = {.name = is_standard ? STANDARD_INPUT : name, .path = path, .dataset = "", .copy = -1};
    if (!l->scratch) return add_file(l, &file);
    dibit_status status = open_nameless(l->scratch, &file.copy);
    if (status != DIBIT_OK) return status;
    int from = is_standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(name, O_RDONLY | O_CLOEXEC);
    status = from < 0 ? fail_on_file(name, "open") : copy_pipe(from, l->scratch, &file);
    if (from >= 0) close(from);
    if (status == DIBIT_OK) status = make_path(path, "/dev/fd/%d", file.copy);
    if (status == DIBIT_OK) status = add_file(l, &file);
    if (status != DIBIT_OK) close(file.copy);
    return status;
}

/* FILE:DATASET, where no file has the whole name. Either half may hold colons. */
static dibit_status add_dataset(lister *l, const char *name)
{
    int cause = errno;
    char path[PATH_BYTES];
    for (const char *colon = strchr(name, ':'); colon; colon = strchr(colon + 1, ':')) {
        struct stat facts;
        if (make_path(path, "%.*s", (int)(colon - name), name) != DIBIT_OK) break;
        if (stat(path, &facts) != 0 || !S_ISREG(facts.st_mode)) continue;
        input_file file = file_of(path, &facts);
        file.name = name;
        file.dataset = colon + 1;
        return add_file(l, &file);
    }
    errno = cause;
    return fail_on_file(name, "open");
}

/* Leaves out hidden files, and the markers and notes that tools and people put beside data. */
static int may_hold_data(const struct dirent *entry)
{
    const char *name = entry->d_name;
    return name[0] != '.' && name[0] != '_' && strncasecmp(name, "readme", 6) != 0 &&
           strncasecmp(name, "license", 7) != 0 && !has_extension(name, "md5 sha1 sha256 crc md log list") &&
           !is_one_of((span){name, strchr(name, 0)},
                      "dataset_info.json dataset_dict.json dataset_infos.json state.json");
}

static int compare_entries(const struct dirent **a, const struct dirent **b)
{
    return compare_naturally((*a)->d_name, (*b)->d_name);
}

static dibit_status add_path(lister *l, const char *path, int depth);

static dibit_status add_folder(lister *l, const char *folder, int depth)
{
    if (depth == MAX_FOLDER_DEPTH) return fail("%s: folders may nest at most %d deep", folder, depth);
    struct dirent **entries;
    int count = scandir(folder, &entries, may_hold_data, compare_entries);
    if (count < 0) return fail_on_file(folder, "read");
    const char *slash = folder[strlen(folder) - 1] == '/' ? "" : "/";
    size_t before = l->count;
    dibit_status status = DIBIT_OK;
    for (int i = 0; i < count; i++) {
        char path[PATH_BYTES];
        if (status == DIBIT_OK) status = make_path(path, "%s%s%s", folder, slash, entries[i]->d_name);
        if (status == DIBIT_OK) status = add_path(l, path, depth + 1);
        free(entries[i]);
    }
    free(entries);
    if (status == DIBIT_OK && !depth && l->count == before)
        return fail("%s: the folder holds no files", folder);
    return status;
}

static dibit_status add_path(lister *l, const char *path, int depth)
{
    struct stat facts;
    if (strcmp(path, "-") == 0) return add_pipe(l, path);
    if (stat(path, &facts) != 0) return add_dataset(l, path);
    if (S_ISDIR(facts.st_mode)) return add_folder(l, path, depth);
    if (S_ISFIFO(facts.st_mode)) return depth ? DIBIT_OK : add_pipe(l, path);
    if (!S_ISREG(facts.st_mode)) return fail("%s: not a file, a folder or a pipe", path);
    input_file file = file_of(path, &facts);
    return add_file(l, &file);
}

/* A relative path is looked for beside the list, then in the working folder. */
static dibit_status add_listed(lister *l, const char *list_path, const char *line)
{
    char path[PATH_BYTES];
    const char *slash = strrchr(list_path, '/');
    int folder_length = slash && line[0] != '/' ? (int)(slash + 1 - list_path) : 0;
    dibit_status status = make_path(path, "%.*s%s", folder_length, list_path, line);
    if (status != DIBIT_OK) return status;
    return add_path(l, access(path, F_OK) != 0 && access(line, F_OK) == 0 ? line : path, 0);
}

static dibit_status add_list(lister *l, const char *path)
{
    buffer own = {0};
    lister finder = {&own, l->scratch, 0};
    input_file file = {.copy = -1};
    struct stat facts;
    dibit_status status = strcmp(path, "-") == 0    ? add_pipe(&finder, path)
                          : stat(path, &facts) != 0 ? fail_on_file(path, "open")
                          : S_ISDIR(facts.st_mode)  ? fail("%s: a folder, not a list of files", path)
                                                    : add_path(&finder, path, 0);
    stream s = {.fd = -1};
    if (status == DIBIT_OK && next_listed(&own, &(size_t){0}, &file) && !*file.path) {
        status = add_file(l, &file);
        buffer_free(&own);
        return status;
    }
    if (status == DIBIT_OK) status = stream_open(&s, &file, true);
    for (uint64_t number = 1; status == DIBIT_OK; number++) {
        span line;
        status = stream_line(&s, &line);
        if (status == DIBIT_OK && !line.start) break;
        line = trim(line);
        if (status == DIBIT_OK && line.start < line.end && *line.start != '#') {
            *(char *)line.end = 0;
            status = add_listed(l, path, line.start);
        }
        if (status != DIBIT_OK)
            set_message("%s: line %llu: %s", path, (unsigned long long)number, dibit_error_message());
    }
    stream_close(&s);
    if (file.copy >= 0) close(file.copy);
    buffer_free(&own);
    return status == DIBIT_OK && !l->count ? fail("%s: the list names no files", path) : status;
}

dibit_status list_files(const char *path, bool is_list, const char *scratch, buffer *list)
{
    lister l = {list, scratch, 0};
    if (path[0] == '@' && access(path, F_OK) != 0) return add_list(&l, path + 1);
    return is_list || has_extension(path, "list") ? add_list(&l, path) : add_path(&l, path, 0);
}

static bool is_same(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

bool would_replace(const char *output, const char *path)
{
    struct stat target, facts;
    if (!output || strcmp(output, "-") == 0 || stat(output, &target) != 0) return false;
    if (S_ISREG(target.st_mode))
        return (strcmp(path, "-") == 0 ? fstat(STDIN_FILENO, &facts) : stat(path, &facts)) == 0 &&
               is_same(&target, &facts);
    char *real = S_ISDIR(target.st_mode) ? realpath(path, NULL) : NULL;
    bool is_inside = false;
    for (char *slash; real && !is_inside && (slash = strrchr(real, '/')) && slash > real;) {
        *slash = 0;
        is_inside = stat(real, &facts) == 0 && is_same(&target, &facts);
    }
    free(real);
    return is_inside;
}

bool has_extension(const char *name, const char *extensions)
{
    for (const char *end = strchr(name, 0), *dot; (dot = memrchr(name, '.', (size_t)(end - name)));
         end = dot) {
        span last = {dot + 1, end};
        if (!is_one_of(last, "gz gzip zst zstd") && strncasecmp(last.start, "crop_nb_", 8) != 0)
            return is_one_of(last, extensions);
    }
    return false;
}
