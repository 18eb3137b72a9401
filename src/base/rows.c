#include "base/rows.h"

#include <string.h>

static const struct {
    const char *name;
    size_t size;
} types[] = {
    [DIBIT_FLOAT32] = {"float32", 4}, [DIBIT_FLOAT16] = {"float16", 2}, [DIBIT_FLOAT64] = {"float64", 8},
    [DIBIT_UINT8] = {"uint8", 1},     [DIBIT_INT8] = {"int8", 1},       [DIBIT_UINT16] = {"uint16", 2},
    [DIBIT_INT16] = {"int16", 2},     [DIBIT_UINT32] = {"uint32", 4},   [DIBIT_INT32] = {"int32", 4},
    [DIBIT_UINT64] = {"uint64", 8},   [DIBIT_INT64] = {"int64", 8},     [DIBIT_SPARSE] = {"sparse", 8},
    [DIBIT_TEXT] = {"text", 1},
};

size_t type_size(dibit_type type)
{
    return types[type].size;
}

const char *type_name(dibit_type type)
{
    return types[type].name;
}

static float half_to_float(uint16_t half)
{
    /* Placed in a float's fields, a half is 2^112 too small, subnormals included. */
    uint32_t bits = (uint32_t)(half & 0x7fff) << 13;
    float value;
    memcpy(&value, &bits, sizeof value);
    if ((half & 0x7c00) == 0x7c00) value = half & 0x3ff ? NAN : INFINITY;
    return half & 0x8000 ? value * -0x1p112F : value * 0x1p112F;
}

static float value_at(dibit_type type, const void *values, size_t i)
{
    switch (type) {
    case DIBIT_FLOAT16: return half_to_float(((const uint16_t *)values)[i]);
    case DIBIT_FLOAT64: return (float)((const double *)values)[i];
    case DIBIT_UINT16: return ((const uint16_t *)values)[i];
    case DIBIT_INT16: return ((const int16_t *)values)[i];
    case DIBIT_UINT32: return (float)((const uint32_t *)values)[i];
    case DIBIT_INT32: return (float)((const int32_t *)values)[i];
    case DIBIT_UINT64: return (float)((const uint64_t *)values)[i];
    default: return (float)((const int64_t *)values)[i];
    }
}

void values_to_floats(dibit_type type, const void *values, size_t count, float *restrict out)
{
    if (type == DIBIT_FLOAT32) {
        memcpy(out, values, count * sizeof *out);
    } else if (type == DIBIT_UINT8) {
        for (size_t i = 0; i < count; i++) out[i] = ((const uint8_t *)values)[i];
    } else if (type == DIBIT_INT8) {
        for (size_t i = 0; i < count; i++) out[i] = ((const int8_t *)values)[i];
    } else {
        for (size_t i = 0; i < count; i++) out[i] = value_at(type, values, i);
    }
}

long double whole_value(dibit_type type, const void *values, size_t index)
{
    float narrow;
    switch (type) {
    case DIBIT_FLOAT64: return ((const double *)values)[index];
    case DIBIT_UINT32: return ((const uint32_t *)values)[index];
    case DIBIT_INT32: return ((const int32_t *)values)[index];
    case DIBIT_UINT64: return ((const uint64_t *)values)[index];
    case DIBIT_INT64: return ((const int64_t *)values)[index];
    default:
        values_to_floats(type, (const char *)values + index * type_size(type), 1, &narrow);
        return narrow;
    }
}

void values_less_offset(dibit_type type, const void *values, size_t count, const double *offset, float *out)
{
    for (size_t i = 0; i < count && type == DIBIT_FLOAT64; i++)
        out[i] = (float)(((const double *)values)[i] - offset[i]);
    for (size_t i = 0; i < count && type != DIBIT_FLOAT64; i++)
        out[i] = (float)(whole_value(type, values, i) - offset[i]);
}

