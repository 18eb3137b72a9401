/* Any files as an index: it is refused, or its model, ground-truth sample and every column can be read and
 * used. An input is the index's files, each as "\nFILE name\n" and its content. */
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "coding/record.h"
#include "require.h"
#include "store/model_file.h"
#include "store/segment.h"
#include "store/staging.h"
#include "store/stored_column.h"

#define MARK "\nFILE "
enum { FRAME_BYTES = 24, FRAME_LENGTH_AT = 12, LARGEST_MATRIX = 1 << 14 };

static char folder[PATH_BYTES];

static void remove_folder(void)
{
    remove_tree(folder);
}

static void write_file(const char *name, int length, const char *content, size_t size)
{
    char path[PATH_BYTES];
    if (length > 40 || memchr(name, '.', (size_t)length)) return;
    require(make_path(path, "%s/%.*s", folder, length, name) == DIBIT_OK);
    char *slash = strrchr(path, '/');
    *slash = 0;
    mkdir(path, 0700);
    *slash = '/';
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (fd < 0) return;
    require(file_write(fd, path, 0, content, size) == DIBIT_OK);
    /* A manifest may grow or shrink and still be parsed. */
    uint32_t framed = (uint32_t)(size - FRAME_BYTES);
    if (strcmp(slash, "/manifest") == 0 && size > FRAME_BYTES)
        require(file_write(fd, path, FRAME_LENGTH_AT, &framed, sizeof framed) == DIBIT_OK);
    close(fd);
}

static void write_files(const char *at, const char *end)
{
    remove_folder();
    require(mkdir(folder, 0700) == 0);
    while ((at = memmem(at, (size_t)(end - at), MARK, strlen(MARK)))) {
        const char *name = at + strlen(MARK), *content = memchr(name, '\n', (size_t)(end - name));
        if (!content) return;
        content++;
        at = memmem(content, (size_t)(end - content), MARK, strlen(MARK));
        if (!at) at = end;
        write_file(name, (int)(content - 1 - name), content, (size_t)(at - content));
    }
}

/* Touches what the engine would, so that the sanitizers see any row that is not what it claims. */
static void use_rows(const row_block *rows)
{
    for (size_t row = 0, size; row < rows->count; row++) {
        const char *bytes = rows_at(rows, row, &size);
        require(bytes + size <= (const char *)rows->data.data + rows->data.size);
        if (rows->shape.type == DIBIT_TEXT) require(strlen(bytes) < size);
        for (size_t i = 0; rows->shape.type == DIBIT_SPARSE && i < size / sizeof(dibit_entry); i++)
            require(((const dibit_entry *)bytes)[i].index < rows->shape.dimension);
    }
}

static void read_column(const catalog *c, column_kind kind, row_shape shape)
{
    row_source source;
    uint64_t bytes;
    if (!c->generations[0].manifest.has[kind] ||
        stored_column_open(c, kind, shape, &source, &bytes) != DIBIT_OK)
        return;
    row_block rows = {.shape = shape};
    uint64_t half = c->row_count / 2;
    if (source.read(source.state, half, c->row_count - half, &rows) == DIBIT_OK &&
        source.read(source.state, 0, half, &rows) == DIBIT_OK) {
        require(rows.count == c->row_count);
        use_rows(&rows);
    }
    rows_free(&rows);
    source.close(source.state);
}

/* The same steps as opening an index as a data set. */
static void read_parts(const catalog *c)
{
    const generation *build = &c->generations[0], *newest = &c->generations[c->count - 1];
    /* A sound index may ask for a large matrix, which is made from its seed; that is only slow. */
    const model *claimed = &build->manifest.model;
    uint64_t columns = max_size(claimed->projections, (uint64_t)claimed->hashes * claimed->table_count);
    if (model_check(claimed, &(uint64_t){0}) == DIBIT_OK && claimed->shape.type != DIBIT_SPARSE &&
        claimed->shape.dimension * columns > LARGEST_MATRIX)
        return;
    model m;
    truth_sample w = {0};
    if (model_file_read(build->folder, &build->manifest, &m) == DIBIT_OK) {
        row_shape shape = m.shape;
        if (shape.type == DIBIT_SPARSE) shape.dimension = newest->manifest.model.shape.dimension;
        require(shape.dimension >= 1 && shape.dimension <= MAX_SPARSE_DIMENSION);
        read_column(c, COLUMN_RECORDS, (row_shape){DIBIT_UINT8, record_bytes(&m)});
        read_column(c, COLUMN_VECTORS, shape);
        read_column(c, COLUMN_NAMES, (row_shape){.type = DIBIT_TEXT});
        if (newest->manifest.truth_file.payload_bytes &&
            truth_file_read(newest->folder, newest->manifest.truth_file, &w) == DIBIT_OK)
            use_rows(&w.rows);
    }
    truth_sample_free(&w);
    model_free(&m);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    if (!*folder) {
        const char *temporary = getenv("TMPDIR");
        require(make_path(folder, "%s/dibit-fuzz-XXXXXX", temporary ? temporary : "/tmp") == DIBIT_OK);
        require(mkdtemp(folder) && atexit(remove_folder) == 0);
    }
    write_files((const char *)bytes, (const char *)bytes + size);
    catalog c = {0};
    uint64_t newest;
    if (holds_index(folder) && newest_generation(folder, &newest) == DIBIT_OK &&
        catalog_read(folder, newest, &c) == DIBIT_OK && catalog_check(&c, 0, 1, size % 2) == DIBIT_OK)
        read_parts(&c);
    catalog_free(&c);
    return 0;
}
