#include "formats/read/file_source.h"

#include <stdlib.h>
#include <unistd.h>

enum { OPEN_FILES = 64, OPEN_DATASETS = 2, CONVERTED_BYTES = 1 << 18 };

typedef struct {
    file_cache *cache;
    input_file file;
    description description;
    open_file open;
    uint64_t last_read;
    char strings[];
} file_source;

struct file_cache {
    size_t users;
    uint64_t reads;
    file_source *open[OPEN_FILES];
    buffer work;
    row_block unconverted;
};

dibit_status file_cache_create(file_cache **cache)
{
    *cache = calloc(1, sizeof **cache);
    if (!*cache) return out_of_memory();
    (*cache)->users = 1;
    return DIBIT_OK;
}

void file_cache_release(file_cache *cache)
{
    if (!cache || --cache->users) return;
    buffer_free(&cache->work);
    rows_free(&cache->unconverted);
    free(cache);
}

static void shut(file_source **slot)
{
    close_hdf5(&(*slot)->open);
    close((*slot)->open.fd);
    (*slot)->open.fd = -1;
    *slot = NULL;
}

/* Takes a free slot, or that of the file read longest ago. HDF5's datasets hold much memory, so fewer stay.
 */
static dibit_status make_open(file_source *s)
{
    file_source **open = s->cache->open;
    size_t slots =
        reader_of(&s->description)->read == read_hdf5 && !s->description.start ? OPEN_DATASETS : OPEN_FILES;
    size_t slot = 0;
    for (size_t i = 1; i < slots && open[slot]; i++)
        if (!open[i] || open[i]->last_read < open[slot]->last_read) slot = i;
    if (open[slot]) shut(&open[slot]);
    dibit_status status = reopen_input(&s->file, s->description.fingerprint, &s->open.fd);
    if (status == DIBIT_OK) open[slot] = s;
    return status;
}

static dibit_status read_file_rows(void *state, uint64_t first, size_t count, row_block *out)
{
    file_source *s = state;
    if (!count) return DIBIT_OK;
    dibit_status status = s->open.fd < 0 ? make_open(s) : DIBIT_OK;
    s->last_read = ++s->cache->reads;
    return status == DIBIT_OK ? reader_of(&s->description)->read(&s->open, first, count, out) : status;
}

static dibit_status read_converted(void *state, uint64_t first, size_t count, row_block *out)
{
    file_source *s = state;
    row_block *rows = &s->cache->unconverted;
    size_t step = divide_up(CONVERTED_BYTES, max_size(shape_width(s->description.shape), 1));
    for (size_t done = 0; done < count; done += step) {
        rows_reset(rows, s->description.shape);
        dibit_status status = read_file_rows(s, first + done, min_size(step, count - done), rows);
        if (status != DIBIT_OK) return status;
        rows_append_from(out, rows, 0, rows->count);
    }
    return rows_status(out);
}

static void close_file_source(void *state)
{
    file_source *s = state;
    for (size_t i = 0; i < OPEN_FILES; i++)
        if (s->cache->open[i] == s) shut(&s->cache->open[i]);
    file_cache_release(s->cache);
    free(s);
}

dibit_status file_source_create(file_cache *cache, const input_file *file, const description *d,
                                row_shape shape, row_source *source)
{
    file_source *s = malloc(sizeof *s + strlen(file->name) + strlen(file->path) + strlen(file->dataset) + 3);
    if (!s) return out_of_memory();
    *s = (file_source){cache, *file, *d, {&s->file, &s->description, .fd = -1, .work = &cache->work}, 0};
    char *name = s->strings, *path = stpcpy(name, file->name) + 1, *dataset = stpcpy(path, file->path) + 1;
    stpcpy(dataset, file->dataset);
    s->file.name = name;
    s->file.path = path;
    s->file.dataset = dataset;
    cache->users++;
    *source =
        (row_source){s, shape.type == d->shape.type ? read_file_rows : read_converted, close_file_source};
    return DIBIT_OK;
}
