#include "store/stored_column.h"

#include <stdlib.h>
#include <string.h>

#include "base/order.h"
#include "store/segment.h"

typedef struct {
    const char *folder;
    size_t number;
    uint64_t first_row, row_count;
    seal seal;
} segment_place;

typedef struct {
    column_kind kind;
    row_shape shape;
    segment_place *places; /* [count], by first row */
    size_t count;
    const segment_place *open; /* the one that `file` reads, or NULL */
    block_reader file;
    pool memory;
} column_reader;

static dibit_status open_segment_of(column_reader *r, uint64_t row)
{
    const segment_place *place =
        r->count ? &r->places[owner_of(&r->places->first_row, sizeof *place, r->count, row)] : NULL;
    if (!place || row - place->first_row >= place->row_count)
        return fail("the index has no row %llu", (unsigned long long)row);
    if (place == r->open) return DIBIT_OK;
    char name[SEGMENT_NAME_BYTES];
    segment_name(r->kind, place->number, name);
    block_reader_close(&r->file);
    dibit_status status = block_reader_open(&r->file, place->folder, name, place->seal);
    r->open = status == DIBIT_OK ? place : NULL;
    return status;
}

static dibit_status malformed(const column_reader *r)
{
    return fail("%s: the index is damaged: the file's rows are malformed", r->file.path);
}

static dibit_status read_varying(column_reader *r, uint64_t first, size_t count, row_block *out)
{
    uint64_t table = r->file.size - r->open->row_count * sizeof table, start = 0, base = out->data.size;
    uint64_t *ends = buffer_extend(&out->ends, count * sizeof *ends);
    if (!ends) return out_of_memory();
    dibit_status status = DIBIT_OK;
    if (first) status = block_reader_read(&r->file, table + (first - 1) * sizeof start, &start, sizeof start);
    if (status == DIBIT_OK)
        status = block_reader_read(&r->file, table + first * sizeof *ends, ends, count * sizeof *ends);
    if (status != DIBIT_OK) return status;
    uint64_t end = start;
    for (size_t i = 0; i < count; i++) {
        if (ends[i] < end || ends[i] > table) return malformed(r);
        end = ends[i];
        ends[i] = base + (end - start);
    }
    uint8_t *bytes = buffer_extend(&out->data, end - start);
    if (!bytes) return out_of_memory();
    out->count += count;
    status = block_reader_read(&r->file, start, bytes, end - start);
    if (status == DIBIT_OK && !stored_rows_valid(out, out->count - count)) return malformed(r);
    return status;
}

static dibit_status read_column(void *state, uint64_t first, size_t count, row_block *out)
{
    column_reader *r = state;
    size_t width = shape_width(r->shape);
    for (uint64_t row = first, end = first + count, step; row < end; row += step) {
        dibit_status status = open_segment_of(r, row);
        if (status != DIBIT_OK) return status;
        uint64_t inside = row - r->open->first_row;
        step = min_size(end - row, r->open->row_count - inside);
        if (width) {
            void *bytes = rows_extend(out, step);
            status =
                bytes ? block_reader_read(&r->file, inside * width, bytes, step * width) : out_of_memory();
        } else {
            status = read_varying(r, inside, step, out);
        }
        if (status != DIBIT_OK) return status;
    }
    return DIBIT_OK;
}

static void close_column(void *state)
{
    column_reader *r = state;
    block_reader_close(&r->file);
    pool_free(&r->memory);
    free(r);
}

static dibit_status list_generation(column_reader *r, const generation *g, uint64_t *bytes)
{
    char *folder = pool_take(&r->memory, strlen(g->folder) + 1, 1);
    if (r->memory.failed) return out_of_memory();
    memcpy(folder, g->folder, strlen(g->folder) + 1);
    uint64_t row = g->first_row, width = shape_width(r->shape);
    for (size_t number = 0; number < manifest_segment_count(&g->manifest); number++) {
        const segment *s = manifest_segment(&g->manifest, number);
        uint64_t size = s->files[r->kind].payload_bytes, table = width ? 0 : s->row_count * sizeof table;
        if (width ? size != times(s->row_count, width) : size < table)
            return fail("%s/manifest: the index is damaged: segment %zu has the wrong size for its rows",
                        folder, number);
        r->places[r->count++] = (segment_place){folder, number, row, s->row_count, s->files[r->kind]};
        row += s->row_count;
        *bytes += size - table;
    }
    return DIBIT_OK;
}

dibit_status stored_column_open(const catalog *c, column_kind kind, row_shape shape, row_source *source,
                                uint64_t *bytes)
{
    column_reader *r = calloc(1, sizeof *r);
    if (!r) return out_of_memory();
    r->kind = kind;
    r->shape = shape;
    size_t count = 0;
    for (size_t i = 0; i < c->count; i++) count += manifest_segment_count(&c->generations[i].manifest);
    r->places = pool_take(&r->memory, count, sizeof *r->places);
    dibit_status status = pool_status(&r->memory);
    *bytes = 0;
    for (size_t i = 0; i < c->count && status == DIBIT_OK; i++)
        status = list_generation(r, &c->generations[i], bytes);
    if (status == DIBIT_OK)
        *source = (row_source){r, read_column, close_column};
    else
        close_column(r);
    return status;
}
