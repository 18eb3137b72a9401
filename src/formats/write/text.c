#include "formats/write/text.h"

size_t utf8_character_bytes(const char *text)
{
    const uint8_t *bytes = (const uint8_t *)text, lead = bytes[0];
    if (lead < 0x80) return 1;
    if (lead < 0xc2 || lead > 0xf4) return 0;
    /* The second byte's range rules out overlong forms, surrogates and values past U+10FFFF. */
    const uint8_t low = lead == 0xe0 ? 0xa0 : lead == 0xf0 ? 0x90 : 0x80;
    const uint8_t high = lead == 0xed ? 0x9f : lead == 0xf4 ? 0x8f : 0xbf;
    if (bytes[1] < low || bytes[1] > high) return 0;
    const size_t count = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    for (size_t i = 2; i < count; i++)
        if ((bytes[i] & 0xc0) != 0x80) return 0;
    return count;
}

dibit_status append_table_header(const table_style *style, const result_shape *shape, buffer *out)
{
    static const char *const pair_columns[] = {"query", "neighbor", "score", "stderr"};
    static const char *const group_columns[] = {"row", "group", "keep", "score"};
    const bool groups = shape->kind == OUTPUT_GROUPS;
    const int count = (groups ? shape->scored_groups : shape->estimates) ? 4 : 3;
    for (int i = 0; i < count; i++) {
        append_text(out, groups ? group_columns[i] : pair_columns[i]);
        buffer_append(out, i + 1 < count ? &style->separator : "\n", 1);
    }
    return buffer_status(out);
}

/* What follows the two ids of a line. */
static char *put_values(char *at, char separator, const result_shape *shape, const dibit_results *results,
                        uint64_t query, uint64_t entry)
{
    *at++ = separator;
    if (shape->kind == OUTPUT_GROUPS) {
        const bool kept = is_kept(shape, results, query, entry);
        *at++ = kept ? '1' : '0';
        if (shape->scored_groups) *at++ = separator;
        if (shape->scored_groups && isfinite(results->scores[entry]))
            at = put_float(at, results->scores[entry]);
    } else {
        at = put_float(at, results->scores[entry]);
        if (shape->estimates) {
            *at++ = separator;
            at = put_float(at, results->errors ? results->errors[entry] : 0);
        }
    }
    *at++ = '\n';
    return at;
}

static void append_label(const table_style *style, const char *const *names, size_t index, uint64_t id,
                         buffer *out)
{
    if (names)
        style->append_name(out, names[index]);
    else if (id != NO_MATCH)
        append_integer(out, id);
}

static void append_named_rows(const table_style *style, const result_shape *shape,
                              const dibit_results *results, size_t list, buffer *out)
{
    const uint64_t query = results->first_query + list;
    for (uint64_t entry = results->starts[list]; entry < results->starts[list + 1]; entry++) {
        char values[3 * NUMBER_BYTES];
        const char *end = put_values(values, style->separator, shape, results, query, entry);
        append_label(style, results->query_names, list, query, out);
        buffer_append(out, &style->separator, 1);
        append_label(style, results->neighbor_names, entry, results->ids[entry], out);
        buffer_append(out, values, (size_t)(end - values));
    }
}

void append_table_rows(const table_style *style, const result_shape *shape, const dibit_results *results,
                       size_t list, buffer *out)
{
    if (style->append_name && (results->query_names || results->neighbor_names)) {
        append_named_rows(style, shape, results, list, out);
        return;
    }
    const uint64_t query = results->first_query + list;
    const uint64_t first = results->starts[list], end = results->starts[list + 1];
    char *at = buffer_extend(out, (end - first) * 4 * NUMBER_BYTES);
    if (!at) return;
    char label[NUMBER_BYTES] = {0};
    const size_t label_bytes = (size_t)(put_integer(label, query + style->first_id) - label) + 1;
    label[label_bytes - 1] = style->separator;
    for (uint64_t entry = first; entry < end; entry++) {
        memcpy(at, label, sizeof label);
        at += label_bytes;
        if (results->ids[entry] != NO_MATCH) at = put_integer(at, results->ids[entry] + style->first_id);
        at = put_values(at, style->separator, shape, results, query, entry);
    }
    out->size = (size_t)((uint8_t *)at - out->data);
}
