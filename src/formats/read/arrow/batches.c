/* From a stream of Arrow's struct arrays to rows and names. */
#include <inttypes.h>
#include <stdio.h>

#include "formats/read/arrow/columns.h"

dibit_status next_batch(batches *b)
{
    struct ArrowError error = {""};
    if (b->batch.release) b->batch.release(&b->batch);
    if (!b->schema.release) {
        if (ArrowArrayStreamGetSchema(b->source, &b->schema, &error) ||
            ArrowArrayViewInitFromSchema(&b->view, &b->schema, &error))
            return fail("%s", error.message);
    }
    if (ArrowArrayStreamGetNext(b->source, &b->batch, &error) ||
        (b->batch.release && ArrowArrayViewSetArray(&b->view, &b->batch, &error)))
        return fail("%s", error.message);
    return DIBIT_OK;
}

void close_batches(batches *b)
{
    ArrowArrayViewReset(&b->view);
    if (b->batch.release) b->batch.release(&b->batch);
    if (b->schema.release) b->schema.release(&b->schema);
}

/* Where element `i` of a list or string column lies. A null has no values. */
static dibit_status find_values(const struct ArrowArrayView *column, int64_t i, int64_t *first, size_t *count)
{
    int64_t end, place = column->offset + i;
    *first = 0;
    *count = 0;
    if (ArrowArrayViewIsNull(column, i)) return DIBIT_OK;
    if (column->storage_type == NANOARROW_TYPE_FIXED_SIZE_LIST) {
        *first = place * column->layout.child_size_elements;
        end = *first + column->layout.child_size_elements;
    } else {
        const union ArrowBufferViewData offsets = column->buffer_views[1].data;
        const bool is_large = column->layout.element_size_bits[1] == 64;
        *first = is_large ? offsets.as_int64[place] : offsets.as_int32[place];
        end = is_large ? offsets.as_int64[place + 1] : offsets.as_int32[place + 1];
    }
    if (*first < 0 || end < *first ||
        end > (column->n_children ? column->children[0]->length : column->buffer_views[2].size_bytes))
        return fail("the file is damaged: a column's offsets lead outside its values");
    *count = (size_t)(end - *first);
    return DIBIT_OK;
}

static dibit_status put_nulls(dibit_type type, size_t count, uint8_t *out)
{
    const uint16_t half = 0x7e00;
    const float single = NAN;
    const double wide = NAN;
    if (type > DIBIT_FLOAT64)
        return fail("the vector is null or has a null; --skip-invalid goes on past such rows");
    const void *null = type == DIBIT_FLOAT16   ? (const void *)&half
                       : type == DIBIT_FLOAT32 ? (const void *)&single
                                               : &wide;
    for (size_t i = 0; i < count; i++) memcpy(out + i * type_size(type), null, type_size(type));
    return DIBIT_OK;
}

/* The values have the type `from`, which is `to` unless that is float32 or float64. */
static dibit_status put_values(const struct ArrowArrayView *values, dibit_type from, int64_t first,
                               size_t count, dibit_type to, uint8_t *out)
{
    const size_t size = type_size(to);
    if (from == to && values->storage_type != NANOARROW_TYPE_BOOL) {
        memcpy(out, values->buffer_views[1].data.as_uint8 + (size_t)(values->offset + first) * size,
               count * size);
    } else {
        for (size_t i = 0; i < count; i++) {
            const double value = ArrowArrayViewGetDoubleUnsafe(values, first + (int64_t)i);
            if (to == DIBIT_FLOAT64)
                ((double *)out)[i] = value;
            else if (to == DIBIT_FLOAT32)
                ((float *)out)[i] = (float)value;
            else
                out[i] = value != 0;
        }
    }
    for (size_t i = 0; values->null_count && i < count; i++)
        if (ArrowArrayViewIsNull(values, first + (int64_t)i) && put_nulls(to, 1, out + i * size) != DIBIT_OK)
            return DIBIT_FAILED;
    return DIBIT_OK;
}

