/* Parquet stores a column as its values that are not null, and two levels for each place: the repetition
 * level is 0 where a row starts, and the definition level is the highest where there is a value. */
#include "formats/read/arrow/parquet_column.h"

enum { LIST_STEP = 1 << 14, PLAIN_STEP = 1 << 10, MOST_VALUES = 1 << 26 };

static bool is_list(const parquet_column *c)
{
    return c->schema->n_children > 0;
}

static size_t stored_size(const parquet_column *c)
{
    const carquet_physical_type_t type = carquet_schema_node_physical_type(c->leaf);
    return type == CARQUET_PHYSICAL_BYTE_ARRAY             ? sizeof(carquet_byte_array_t)
           : type == CARQUET_PHYSICAL_FIXED_LEN_BYTE_ARRAY ? sizeof(uint16_t)
                                                           : (size_t)carquet_physical_type_size(type);
}

static dibit_status fail_in(const parquet_column *c, const char *cause)
{
    return fail("the column %.*s cannot be read: %s",
                SHOWN(((span){c->schema->name, strchr(c->schema->name, 0)})), cause);
}

/* Decodes more once all is used. `count` is 0 at the end of the group. */
static dibit_status refill(parquet_column *c)
{
    if (c->next < c->count) return DIBIT_OK;
    const size_t step = is_list(c) ? LIST_STEP : PLAIN_STEP;
    int16_t *definitions = buffer_resize(&c->definitions, step * sizeof(int16_t)),
            *repetitions = buffer_resize(&c->repetitions, step * sizeof(int16_t));
    if (!definitions || !repetitions || !buffer_resize(&c->values, step * stored_size(c)))
        return out_of_memory();
    carquet_error_t error = CARQUET_ERROR_INIT;
    const int64_t count = carquet_column_read_batch_ex(c->reader, c->values.data, (int64_t)step, definitions,
                                                       repetitions, &error);
    if (count < 0 || error.code != CARQUET_OK) return fail_in(c, error.message);
    if (!c->defined) memset(definitions, 0, step * sizeof *definitions);
    if (!is_list(c)) memset(repetitions, 0, step * sizeof *repetitions);
    c->count = (size_t)count;
    c->next = c->next_value = 0;
    return DIBIT_OK;
}

/* Narrow integers are stored as int32. */
static int append_values(const parquet_column *c, const uint8_t *values, size_t count, struct ArrowArray *out)
{
    dibit_type type;
    int error = 0;
    if (kind_of_column(c->schema, &type) == COLUMN_TEXT) {
        for (const carquet_byte_array_t *text = (const void *)values; count-- && !error; text++)
            error =
                text->length < 0 ||
                ArrowArrayAppendString(out, (struct ArrowStringView){(const char *)text->data, text->length});
        return error;
    }
    const size_t size = type_size(type), stored = stored_size(c);
    struct ArrowBuffer *data = ArrowArrayBuffer(out, 1);
    struct ArrowBitmap *validity = ArrowArrayValidityBitmap(out);
    if (size == stored) error = ArrowBufferAppend(data, values, (int64_t)(count * size));
    for (size_t i = 0; size != stored && i < count && !error; i++)
        error = ArrowBufferAppend(data, values + i * stored, (int64_t)size);
    if (!error && validity->buffer.data) error = ArrowBitmapAppend(validity, 1, (int64_t)count);
    out->length += (int64_t)count;
    return error;
}

/* Takes the next `count` places. Their values go to `out`, unless that is NULL. */
static dibit_status take_places(parquet_column *c, size_t count, struct ArrowArray *out)
{
    const int16_t *definitions = (const int16_t *)c->definitions.data;
    const bool is_optional = carquet_schema_node_repetition(c->leaf) == CARQUET_REPETITION_OPTIONAL;
    int error = 0;
    for (const size_t end = c->next + count; c->next < end && !error;) {
        size_t run = c->next;
        while (run < end && definitions[run] == c->defined) run++;
        if (out && run > c->next)
            error = append_values(c, c->values.data + c->next_value * stored_size(c), run - c->next, out);
        c->next_value += run - c->next;
        c->next = min_size(run + 1, end);
        /* In a list, a lower level than a null's stands for a list that is empty or null. */
        if (out && !error && run < end &&
            (!is_list(c) || (is_optional && definitions[run] == c->defined - 1)))
            error = ArrowArrayAppendNull(out, 1);
    }
    if (out && out->length > MOST_VALUES) return fail_in(c, "its lists are too long");
    return error ? out_of_memory() : DIBIT_OK;
}

