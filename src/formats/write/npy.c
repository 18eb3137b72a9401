/* NumPy structured arrays: [queries][top] for lists, one record an entry for pairs and groups. */
#include "formats/write/text.h"

/* A multiple of 64, as the format asks, with room for the longest description. */
enum { HEADER_BYTES = 192, PREAMBLE_BYTES = 10 };

static dibit_status header(const result_shape *shape, uint64_t entries, buffer *out)
{
    static const uint8_t preamble[PREAMBLE_BYTES] = {
        0x93, 'N', 'U', 'M', 'P', 'Y', 1, 0, HEADER_BYTES - PREAMBLE_BYTES};
    const size_t end = out->size + HEADER_BYTES;
    buffer_append(out, preamble, sizeof preamble);
    append_text(out, "{'descr': [");
    if (shape->kind == OUTPUT_GROUPS) {
        append_text(out, "('row', '<i8'), ('group', '<i8'), ('keep', '|b1')");
        if (shape->scored_groups) append_text(out, ", ('score', '<f4')");
    } else {
        if (shape->kind == OUTPUT_PAIRS) append_text(out, "('query', '<i8'), ");
        append_text(out, "('neighbor', '<i8'), ('score', '<f4')");
        if (shape->estimates) append_text(out, ", ('stderr', '<f4')");
    }
    append_text(out, "], 'fortran_order': False, 'shape': (");
    append_integer(out, shape->kind == OUTPUT_PAIRS ? entries : shape->query_count);
    append_text(out, ",");
    if (shape->kind == OUTPUT_LISTS) append_integer(out, shape->top);
    append_text(out, "), }");
    while (!out->failed && out->size + 1 < end) append_text(out, " ");
    append_text(out, "\n");
    return buffer_status(out);
}

static size_t record_bytes(const result_shape *shape)
{
    if (shape->kind == OUTPUT_GROUPS) return 2 * sizeof(int64_t) + 1 + shape->scored_groups * sizeof(float);
    return (shape->kind == OUTPUT_PAIRS ? 2 : 1) * sizeof(int64_t) +
           (shape->estimates ? 2 : 1) * sizeof(float);
}

static void append_list(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    const uint64_t query = results->first_query + list, first = results->starts[list];
    const uint64_t count = results->starts[list + 1] - first;
    const uint64_t records = shape->kind == OUTPUT_LISTS ? shape->top : count;
    uint8_t *at = buffer_extend(out, records * record_bytes(shape));
    for (uint64_t i = 0; at && i < records; i++) {
        const uint64_t id = i < count ? results->ids[first + i] : UINT64_MAX;
        if (shape->kind != OUTPUT_LISTS) at = mempcpy(at, &query, sizeof query);
        at = mempcpy(at, &id, sizeof id);
        if (shape->kind == OUTPUT_GROUPS) {
            *at++ = is_kept(shape, results, query, first + i);
            if (shape->scored_groups) at = mempcpy(at, &results->scores[first + i], sizeof(float));
            continue;
        }
        const float score = i < count ? results->scores[first + i] : worst_score(shape->metric);
        const float error = i < count && results->errors ? results->errors[first + i] : 0;
        at = mempcpy(at, &score, sizeof score);
        if (shape->estimates) at = mempcpy(at, &error, sizeof error);
    }
}

static uint64_t list_bytes(const result_shape *shape, int section)
{
    (void)section;
    return shape->kind == OUTPUT_PAIRS ? 0
                                       : record_bytes(shape) * (shape->kind == OUTPUT_LISTS ? shape->top : 1);
}

const writer npy_writer = {.names = {"npy"},
                           .holds_pairs = true,
                           .holds_groups = true,
                           .counts_entries = true,
                           .header = header,
                           .append = {append_list},
                           .list_bytes = list_bytes};
