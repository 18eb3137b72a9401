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
