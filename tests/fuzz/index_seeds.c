/* Writes tiny indexes of each kind into the working folder, with the fuzzing build's checksums. */
#include <string.h>
#include <sys/stat.h>

#include "coding/record.h"
#include "require.h"
#include "store/catalog.h"
#include "store/model_file.h"
#include "store/segment.h"
#include "tables/prepare.h"

enum { ROWS = 2, DIMENSION = 3 };

static row_block some_rows(row_shape shape)
{
    static const uint8_t zeros[256];
    const dibit_entry entries[] = {{0, 1}, {2, -1}};
    row_block rows = {.shape = shape};
    for (int i = 0; i < ROWS; i++) {
        if (shape.type == DIBIT_TEXT)
            rows_append(&rows, "name", sizeof "name");
        else if (shape.type == DIBIT_SPARSE)
            rows_append(&rows, entries, sizeof entries);
        else
            rows_append(&rows, zeros, shape_width(shape));
    }
    return rows;
}

static void write_segment(const char *folder, manifest *m, flush_queue *queue)
{
    const row_shape shapes[COLUMN_KINDS] = {
        {DIBIT_UINT8, record_bytes(&m->model)}, m->model.shape, {DIBIT_TEXT, 0}};
    segment s = {.row_count = ROWS};
    for (column_kind kind = 0; kind < COLUMN_KINDS; kind++) {
        if (!m->has[kind]) continue;
        segment_writer w;
        row_block rows = some_rows(shapes[kind]);
        require(segment_writer_open(&w, folder, kind, 0) == DIBIT_OK);
        require(segment_writer_close(&w, segment_writer_append(&w, &rows), queue, &s.files[kind]) ==
                DIBIT_OK);
        rows_free(&rows);
    }
    buffer_append(&m->segments, &s, sizeof s);
}

static void write_truth_sample(const char *folder, manifest *m, flush_queue *queue)
{
    truth_sample w = {.rows = some_rows(m->model.shape)};
    memset(buffer_resize(&w.ids, ROWS * sizeof(uint64_t)), 0, ROWS * sizeof(uint64_t));
    const size_t size = ROWS * TRUTH_DEPTH * sizeof(neighbor);
    memset(buffer_resize(&w.neighbors, size), 0, size);
    require(truth_file_write(folder, &w, queue, &m->truth_file) == DIBIT_OK);
    truth_sample_free(&w);
}

static void write_generation(const char *index, uint64_t number, const model *made, bool has_vectors)
{
    char folder[PATH_BYTES];
    require(generation_folder(index, number, folder) == DIBIT_OK && mkdir(folder, 0700) == 0);
    manifest m = {
        .previous = number > 1, .row_count = ROWS, .has = {true, has_vectors, has_vectors}, .model = *made};
    flush_queue queue = {0};
    if (number == 1) require(model_file_write(folder, made, &queue, &m.model_file) == DIBIT_OK);
    if (!has_vectors) write_truth_sample(folder, &m, &queue);
    write_segment(folder, &m, &queue);
    require(flush_queue_drain(&queue, manifest_write(folder, &m)) == DIBIT_OK);
    manifest_free(&m);
}

static void write_index(const char *index, model m, bool has_vectors, uint64_t generations)
{
    m.shape.dimension = DIMENSION;
    m.metric = DIBIT_COSINE;
    m.projections = 8;
    m.code_width = 0.75;
    m.typical_norm = m.typical_residual = 1;
    require(model_check(&m, &(uint64_t){0}) == DIBIT_OK && model_allocate(&m) == DIBIT_OK);
    if (m.group_count) m.group_starts[1] = m.cell_count;
    require(model_prepare(&m) == DIBIT_OK);
    for (uint64_t number = 1; number <= generations; number++)
        write_generation(index, number, &m, has_vectors);
    model_free(&m);
}

int main(void)
{
    model cells = {.tables = DIBIT_TABLES_CELLS, .group_count = 1, .cell_count = 2, .orthogonal = true};
    model hashed = {.tables = DIBIT_TABLES_OFFSET, .hashes = 2, .table_count = 2, .bin_width = 1.5};
    write_index("cells", cells, true, 1);
    write_index("codes", hashed, false, 1);
    hashed.shape.type = DIBIT_SPARSE;
    write_index("sparse", hashed, true, 2);
    write_index("sparse-codes", hashed, false, 1);
    return 0;
}
