#include "store/catalog.h"

#include <ctype.h>
#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/model_file.h"
#include "store/segment.h"

#define GENERATION_PREFIX "generation-"

dibit_status generation_folder(const char *index, uint64_t number, char folder[PATH_BYTES])
{
    return number == 1 ? make_path(folder, "%s", index)
                       : make_path(folder, "%s/" GENERATION_PREFIX "%llu", index, (unsigned long long)number);
}

uint64_t generation_of(const char *name, bool *is_published)
{
    const size_t prefix = strlen(GENERATION_PREFIX);
    char *end = NULL;
    uint64_t number = 1;
    if (!strncmp(name, GENERATION_PREFIX, prefix) && isdigit((unsigned char)name[prefix]))
        number = strtoull(name + prefix, &end, 10);
    if (is_published) *is_published = !end || !*end;
    return number;
}

/* Listing the folder, unlike trying names, gets past the "not found" that NFS remembers. */
dibit_status newest_generation(const char *index, uint64_t *number)
{
    *number = 1;
    DIR *folder = opendir(index);
    if (!folder) return fail_on_file(index, "open");
    for (const struct dirent *entry; (entry = readdir(folder));) {
        bool is_published;
        uint64_t found = generation_of(entry->d_name, &is_published);
        if (is_published) *number = max_size(*number, found);
    }
    closedir(folder);
    return DIBIT_OK;
}

static bool has_file(const char *folder, const char *name)
{
    char path[PATH_BYTES];
    return make_path(path, "%s/%s", folder, name) == DIBIT_OK && access(path, F_OK) == 0;
}

bool holds_index(const char *path)
{
    char folder[PATH_BYTES], records[SEGMENT_NAME_BYTES];
    uint64_t newest;
    segment_name(COLUMN_RECORDS, 0, records);
    if (manifest_exists(path) || (has_file(path, MODEL_FILE) && has_file(path, records))) return true;
    return newest_generation(path, &newest) == DIBIT_OK &&
           generation_folder(path, newest, folder) == DIBIT_OK && manifest_exists(folder);
}

static dibit_status read_generation(const char *index, uint64_t number, catalog *c)
{
    char folder[PATH_BYTES];
    dibit_status status = generation_folder(index, number, folder);
    if (status != DIBIT_OK) return status;
    generation *g = buffer_extend(&c->storage, sizeof *g);
    if (!g) return out_of_memory();
    c->generations = (generation *)c->storage.data;
    c->count++;
    *g = (generation){.folder = strdup(folder), .number = number};
    if (!g->folder) return out_of_memory();
    if (!has_file(folder, "manifest")) return fail("%s/manifest: this file of the index is missing", folder);
    status = manifest_read(folder, &g->manifest);
    if (status == DIBIT_OK && manifest_rows_written(&g->manifest) != g->manifest.row_count)
        return fail("%s: the index is unfinished: run the command that was making it again", folder);
    return status;
}

dibit_status catalog_read(const char *index, uint64_t newest, catalog *c)
{
    *c = (catalog){0};
    for (uint64_t number = newest, wanted = 0;; number--) {
        dibit_status status = read_generation(index, number, c);
        if (status != DIBIT_OK) return status;
        const manifest *m = catalog_newest(c);
        if ((wanted && m->checksum != wanted) || (m->previous && number == 1))
            return fail("%s: the index is damaged: generation %llu belongs to another index", index,
                        (unsigned long long)min_size(number + 1, newest));
        wanted = m->previous;
        if (!wanted) break;
    }
    for (size_t i = 0; i < c->count / 2; i++) {
        generation later = c->generations[i];
        c->generations[i] = c->generations[c->count - 1 - i];
        c->generations[c->count - 1 - i] = later;
    }
    for (size_t i = 0; i < c->count; i++) {
        c->generations[i].first_row = c->row_count;
        c->row_count += c->generations[i].manifest.row_count;
        if (c->row_count > MAX_ROWS) return fail("%s: the index is damaged: it has too many rows", index);
    }
    return DIBIT_OK;
}

dibit_status catalog_check(const catalog *c, size_t part, size_t parts, bool thorough)
{
    dibit_status status = DIBIT_OK;
    size_t turn = 0;
    for (size_t i = 0; i < c->count && status == DIBIT_OK; i++) {
        const char *folder = c->generations[i].folder;
        const manifest *m = &c->generations[i].manifest;
        if (m->truth_file.payload_bytes && turn++ % parts == part)
            status = block_file_check(folder, TRUTH_FILE, m->truth_file, thorough);
        if (status == DIBIT_OK && !m->previous && turn++ % parts == part)
            status = block_file_check(folder, MODEL_FILE, m->model_file, thorough);
        for (size_t number = 0; number < manifest_segment_count(m) && status == DIBIT_OK; number++)
            if (turn++ % parts == part) status = segment_check(folder, m, number, thorough);
    }
    return status;
}

void catalog_free(catalog *c)
{
    for (size_t i = 0; i < c->count; i++) {
        free(c->generations[i].folder);
        manifest_free(&c->generations[i].manifest);
    }
    buffer_free(&c->storage);
    *c = (catalog){0};
}
