#include "data/bits.h"

#include <inttypes.h>
#include <string.h>

static bool is_float(dibit_type type)
{
    return type <= DIBIT_FLOAT64;
}

static bool holds_booleans(const row_block *rows)
{
    const size_t count = rows->count * rows->shape.dimension;
    const bool bytes = type_size(rows->shape.type) == 1;
    for (size_t i = 0; i < count; i++) {
        if (bytes && rows->data.data[i] <= 1) continue;
        const long double value = whole_value(rows->shape.type, rows->data.data, i);
        if (value != 0 && value != 1) return false;
    }
    return true;
}

dibit_status count_bits_of(job *j, dibit_data *data, uint64_t *bits)
{
    const row_shape shape = data->shape;
    if (shape.type == DIBIT_SPARSE)
        return fail_usage("%s is sparse, and --metric hamming takes packed bytes or booleans", data->name);
    row_block rows = {0};
    dibit_status status = DIBIT_OK;
    bool packed = false;
    for (uint64_t next = 0; next < data->row_count && status == DIBIT_OK && !packed;) {
        const turn own = team_turn(j->team, next, data->row_count, rows_fitting(MIB, shape_width(shape), 0));
        next = own.next;
        status = agree(j->team, column_read(&data->vectors, own.first, own.end - own.first, &rows));
        packed = team_max(j->team, status == DIBIT_OK && !holds_booleans(&rows));
    }
    rows_free(&rows);
    *bits = shape.dimension * (!packed ? 1 : is_float(shape.type) ? 8 : 8 * type_size(shape.type));
    if (status == DIBIT_OK && *bits > MAX_DENSE_DIMENSION)
        return fail("%s has %" PRIu64 " bits in a row; the limit is 2^20", data->name, *bits);
    return status;
}

/* Returns false where the value is not `width` bits, signed or not. */
static bool read_word(dibit_type type, const void *values, size_t index, unsigned width, uint64_t *word)
{
    if (!is_float(type) && 8 * type_size(type) == width) {
        *word = 0;
        memcpy(word, (const char *)values + index * (width / 8), width / 8);
        return true;
    }
    const long double value = whole_value(type, values, index),
                      range = (long double)((uint64_t)1 << (width - 1));
    if (!(value >= (width > 1 ? -range : 0) && value < 2 * range) || (is_float(type) && width > 16))
        return false;
    *word = value < 0 ? (uint64_t)(int64_t)value : (uint64_t)value;
    return value == (value < 0 ? (long double)(int64_t)*word : (long double)*word);
}

dibit_status unpack_bits(const column *origin, uint64_t first, const row_block *rows, row_block *out)
{
    const size_t values = rows->shape.dimension;
    const unsigned width = (unsigned)(out->shape.dimension / values);
    if (!width || width > 64) return fail("the bits do not fit the rows' dimension");
    uint8_t *bits = rows_extend(out, rows->count);
    if (!bits) return out_of_memory();
    for (size_t i = 0; i < rows->count * values; i++) {
        uint64_t word = rows->data.data[i];
        if ((width == 1 && type_size(rows->shape.type) == 1 && word <= 1) ||
            read_word(rows->shape.type, rows->data.data, i, width, &word)) {
            for (unsigned bit = 0; bit < width; bit++) *bits++ = word >> bit & 1;
            continue;
        }
        char place[MESSAGE_BYTES / 2] = "the query";
        if (origin) column_place(origin, first + i / values, place, sizeof place);
        return fail("%s holds %Lg, but --metric hamming needs %s here", place,
                    whole_value(rows->shape.type, rows->data.data, i),
                    width == 1   ? "0 or 1"
                    : width == 8 ? "a byte"
                                 : "integers of the searched rows' type");
    }
    return DIBIT_OK;
}
