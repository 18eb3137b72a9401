/* Any bytes in any format: no crash, and the same rows and the same flaw whether read whole or in parts.
 * An input is a byte for the format, a byte of options, a byte for where to cut, and then the file. */
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

#include "base/files.h"
#include "base/spool.h"
#include "formats/read/part.h"
#include "require.h"

/* seeds.py has the same order. HDF5, Parquet and Arrow are parsed by their libraries, not fuzzed here. */
static const char *const formats[] = {
    NULL,         "fvecs", "bvecs", "fbin",        "i8bin",          "npy",
    "idx",        "csr",   "csv",   "glove",       "jsonl",          "libsvm",
    NAMES_FORMAT, "mtx",   "npz",   "safetensors", "word2vec-binary"};
enum { HEADER = 1, NO_HEADER = 2, ID_COLUMN = 4, VECTOR_FIELD = 8, ONE_BASED = 16, GZIP = 32 };

typedef struct {
    row_block vectors, names;
    uint64_t lines;
    bool failed, flawed;
} outcome;

static void take_rows(const row_source *spooled, size_t count, row_block *rows)
{
    require(spooled->read(spooled->state, 0, count, rows) == DIBIT_OK);
    spooled->close(spooled->state);
}

static outcome read_in_parts(const input_file *file, const description *d, const uint64_t *cuts, size_t parts)
{
    spool_space space = {.memory_left = UINT64_MAX};
    part_sink sink = {.shape = d->shape, .enough = UINT64_MAX, .memory = KIB};
    require(row_spool_create(&space, &sink.vectors) == DIBIT_OK);
    require(row_spool_create(&space, &sink.names) == DIBIT_OK);
    outcome o = {.vectors.shape = d->shape, .names.shape.type = DIBIT_TEXT};
    for (size_t i = 0; i < parts && !o.failed && !o.flawed; i++) {
        part_result result;
        if (cuts[i] == cuts[i + 1]) continue;
        o.failed = read_part(file, d, cuts[i], cuts[i + 1], &sink, &result) != DIBIT_OK;
        o.flawed = result.flawed;
        o.lines += result.lines;
        o.vectors.shape.dimension = max_size(o.vectors.shape.dimension, result.dimension);
    }
    take_rows(&sink.vectors, d->shape.type == DIBIT_TEXT ? 0 : sink.rows, &o.vectors);
    take_rows(&sink.names, d->has_names ? sink.rows : 0, &o.names);
    return o;
}

static void check_rows(const outcome *o)
{
    size_t size;
    for (size_t row = 0; row < o->vectors.count && o->vectors.shape.type == DIBIT_SPARSE; row++) {
        const dibit_entry *entries = rows_at(&o->vectors, row, &size);
        for (size_t i = 0; i < size / sizeof *entries; i++)
            require(entries[i].index < o->vectors.shape.dimension &&
                    (!i || entries[i - 1].index < entries[i].index));
    }
    for (size_t row = 0; row < o->names.count; row++) {
        const char *name = rows_at(&o->names, row, &size);
        require(strnlen(name, size) + 1 == size);
    }
}

static bool same_rows(const row_block *a, const row_block *b)
{
    return a->count == b->count && a->data.size == b->data.size &&
           (!a->data.size || memcmp(a->data.data, b->data.data, a->data.size) == 0);
}

static void free_outcome(outcome *o)
{
    rows_free(&o->vectors);
    rows_free(&o->names);
}

static void read_both_ways(const input_file *file, const description *d, uint8_t where)
{
    outcome whole = read_in_parts(file, d, (const uint64_t[]){0, file->size}, 1);
    check_rows(&whole);
    if (!d->seekable && !whole.failed) {
        uint64_t first = file->size * where / 256, second = first + (file->size - first) * (where % 16) / 16;
        outcome cut = read_in_parts(file, d, (const uint64_t[]){0, first, second, file->size}, 3);
        require(!cut.failed && cut.flawed == whole.flawed && cut.lines == whole.lines);
        require(same_rows(&cut.vectors, &whole.vectors) && same_rows(&cut.names, &whole.names));
        free_outcome(&cut);
    }
    free_outcome(&whole);
}

static uint64_t write_file(int fd, const uint8_t *bytes, size_t size, bool gzip)
{
    require(ftruncate(fd, 0) == 0 && lseek(fd, 0, SEEK_SET) == 0);
    gzFile out = gzdopen(dup(fd), gzip ? "w0" : "wT");
    require(out && gzfwrite(bytes, 1, size, out) == size && gzclose(out) == Z_OK);
    return (uint64_t)lseek(fd, 0, SEEK_END);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static int fd = -1;
    static char path[32];
    if (fd < 0) {
        fd = memfd_create("input", 0);
        snprintf(path, sizeof path, "/dev/fd/%d", fd);
    }
    if (size < 3) return 0;
    const uint8_t flags = bytes[1];
    dibit_options options = DIBIT_OPTIONS_INIT;
    options.header = flags & HEADER ? DIBIT_YES : flags & NO_HEADER ? DIBIT_NO : DIBIT_AUTO;
    options.id_column = flags & ID_COLUMN ? "2" : NULL;
    options.vector_field = flags & VECTOR_FIELD ? (flags & ONE_BASED ? "x.0.v" : "vector") : NULL;
    options.one_based = flags & ONE_BASED;
    /* As a pipe's copy it is refused by the HDF5 reader. */
    input_file file = {"input", path, "", write_file(fd, bytes + 3, size - 3, flags & GZIP), .copy = fd};
    probe p;
    if (describe_file(&file, formats[bytes[0] % (sizeof formats / sizeof *formats)], &options, NULL, &p) !=
        DIBIT_OK)
        require(strncmp(dibit_error_message(), "input: ", 7) == 0 && !strchr(dibit_error_message(), '\n'));
    else if (!p.found.is_empty &&
             (!p.found.is_scanned || times(p.found.count, shape_width(p.found.shape) + 64) < 16 * MIB))
        read_both_ways(&file, &p.found, bytes[2]);
    return 0;
}
