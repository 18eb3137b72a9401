/* Results in Parquet: the columns query, neighbor and, if there is one, score. */
#include "formats/read/arrow/columns.h"
#include "formats/read/results/results.h"

static uint32_t column_called(const struct ArrowSchema *schema, const char *name)
{
    for (uint32_t i = 0; i < schema->n_children; i++)
        if (strcmp(schema->children[i]->name, name) == 0) return i;
    return NO_COLUMN;
}

static dibit_status select_columns(result_file *f, const struct ArrowSchema *schema, uint32_t columns[3],
                                   size_t *count)
{
    static const char *const names[] = {"query", "neighbor", "score"};
    if (column_called(schema, "group") != NO_COLUMN && column_called(schema, "keep") != NO_COLUMN)
        return fail("these are duplicate groups, not neighbours; compare the outputs of join or query");
    f->estimates = column_called(schema, "stderr") != NO_COLUMN;
    for (*count = 0; *count < 3; ++*count) {
        dibit_type type;
        columns[*count] = column_called(schema, names[*count]);
        if (columns[*count] == NO_COLUMN) break;
        const column_kind kind = kind_of_column(schema->children[columns[*count]], &type);
        if (*count == 2 ? kind != COLUMN_NUMBERS
                        : kind == COLUMN_LISTS || kind == COLUMN_OTHER || type <= DIBIT_FLOAT64)
            break;
    }
    return *count >= 2 ? DIBIT_OK : fail("expected the columns query and neighbor, of integers or strings");
}

/* Returns false for a null or a negative id, which pad a list. */
static bool read_key(result_file *f, const struct ArrowArrayView *column, int64_t row, buffer *name,
                     uint64_t *key)
{
    if (ArrowArrayViewIsNull(column, row)) return false;
    if (column->storage_type != NANOARROW_TYPE_STRING) {
        *key = (uint64_t)ArrowArrayViewGetIntUnsafe(column, row);
        return *key <= INT64_MAX;
    }
    const struct ArrowStringView text = ArrowArrayViewGetStringUnsafe(column, row);
    name->size = 0;
    buffer_append(name, text.data, (size_t)text.size_bytes);
    buffer_append(name, "", 1);
    if (!name->failed) *key = results_key(f, (char *)name->data);
    return !name->failed;
}

static dibit_status read_entries(result_file *f, struct ArrowArrayStream *source)
{
    batches b = {.source = source};
    buffer name = {0};
    dibit_status status;
    while ((status = next_batch(&b)) == DIBIT_OK && b.batch.release) {
        struct ArrowArrayView **columns = b.view.children;
        for (int64_t row = 0; row < b.view.length; row++) {
            uint64_t query, id;
            const bool is_scored = b.view.n_children > 2 && !ArrowArrayViewIsNull(columns[2], row);
            if (read_key(f, columns[0], row, &name, &query) && read_key(f, columns[1], row, &name, &id))
                f->on_entry(f->context, query, id,
                            is_scored ? (float)ArrowArrayViewGetDoubleUnsafe(columns[2], row) : NAN);
        }
    }
    if (status == DIBIT_OK) status = buffer_status(&name);
    buffer_free(&name);
    close_batches(&b);
    return status;
}

dibit_status results_read_parquet(result_file *f)
{
    column_file file = {.file = f->input, .memory = 64 * MIB};
    struct ArrowArrayStream source = {0};
    uint32_t columns[3];
    dibit_status status = parquet_format.open(&file);
    selection s = {columns, .end = file.rows};
    if (status == DIBIT_OK) status = select_columns(f, &file.schema, columns, &s.count);
    if (status == DIBIT_OK) status = open_column_stream(&parquet_format, &file, &s, &source);
    if (status == DIBIT_OK) status = read_entries(f, &source);
    close_column_file(&parquet_format, &file, &source);
    return status == DIBIT_OK ? status : fail("%s: %s", f->path, dibit_error_message());
}
