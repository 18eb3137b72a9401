/* JSON Lines: one object for each query. */
#include "formats/write/text.h"

static void append_string(buffer *out, const char *text)
{
    append_text(out, "\"");
    while (*text) {
        size_t plain = 0, step;
        while ((uint8_t)text[plain] >= 0x20 && text[plain] != '"' && text[plain] != '\\' &&
               (step = utf8_character_bytes(text + plain)))
            plain += step;
        buffer_append(out, text, plain);
        text += plain;
        if (!*text) break;
        const uint8_t byte = (uint8_t)*text++;
        const char control[] = {'\\', 'u', '0', '0', (char)('0' + byte / 16), "0123456789abcdef"[byte % 16],
                                0};
        append_text(out, byte == '"'    ? "\\\""
                         : byte == '\\' ? "\\\\"
                         : byte < 0x20  ? control
                                        : REPLACEMENT_CHARACTER);
    }
    append_text(out, "\"");
}

/* Appends `key` and an array of the list's `ids`, or else of its `values`. */
static void append_numbers(buffer *out, const char *key, const uint64_t *ids, const float *values,
                           uint64_t first, uint64_t end)
{
    append_text(out, key);
    char *at = buffer_extend(out, (end - first) * NUMBER_BYTES + 2);
    if (!at) return;
    *at++ = '[';
    for (uint64_t i = first; i < end; i++) {
        if (i > first) *at++ = ',';
        if (ids)
            at = put_integer(at, ids[i]);
        else if (values && !isfinite(values[i]))
            at = stpcpy(at, "null");
        else
            at = put_float(at, values ? values[i] : 0);
    }
    *at++ = ']';
    out->size = (size_t)((uint8_t *)at - out->data);
}

static void append_membership(const result_shape *shape, const dibit_results *results, size_t list,
                              buffer *out)
{
    const uint64_t row = results->first_query + list, entry = results->starts[list];
    append_text(out, "{\"row\":");
    append_integer(out, row);
    append_text(out, ",\"group\":");
    if (results->ids[entry] == NO_MATCH)
        append_text(out, "null");
    else
        append_integer(out, results->ids[entry]);
    append_text(out, is_kept(shape, results, row, entry) ? ",\"keep\":true" : ",\"keep\":false");
    if (shape->scored_groups && isfinite(results->scores[entry])) {
        char score[NUMBER_BYTES];
        append_text(out, ",\"score\":");
        buffer_append(out, score, (size_t)(put_float(score, results->scores[entry]) - score));
    }
    if (results->query_names) {
        append_text(out, ",\"row_name\":");
        append_string(out, results->query_names[list]);
    }
    if (results->neighbor_names && results->ids[entry] != NO_MATCH) {
        append_text(out, ",\"group_name\":");
        append_string(out, results->neighbor_names[entry]);
    }
    append_text(out, "}\n");
}

static void append_list(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    const uint64_t first = results->starts[list], end = results->starts[list + 1];
    if (first == end && shape->kind != OUTPUT_LISTS) return;
    if (shape->kind == OUTPUT_GROUPS) {
        append_membership(shape, results, list, out);
        return;
    }
    append_text(out, "{\"query\":");
    append_integer(out, results->first_query + list);
    append_numbers(out, ",\"neighbors\":", results->ids, NULL, first, end);
    append_numbers(out, ",\"scores\":", NULL, results->scores, first, end);
    if (shape->estimates) append_numbers(out, ",\"stderrs\":", NULL, results->errors, first, end);
    if (results->query_names) {
        append_text(out, ",\"query_name\":");
        append_string(out, results->query_names[list]);
    }
    if (results->neighbor_names) {
        append_text(out, ",\"neighbor_names\":[");
        for (uint64_t i = first; i < end; i++) {
            if (i > first) append_text(out, ",");
            append_string(out, results->neighbor_names[i]);
        }
        append_text(out, "]");
    }
    append_text(out, "}\n");
}

const writer jsonl_writer = {.names = {"jsonl", "ndjson"},
                             .holds_pairs = true,
                             .holds_groups = true,
                             .holds_names = true,
                             .append = {append_list}};