static dibit_status take_list(parquet_column *c, struct ArrowArray *values)
{
    dibit_status status = refill(c);
    if (status == DIBIT_OK && (!c->count || ((const int16_t *)c->repetitions.data)[c->next]))
        return fail_in(c, "it does not have the rows that the file's footer promises");
    for (size_t end = c->next + 1; status == DIBIT_OK && c->count; end = 0) {
        const int16_t *repetitions = (const int16_t *)c->repetitions.data;
        while (end < c->count && repetitions[end]) end++;
        status = take_places(c, end - c->next, values);
        if (end < c->count) break;
        if (status == DIBIT_OK) status = refill(c);
    }
    return status;
}

static dibit_status take_rows(parquet_column *c, uint64_t rows, struct ArrowArray *out)
{
    dibit_status status = DIBIT_OK;
    for (; is_list(c) && rows && status == DIBIT_OK; rows--) {
        status = take_list(c, out ? out->children[0] : NULL);
        if (status == DIBIT_OK && out && ArrowArrayFinishElement(out)) status = out_of_memory();
    }
    while (rows && status == DIBIT_OK && (status = refill(c)) == DIBIT_OK) {
        const size_t count = min_size(rows, c->count - c->next);
        status = count ? take_places(c, count, out)
                       : fail_in(c, "it does not have the rows that the file's footer promises");
        rows -= count;
    }
    return status;
}

static dibit_status open_group(parquet_column *c, carquet_reader_t *file, int32_t group)
{
    carquet_error_t error = CARQUET_ERROR_INIT;
    parquet_column_close(c);
    c->reader = carquet_reader_get_column(file, group, c->index, &error);
    return c->reader ? DIBIT_OK : fail_in(c, error.message);
}

/* Whether the places just decoded start with a row of `length`. */
static bool starts_with_row(const parquet_column *c, uint64_t length)
{
    const int16_t *repetitions = (const int16_t *)c->repetitions.data;
    size_t end = 1;
    while (end < c->count && repetitions[end]) end++;
    return c->count && !repetitions[0] && end == length &&
           (end < c->count || !carquet_column_has_next(c->reader) || length == 1);
}

dibit_status parquet_column_open(parquet_column *c, carquet_reader_t *file, int32_t group, uint64_t rows,
                                 uint64_t row)
{
    dibit_status status = open_group(c, file, group);
    if (status != DIBIT_OK || !row) return status;
    /* Where each row takes as many places, whole pages are passed without being decoded. Null lists take one,
     * and so bring the mean below a row's length. Other lengths are an error, which their reader reports. */
    const uint64_t places = (uint64_t)carquet_column_remaining(c->reader);
    if (places % rows == 0) {
        const int64_t wanted = (int64_t)(places / rows * row);
        if (carquet_column_skip(c->reader, wanted) == wanted && refill(c) == DIBIT_OK &&
            starts_with_row(c, places / rows))
            return DIBIT_OK;
        status = open_group(c, file, group);
    }
    return status == DIBIT_OK ? take_rows(c, row, NULL) : status;
}

dibit_status parquet_column_read(parquet_column *c, size_t rows, struct ArrowArray *out)
{
    if (ArrowArrayInitFromSchema(out, c->schema, NULL) || ArrowArrayStartAppending(out))
        return out_of_memory();
    dibit_status status = take_rows(c, rows, out);
    return status == DIBIT_OK && ArrowArrayFinishBuildingDefault(out, NULL) ? out_of_memory() : status;
}

void parquet_column_close(parquet_column *c)
{
    if (c->reader) carquet_column_reader_free(c->reader);
    c->reader = NULL;
    c->count = c->next = c->next_value = 0;
    buffer_free(&c->definitions);
    buffer_free(&c->repetitions);
    buffer_free(&c->values);
}
