/* A Parquet file as batches. carquet's own Arrow arrays are whole row groups, which may be gigabytes. */
#include <stdlib.h>

#include "formats/read/arrow/parquet_column.h"

enum { BATCH_VALUES = 1 << 16, MOST_LIST_ROWS = 256, MOST_OPEN_COLUMNS = 2 };

typedef struct {
    carquet_reader_t *reader;
    const carquet_schema_node_t **leaves;
    const selection *selection;
    parquet_column *columns; /* those selected */
    int32_t group;
    uint64_t group_first, group_rows, next; /* rows */
    pool memory;
} parquet_file;

static uint64_t rows_of_group(const parquet_file *p, int32_t group)
{
    carquet_row_group_metadata_t facts;
    return carquet_reader_row_group_metadata(p->reader, group, &facts) == CARQUET_OK
               ? min_size((uint64_t)facts.num_rows, MAX_ROWS)
               : 0;
}

static dibit_status read_schema(column_file *f, parquet_file *p)
{
    const carquet_schema_t *schema = carquet_reader_schema(p->reader);
    const int32_t count = schema ? carquet_schema_num_columns(schema) : 0;
    int32_t found = 0;
    p->leaves = pool_take(&p->memory, (size_t)count + 1, sizeof(void *));
    ArrowSchemaInit(&f->schema);
    if (!p->leaves || ArrowSchemaSetTypeStruct(&f->schema, count)) return out_of_memory();
    dibit_status status = DIBIT_OK;
    for (int32_t i = 1; found < count && i < carquet_schema_num_elements(schema) && status == DIBIT_OK; i++) {
        const carquet_schema_node_t *node = carquet_schema_get_element(schema, i);
        if (!node || !carquet_schema_node_is_leaf(node)) continue;
        if (carquet_schema_node_physical_type(node) != carquet_schema_column_type(schema, found)) break;
        p->leaves[found] = node;
        status = parquet_column_schema(schema, found, node, f->schema.children[found]);
        found++;
    }
    return status == DIBIT_OK && found < count ? fail("the Parquet file's schema is damaged") : status;
}

static dibit_status open_parquet(column_file *f)
{
    parquet_file *p = f->state = calloc(1, sizeof *p);
    if (!p) return out_of_memory();
    carquet_reader_options_t options;
    carquet_reader_options_init(&options);
    options.verify_checksums = true;
    options.num_threads = 1;
    carquet_error_t error = CARQUET_ERROR_INIT;
    p->reader = carquet_reader_open(f->file->path, &options, &error);
    if (!p->reader) return fail("this is not a whole Parquet file: %s", error.message);
    for (int32_t group = 0; group < carquet_reader_num_row_groups(p->reader) && f->rows <= MAX_ROWS; group++)
        f->rows += rows_of_group(p, group);
    if (f->rows != (uint64_t)carquet_reader_num_rows(p->reader))
        return fail("the Parquet file's row groups do not add up to its rows");
    return read_schema(f, p);
}

static dibit_status start_parquet(column_file *f, const selection *s)
{
    parquet_file *p = f->state;
    p->columns = pool_take(&p->memory, s->count, sizeof *p->columns);
    if (!p->columns) return out_of_memory();
    p->selection = s;
    p->group = -1;
    p->next = s->first;
    for (size_t i = 0; i < s->count; i++) {
        const int32_t index = (int32_t)s->columns[i];
        p->columns[i] = (parquet_column){
            .index = index,
            .leaf = p->leaves[index],
            .schema = f->schema.children[index],
            .defined = carquet_schema_max_def_level(carquet_reader_schema(p->reader), index)};
    }
    return DIBIT_OK;
}

/* An open column holds a page and a dictionary, of a megabyte or so each. So a table of many columns is read
 * one column at a time, in batches as large as the memory allows. */
static size_t batch_rows(const column_file *f, const parquet_file *p)
{
    const size_t count = p->selection->count;
    if (count > MOST_OPEN_COLUMNS) return clamp_size(f->memory / (4 * sizeof(double) * count), 1, 1 << 20);
    if (!p->columns[0].schema->n_children) return BATCH_VALUES;
    carquet_column_chunk_metadata_t facts = {0};
    if (carquet_reader_column_chunk_metadata(p->reader, p->group, p->columns[0].index, &facts) != CARQUET_OK)
        return 1;
    return clamp_size(BATCH_VALUES / ((uint64_t)facts.num_values / p->group_rows + 1), 1, MOST_LIST_ROWS);
}

static dibit_status next_parquet(column_file *f, struct ArrowArray *batch)
{
    parquet_file *p = f->state;
    const selection *s = p->selection;
    const bool is_new_group = p->next >= p->group_first + p->group_rows;
    while (p->next >= p->group_first + p->group_rows) {
        if (++p->group >= carquet_reader_num_row_groups(p->reader)) return fail("the file has changed");
        p->group_first += p->group_rows;
        p->group_rows = rows_of_group(p, p->group);
    }
    const size_t rows =
        min_size(batch_rows(f, p), min_size(s->end, p->group_first + p->group_rows) - p->next);
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < s->count && status == DIBIT_OK; i++) {
        parquet_column *c = &p->columns[i];
        if (is_new_group || !c->reader)
            status = parquet_column_open(c, p->reader, p->group, p->group_rows, p->next - p->group_first);
        if (status == DIBIT_OK) status = parquet_column_read(c, rows, batch->children[i]);
        if (s->count > MOST_OPEN_COLUMNS) parquet_column_close(c);
    }
    batch->length = (int64_t)rows;
    p->next += rows;
    return status == DIBIT_OK ? status : fail("row group %d: %s", p->group, dibit_error_message());
}

static void close_parquet(column_file *f)
{
    parquet_file *p = f->state;
    if (!p) return;
    for (size_t i = 0; p->selection && i < p->selection->count; i++) parquet_column_close(&p->columns[i]);
    if (p->reader) carquet_reader_close(p->reader);
    pool_free(&p->memory);
    free(p);
}

const column_format parquet_format = {open_parquet, start_parquet, next_parquet, close_parquet};
