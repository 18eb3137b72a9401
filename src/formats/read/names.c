/* Names of rows, and the --ids file, which has one on each line. */
#include "formats/read/reader.h"

dibit_status finish_name(row_block *names, size_t start)
{
    if (names->data.failed) return out_of_memory();
    size_t size = names->data.size - start;
    if (size > MAX_NAME_BYTES) return fail("a name may have at most %d bytes", MAX_NAME_BYTES);
    if (size && memchr(names->data.data + start, 0, size)) return fail("a name holds a zero byte");
    rows_append(names, "", 1);
    return rows_status(names);
}

dibit_status append_name(row_block *names, span name)
{
    size_t start = names->data.size;
    buffer_append(&names->data, name.start, span_size(name));
    return finish_name(names, start);
}

bool is_id_heading(span heading)
{
    if (span_size(heading) < 4) return false;
    const char *tail = heading.end - 2;
    if (strncasecmp(heading.start, "id_", 3) == 0) return true;
    if (strncasecmp(tail, "id", 2) != 0) return false;
    return strchr("_-. ", tail[-1]) || (*tail == 'I' && tail[-1] >= 'a' && tail[-1] <= 'z');
}

bool takes_own_names(const dibit_options *options)
{
    return !options->ids && !(options->id_column && strcmp(options->id_column, "none") == 0);
}

dibit_status describe_names(probe *p)
{
    p->found.has_names = true;
    return DIBIT_OK;
}

dibit_status parse_names(const description *d, span line, parsed_rows *out)
{
    (void)d;
    return append_name(&out->names, trim(line));
}