/* `types` has that of each column's numbers. */
static dibit_status put_vector(const batches *b, const dibit_type *types, int64_t row, const description *d,
                               uint8_t *out)
{
    const row_shape shape = d->shape;
    dibit_status status = DIBIT_OK;
    if (d->columns.vector_column == NO_COLUMN) {
        for (size_t i = 0; i < shape.dimension && status == DIBIT_OK; i++)
            status = put_values(b->view.children[i], types[i], row, 1, shape.type,
                                out + i * type_size(shape.type));
        return status;
    }
    int64_t first;
    size_t count;
    status = find_values(b->view.children[0], row, &first, &count);
    if (status != DIBIT_OK || !count)
        return status == DIBIT_OK ? put_nulls(shape.type, shape.dimension, out) : status;
    if (count != shape.dimension)
        return fail("the first row has %" PRIu64 " values, and this has %zu", shape.dimension, count);
    return put_values(b->view.children[0]->children[0], types[0], first, count, shape.type, out);
}

static dibit_status put_name(const struct ArrowArrayView *column, dibit_type type, int64_t row,
                             row_block *names)
{
    char digits[24] = "";
    int64_t first = 0;
    size_t count = 0;
    if (type == DIBIT_TEXT && find_values(column, row, &first, &count) != DIBIT_OK) return DIBIT_FAILED;
    const char *text = count ? column->buffer_views[2].data.as_char + first : digits;
    if (type != DIBIT_TEXT && !ArrowArrayViewIsNull(column, row))
        count = (size_t)(type == DIBIT_UINT64 ? snprintf(digits, sizeof digits, "%" PRIu64,
                                                         ArrowArrayViewGetUIntUnsafe(column, row))
                                              : snprintf(digits, sizeof digits, "%" PRId64,
                                                         ArrowArrayViewGetIntUnsafe(column, row)));
    return append_name(names, (span){text, text + count});
}

static dibit_status take_batch(const batches *b, dibit_type *types, file_share *share)
{
    const description *d = share->description;
    const int64_t last = b->view.n_children - 1;
    row_block *rows = &share->out->rows;
    for (int64_t i = 0; i <= last; i++) kind_of_column(b->schema.children[i], &types[i]);
    dibit_status status = DIBIT_OK;
    for (int64_t row = b->view.offset; row < b->view.offset + b->view.length && status == DIBIT_OK; row++) {
        uint8_t *values = rows_extend(rows, 1);
        if (!values) return out_of_memory();
        status = put_vector(b, types, row, d, values);
        if (status == DIBIT_OK && d->has_names)
            status = put_name(b->view.children[last], types[last], row, &share->out->names);
        share->is_row_flaw = status != DIBIT_OK;
        rows->count -= share->is_row_flaw;
        rows->data.size = rows->count * shape_width(rows->shape);
        if (status == DIBIT_OK) status = share_pass_on(share);
    }
    return status;
}

dibit_status take_stream(struct ArrowArrayStream *source, file_share *share)
{
    batches b = {.source = source};
    pool memory = {0};
    dibit_type *types = pool_take(&memory, share->description->shape.dimension + 1, sizeof *types);
    dibit_status status = types ? next_batch(&b) : out_of_memory();
    while (status == DIBIT_OK && b.batch.release) {
        status = take_batch(&b, types, share);
        if (status == DIBIT_OK) status = next_batch(&b);
    }
    close_batches(&b);
    pool_free(&memory);
    return status;
}

dibit_status measure_stream(struct ArrowArrayStream *source, uint64_t *dimension)
{
    batches b = {.source = source};
    size_t count = 0;
    dibit_status status = DIBIT_OK;
    while (status == DIBIT_OK && !count && (status = next_batch(&b)) == DIBIT_OK && b.batch.release)
        for (int64_t row = 0; row < b.view.length && !count && status == DIBIT_OK; row++)
            status = find_values(b.view.children[0], b.view.offset + row, &(int64_t){0}, &count);
    close_batches(&b);
    *dimension = count;
    return status;
}
