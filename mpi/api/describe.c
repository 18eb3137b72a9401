/* Saying what a data set is, and checking all of it. */
#include <string.h>

#include "index/encode.h"
#include "store/catalog.h"

static void describe_index(const dibit_data *data, dibit_description *d)
{
    const model *m = &data->model;
    d->has_vectors = data->stored.has_vectors;
    d->format_version = data->stored.version;
    d->removed_rows = data->removed.count;
    d->preset = m->preset;
    d->tables = m->tables;
    d->projections = m->projections;
    d->cells = m->cell_count;
    d->hashes = m->hashes;
    d->table_count = m->table_count;
    d->code_width = m->code_width;
    d->bin_width = m->bin_width;
    d->seed = m->seed;
    d->generations = data->stored.generation_count;
    d->segments = data->stored.segment_count;
    d->zero_rows = data->stored.zero_rows;
    d->invalid_rows = data->stored.invalid_rows;
    d->record_bytes = shape_width(record_shape(m));
    d->bytes = data->stored.bytes;
    d->fixed_bytes = data->stored.fixed_bytes;
}

void dibit_data_describe(const dibit_data *data, dibit_description *description)
{
    dibit_description d = {.size = description->size,
                           .rows = data->row_count,
                           .dimension = data->shape.dimension,
                           .type = data->shape.type,
                           .metric = data->metric,
                           .is_index = data->is_index,
                           .has_vectors = true,
                           .has_names = data->names.count > 0,
                           .has_labels = data->labels.column.count > 0};
    if (data->is_index) describe_index(data, &d);
    memcpy(description, &d, min_size(d.size, sizeof d));
}

static dibit_status verify_index(const team *t, const dibit_data *data)
{
    catalog c;
    dibit_status status = catalog_read(data->name, data->stored.newest_generation, &c);
    if (status == DIBIT_OK && catalog_newest(&c)->checksum != data->identity)
        status = fail("%s: the index was replaced while in use", data->name);
    if (status == DIBIT_OK) status = catalog_check(&c, (size_t)t->rank, (size_t)t->size, true);
    catalog_free(&c);
    return status;
}

static bool is_finite_row(const row_block *rows, size_t row, float *floats)
{
    size_t size;
    const void *values = rows_at(rows, row, &size);
    bool finite = true;
    if (rows->shape.type == DIBIT_SPARSE) {
        const dibit_entry *entries = values;
        for (size_t i = 0; i < size / sizeof *entries; i++) finite &= isfinite(entries[i].value) != 0;
        return finite;
    }
    values_to_floats(rows->shape.type, values, rows->shape.dimension, floats);
    for (size_t i = 0; i < rows->shape.dimension; i++) finite &= isfinite(floats[i]) != 0;
    return finite;
}

static dibit_status check_finite(const column *origin, uint64_t first, const row_block *rows, buffer *floats)
{
    if (!buffer_resize(floats, shape_width(rows->shape) ? rows->shape.dimension * sizeof(float) : 0))
        return out_of_memory();
    for (size_t i = 0; i < rows->count; i++) {
        if (is_finite_row(rows, i, (float *)floats->data)) continue;
        char place[MESSAGE_BYTES / 2];
        column_place(origin, first + i, place, sizeof place);
        return fail("%s: a value is not finite", place);
    }
    return DIBIT_OK;
}

static dibit_status verify_vectors(job *j, column *vectors)
{
    const team *t = j->team;
    uint64_t step = max_size(4 * MIB / column_row_bytes(vectors), 1);
    row_block rows = {0};
    buffer floats = {0};
    dibit_status status = DIBIT_OK;
    for (uint64_t start = 0; start < vectors->count && status == DIBIT_OK;
         start += step * (uint64_t)t->size) {
        uint64_t first = min_size(start + step * (uint64_t)t->rank, vectors->count);
        status = column_read(vectors, first, min_size(step, vectors->count - first), &rows);
        if (status == DIBIT_OK && !j->options.skip_invalid)
            status = check_finite(vectors, first, &rows, &floats);
        status = agree(j->team, status);
        job_progress(j, min_size(start + step * (uint64_t)t->size, vectors->count), vectors->count);
    }
    rows_free(&rows);
    buffer_free(&floats);
    return status;
}

dibit_status dibit_data_verify(dibit_data *data, const dibit_options *options)
{
    job j;
    dibit_status status = job_start(&j, &data->team, options);
    if (status == DIBIT_OK) {
        job_phase(&j, "verify");
        status =
            data->is_index ? agree(j.team, verify_index(j.team, data)) : verify_vectors(&j, &data->vectors);
    }
    return job_finish(&j, status, NULL);
}
