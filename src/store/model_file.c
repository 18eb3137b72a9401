#include "store/model_file.h"

#include "store/segment.h"
#include "tables/prepare.h"

static dibit_status write_arrays(const char *folder, const char *name, const model_array *arrays,
                                 size_t count, flush_queue *queue, seal *result)
{
    block_writer file;
    dibit_status status = block_writer_open(&file, folder, name);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++)
        status = block_writer_append(&file, arrays[i].data, arrays[i].size);
    return block_writer_close(&file, status, queue, result);
}

dibit_status model_file_write(const char *folder, const model *m, flush_queue *queue, seal *result)
{
    model_array arrays[MODEL_ARRAYS];
    model_arrays(m, arrays);
    return write_arrays(folder, MODEL_FILE, arrays, MODEL_ARRAYS, queue, result);
}

dibit_status model_file_read(const char *folder, const manifest *build, model *m)
{
    *m = build->model;
    uint64_t bytes = 0, offset = 0;
    if (model_check(m, &bytes) != DIBIT_OK)
        return fail("%s/manifest: the index is damaged: %s", folder, dibit_error_message());
    if (bytes != build->model_file.payload_bytes)
        return fail("%s/manifest: the index is damaged: the model has the wrong size", folder);
    block_reader file;
    model_array arrays[MODEL_ARRAYS];
    dibit_status status = block_reader_open(&file, folder, MODEL_FILE, build->model_file);
    if (status == DIBIT_OK) status = model_allocate(m);
    if (status == DIBIT_OK) model_arrays(m, arrays);
    for (size_t i = 0; i < MODEL_ARRAYS && status == DIBIT_OK; offset += arrays[i++].size)
        status = block_reader_read(&file, offset, arrays[i].data, arrays[i].size);
    block_reader_close(&file);
    if (status == DIBIT_OK && model_prepare(m) != DIBIT_OK)
        return fail("%s: %s", file.path, dibit_error_message());
    return status;
}

typedef struct {
    uint64_t type, dimension, row_count, row_bytes;
} truth_header;

dibit_status truth_file_write(const char *folder, const truth_sample *w, flush_queue *queue, seal *result)
{
    truth_header header = {w->rows.shape.type, w->rows.shape.dimension, w->rows.count, w->rows.data.size};
    const model_array arrays[] = {{&header, sizeof header},
                                  {w->ids.data, w->ids.size},
                                  {w->neighbors.data, w->neighbors.size},
                                  {w->rows.data.data, w->rows.data.size},
                                  {w->rows.ends.data, w->rows.ends.size}};
    return write_arrays(folder, TRUTH_FILE, arrays, sizeof arrays / sizeof *arrays, queue, result);
}

static dibit_status malformed(const block_reader *file)
{
    return fail("%s: the index is damaged: the file is malformed", file->path);
}

static dibit_status read_truth_sample(block_reader *file, truth_sample *w)
{
    truth_header header;
    dibit_status status = block_reader_read(file, 0, &header, sizeof header);
    if (status != DIBIT_OK) return status;
    if (header.type > DIBIT_SPARSE || header.dimension > MAX_SPARSE_DIMENSION ||
        header.row_count > TRUTH_ROWS || header.row_bytes > file->size)
        return malformed(file);
    w->rows.shape = (row_shape){(dibit_type)header.type, header.dimension};
    size_t count = header.row_count, width = shape_width(w->rows.shape), offset = sizeof header;
    if (width && header.row_bytes != count * width) return malformed(file);
    buffer *parts[] = {&w->ids, &w->neighbors, &w->rows.data, &w->rows.ends};
    const size_t sizes[] = {count * sizeof(uint64_t), count * TRUTH_DEPTH * sizeof(neighbor),
                            header.row_bytes, width ? 0 : count * sizeof(uint64_t)};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes && status == DIBIT_OK; offset += sizes[i++]) {
        void *bytes = buffer_resize(parts[i], sizes[i]);
        status = bytes ? block_reader_read(file, offset, bytes, sizes[i]) : out_of_memory();
    }
    if (status != DIBIT_OK) return status;
    w->rows.count = count;
    return stored_rows_valid(&w->rows, 0) ? DIBIT_OK : malformed(file);
}

dibit_status truth_file_read(const char *folder, seal expected, truth_sample *w)
{
    *w = (truth_sample){0};
    block_reader file;
    dibit_status status = block_reader_open(&file, folder, TRUTH_FILE, expected);
    if (status == DIBIT_OK) status = read_truth_sample(&file, w);
    block_reader_close(&file);
    return status;
}
