/* Tab-separated text. Names use backslash escapes, so that one entry is always one line. */
#include "formats/write/text.h"

static void append_name(buffer *out, const char *name)
{
    char *at = buffer_extend(out, 4 * strlen(name));
    if (!at) return;
    for (const char *c = name; *c; c++) {
        const uint8_t byte = (uint8_t)*c;
        /* A quote in front would make CSV readers swallow the lines that follow. */
        if (byte == '\\' || (byte == '"' && c == name)) *at++ = '\\';
        if (byte >= 0x20 && byte != 0x7f) {
            *at++ = *c;
            continue;
        }
        *at++ = '\\';
        *at++ = byte == '\t' ? 't' : byte == '\n' ? 'n' : byte == '\r' ? 'r' : 'x';
        if (at[-1] != 'x') continue;
        *at++ = "0123456789abcdef"[byte >> 4];
        *at++ = "0123456789abcdef"[byte & 15];
    }
    out->size = (size_t)((uint8_t *)at - out->data);
}

static const table_style style = {.separator = '\t', .append_name = append_name};

static dibit_status header(const result_shape *shape, uint64_t entries, buffer *out)
{
    (void)entries;
    return append_table_header(&style, shape, out);
}

static void append_list(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    append_table_rows(&style, shape, results, list, out);
}

const writer tsv_writer = {.names = {"tsv", "txt", "tab"},
                           .holds_pairs = true,
                           .holds_groups = true,
                           .holds_names = true,
                           .header = header,
                           .append = {append_list}};
