#include "search/exact_row.h"

#include <string.h>

#include "kernels/kernels.h"

row_shape exact_shape(row_shape stored)
{
    if (stored.type != DIBIT_UINT8 && stored.type != DIBIT_INT8 && stored.type != DIBIT_SPARSE)
        stored.type = DIBIT_FLOAT32;
    return stored;
}

row_shape exact_query_shape(row_shape members, row_shape given)
{
    if (members.type != given.type && members.type != DIBIT_SPARSE) members.type = DIBIT_FLOAT32;
    return members;
}

/* The dot product, or with `differences` the squared distance. */
static double merge_sparse(const exact_row *first, const exact_row *second, bool differences)
{
    size_t a_count, b_count, i = 0, j = 0;
    const dibit_entry *a = exact_entries(first, &a_count), *b = exact_entries(second, &b_count);
    double sum = 0;
    while (i < a_count && j < b_count) {
        bool take_a = a[i].index <= b[j].index, take_b = b[j].index <= a[i].index;
        double x = a[i].value * (float)take_a, y = b[j].value * (float)take_b;
        sum += differences ? (x - y) * (x - y) : x * y;
        i += take_a;
        j += take_b;
    }
    for (; differences && i < a_count; i++) sum += (double)a[i].value * a[i].value;
    for (; differences && j < b_count; j++) sum += (double)b[j].value * b[j].value;
    return sum;
}

static double dot_of(row_shape shape, const exact_row *a, const exact_row *b)
{
    const dense_kernels *dense = kernels()->dense;
    switch (shape.type) {
    case DIBIT_UINT8:
        return (double)dense->dot_unsigned((const uint8_t *)(a + 1), (const uint8_t *)(b + 1),
                                           shape.dimension);
    case DIBIT_INT8:
        return (double)dense->dot_signed((const int8_t *)(a + 1), (const int8_t *)(b + 1), shape.dimension);
    case DIBIT_SPARSE: return merge_sparse(a, b, false);
    default: return dense->dot((const float *)(a + 1), (const float *)(b + 1), shape.dimension);
    }
}

double exact_squared_length(row_shape shape, const exact_row *row)
{
    return dot_of(shape, row, row);
}

const exact_row *exact_row_append(buffer *out, const row_block *rows, size_t row, uint64_t id)
{
    size_t size;
    const void *values = rows_at(rows, row, &size);
    size_t total = exact_row_bytes(rows->shape, size);
    exact_row *made = buffer_extend(out, total);
    if (!made) return NULL;
    uint64_t *words = (uint64_t *)(made + 1);
    memset((char *)made + total - sizeof *words, 0, sizeof *words);
    if (rows->shape.type == DIBIT_SPARSE) *words++ = size / sizeof(dibit_entry);
    if (size) memcpy(words, values, size);
    made->id = id;
    made->squared_length = exact_squared_length(rows->shape, made);
    return made;
}

/* Half the squared distance of the unit rows, which keeps its digits however near they are. */
static double unit_distance(const exact_row *first, const float *a, const exact_row *second, const float *b,
                            size_t count)
{
    enum { SUMS = 8 };
    const double a_scale = 1 / sqrt(first->squared_length), b_scale = 1 / sqrt(second->squared_length);
    double sums[SUMS] = {0}, sum = 0;
    size_t d = 0;
    for (; d + SUMS <= count; d += SUMS) {
        for (size_t i = 0; i < SUMS; i++) {
            const double apart = a[d + i] * a_scale - b[d + i] * b_scale;
            sums[i] += apart * apart;
        }
    }
    for (; d < count; d++) sum += (a[d] * a_scale - b[d] * b_scale) * (a[d] * a_scale - b[d] * b_scale);
    for (size_t i = 0; i < SUMS; i++) sum += sums[i];
    return sum / 2;
}

static float key_of_dot(dibit_metric metric, const exact_row *query, const exact_row *member, double dot)
{
    if (metric == DIBIT_L2) return (float)sqrt(query->squared_length + member->squared_length - 2 * dot);
    if (metric == DIBIT_INNER_PRODUCT) return (float)-dot;
    const double cosine = dot / sqrt(query->squared_length * member->squared_length);
    return cosine > 1 - NEAR_COSINE ? cosine_key(1 - cosine) : cosine < -1 ? 1 : (float)-cosine;
}

enum { SHARED_SLOT = UINT16_MAX };

void scatter_query(scattered_row *s, const exact_row *query)
{
    size_t count = 0;
    const dibit_entry *entries = s->row ? exact_entries(s->row, &count) : NULL;
    for (size_t i = 0; i < count; i++) s->places[entries[i].index % SCATTER_SLOTS] = 0;
    entries = exact_entries(s->row = query, &count);
    for (size_t i = 0; i < count; i++) {
        uint16_t *place = &s->places[entries[i].index % SCATTER_SLOTS];
        *place = *place || i + 1 >= SHARED_SLOT ? SHARED_SLOT : (uint16_t)(i + 1);
    }
}

static const dibit_entry *entry_reaching(const dibit_entry *entries, size_t count, uint32_t index)
{
    for (size_t half; (half = count / 2); count -= half) entries += entries[half].index <= index ? half : 0;
    return entries;
}

float scattered_key(dibit_metric metric, const scattered_row *s, const exact_row *member)
{
    size_t own_count, count;
    const dibit_entry *own = exact_entries(s->row, &own_count), *entries = exact_entries(member, &count);
    double dot = 0;
    for (size_t i = 0; i < count && own_count; i++) {
        const size_t place = s->places[entries[i].index % SCATTER_SLOTS];
        const dibit_entry *met = place == SHARED_SLOT ? entry_reaching(own, own_count, entries[i].index)
                                                      : own + place - (place > 0);
        dot += (double)(met->value * (float)(met->index == entries[i].index)) * entries[i].value;
    }
    return key_of_dot(metric, s->row, member, dot);
}

float exact_key(const exact_scoring *scoring, const exact_row *query, const exact_row *member, float limit,
                float *spare)
{
    const row_shape shape = scoring->queries;
    const float *a = (const float *)(query + 1), *b = (const float *)(member + 1);
    double dot;
    if (shape.type == DIBIT_FLOAT32) {
        const dense_kernels *dense = kernels()->dense;
        if (scoring->members.type != DIBIT_FLOAT32) {
            values_to_floats(scoring->members.type, b, shape.dimension, spare);
            b = spare;
        }
        if (scoring->metric == DIBIT_L2) return sqrtf(dense->squared_distance(a, b, shape.dimension));
        dot = dense->dot(a, b, shape.dimension);
    } else if (shape.type == DIBIT_SPARSE && scoring->metric == DIBIT_L2) {
        return (float)sqrt(merge_sparse(query, member, true));
    } else {
        dot = dot_of(shape, query, member);
    }
    const float key = key_of_dot(scoring->metric, query, member, dot);
    if (scoring->metric != DIBIT_COSINE || shape.type != DIBIT_FLOAT32 || !is_near_cosine(key)) return key;
    if (cosine_distance(key) > cosine_distance(limit) + sum_rounding(shape.dimension)) return INFINITY;
    return cosine_key(unit_distance(query, a, member, b, shape.dimension));
}