const void *rows_at(const row_block *rows, size_t row, size_t *size)
{
    size_t width = shape_width(rows->shape), start = row * width;
    if (!width) {
        const uint64_t *ends = (const uint64_t *)rows->ends.data;
        start = row ? ends[row - 1] : 0;
        width = ends[row] - start;
    }
    if (size) *size = width;
    return rows->data.data + start;
}

static void end_row(row_block *rows)
{
    uint64_t end = rows->data.size;
    if (!shape_width(rows->shape)) buffer_append(&rows->ends, &end, sizeof end);
    rows->count++;
}

void rows_append(row_block *rows, const void *row, size_t size)
{
    buffer_append(&rows->data, row, size);
    end_row(rows);
}

void *rows_extend(row_block *rows, size_t count)
{
    rows->count += count;
    return buffer_extend(&rows->data, times(count, shape_width(rows->shape)));
}

static void append_as_sparse(row_block *rows, row_shape shape, const uint8_t *row)
{
    buffer_extend(&rows->data, 0);
    for (uint32_t i = 0; i < shape.dimension; i++) {
        dibit_entry entry = {.index = i};
        values_to_floats(shape.type, row + i * type_size(shape.type), 1, &entry.value);
        if (entry.value != 0) buffer_append(&rows->data, &entry, sizeof entry);
    }
    end_row(rows);
}

static void append_as_floats(row_block *rows, dibit_type type, const void *row, size_t size)
{
    float *out = rows_extend(rows, 1);
    if (!out) return;
    if (type != DIBIT_SPARSE) {
        values_to_floats(type, row, rows->shape.dimension, out);
        return;
    }
    const dibit_entry *entries = row;
    memset(out, 0, shape_width(rows->shape));
    for (size_t i = 0; i < size / sizeof *entries; i++) out[entries[i].index] = entries[i].value;
}

static void append_as_doubles(row_block *rows, dibit_type type, const void *row, size_t size)
{
    double *out = rows_extend(rows, 1);
    const dibit_entry *entries = row;
    for (size_t i = 0; out && i < rows->shape.dimension; i++)
        out[i] = type == DIBIT_SPARSE ? 0 : (double)whole_value(type, row, i);
    for (size_t i = 0; out && type == DIBIT_SPARSE && i < size / sizeof *entries; i++)
        out[entries[i].index] = entries[i].value;
}

void rows_append_from(row_block *rows, const row_block *from, size_t first, size_t count)
{
    size_t width = shape_width(rows->shape);
    if (count && width && rows->shape.type == from->shape.type) {
        buffer_append(&rows->data, rows_at(from, first, NULL), count * width);
        rows->count += count;
        return;
    }
    for (size_t i = first; i < first + count; i++) {
        size_t size;
        const void *row = rows_at(from, i, &size);
        if (rows->shape.type == from->shape.type)
            rows_append(rows, row, size);
        else if (rows->shape.type == DIBIT_SPARSE)
            append_as_sparse(rows, from->shape, row);
        else if (rows->shape.type == DIBIT_FLOAT64)
            append_as_doubles(rows, from->shape.type, row, size);
        else
            append_as_floats(rows, from->shape.type, row, size);
    }
}

const row_block *rows_as(const row_block *rows, row_shape shape, row_block *spare)
{
    if (rows->shape.type == shape.type) return rows;
    rows_reset(spare, shape);
    rows_append_from(spare, rows, 0, rows->count);
    return rows_status(spare) == DIBIT_OK ? spare : NULL;
}

dibit_status rows_status(const row_block *rows)
{
    return rows->ends.failed ? out_of_memory() : buffer_status(&rows->data);
}

void rows_reset(row_block *rows, row_shape shape)
{
    rows->shape = shape;
    rows->count = rows->data.size = rows->ends.size = 0;
}

void rows_free(row_block *rows)
{
    buffer_free(&rows->data);
    buffer_free(&rows->ends);
    rows->count = 0;
}
