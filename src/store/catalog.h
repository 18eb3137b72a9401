/* The generations that make up an index. The first is the index's folder itself; each later one is a folder
 * "generation-N" inside it, whose manifest names the one before by its checksum. */
#ifndef DIBIT_STORE_CATALOG_H
#define DIBIT_STORE_CATALOG_H

#include "store/manifest.h"

typedef struct {
    char *folder;
    uint64_t number, first_row;
    manifest manifest;
} generation;

/* Starts as {0}. */
typedef struct {
    generation *generations; /* [count], from the build's to the newest */
    size_t count;
    uint64_t row_count;
    buffer storage;
} catalog;

static inline const manifest *catalog_newest(const catalog *c)
{
    return &c->generations[c->count - 1].manifest;
}

/* Whether `path` is a folder that holds an index, whole or damaged. */
bool holds_index(const char *path);
dibit_status generation_folder(const char *index, uint64_t number, char folder[PATH_BYTES]);
/* The generation that an entry of the index's folder belongs to. `is_published` may be NULL. */
uint64_t generation_of(const char *name, bool *is_published);
dibit_status newest_generation(const char *index, uint64_t *number);

/* Reads the index as it was at generation `newest`. Free `c` even on failure. */
dibit_status catalog_read(const char *index, uint64_t newest, catalog *c);
/* Checks this part's share of the files, as block_file_check does. */
dibit_status catalog_check(const catalog *c, size_t part, size_t parts, bool thorough);
void catalog_free(catalog *c);

#endif
