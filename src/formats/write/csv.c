/* Comma-separated text. Names are always quoted. */
#include "formats/write/text.h"

/* Whether a spreadsheet would run the name. Apostrophes in front are passed over, so that a reader can always
 * undo the guard by dropping one. */
static bool looks_like_formula(const char *name)
{
    const char first = name[strspn(name, "' ")];
    return first && strchr("=+-@\t\r\n", first);
}

static void append_name(buffer *out, const char *name)
{
    char *at = buffer_extend(out, 2 * strlen(name) + 3);
    if (!at) return;
    *at++ = '"';
    if (looks_like_formula(name)) *at++ = '\'';
    for (const char *c = name; *c; c++) {
        if (*c == '"') *at++ = '"';
        *at++ = *c;
    }
    *at++ = '"';
    out->size = (size_t)((uint8_t *)at - out->data);
}

static const table_style style = {.separator = ',', .append_name = append_name};

static dibit_status header(const result_shape *shape, uint64_t entries, buffer *out)
{
    (void)entries;
    return append_table_header(&style, shape, out);
}

static void append_list(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    append_table_rows(&style, shape, results, list, out);
}

const writer csv_writer = {.names = {"csv"},
                           .holds_pairs = true,
                           .holds_groups = true,
                           .holds_names = true,
                           .header = header,
                           .append = {append_list}};
