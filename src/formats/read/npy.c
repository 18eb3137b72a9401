/* NumPy's .npy, versions 1 to 3: a Python dictionary with descr, fortran_order and shape, then the values. */
#include <stdlib.h>

#include "formats/read/reader.h"

enum { MAGIC_BYTES = 6 };

/* Where the value of `key` starts, or "" if it has none. */
static const char *value_of(const char *header, const char *key)
{
    for (const char *p = header; (p = strstr(p, key)); p++) {
        const char *end = p + strlen(key);
        if (p == header || (p[-1] != '\'' && p[-1] != '"') || *end != p[-1]) continue;
        end = skip_blanks(end + 1);
        if (*end == ':') return skip_blanks(end + 1);
    }
    return strchr(header, 0);
}

static dibit_status read_type(const char *value, description *d)
{
    static const struct {
        const char *code;
        dibit_type type;
    } codes[] = {
        {"f2", DIBIT_FLOAT16}, {"f4", DIBIT_FLOAT32}, {"f8", DIBIT_FLOAT64}, {"b1", DIBIT_UINT8},
        {"u1", DIBIT_UINT8},   {"u2", DIBIT_UINT16},  {"u4", DIBIT_UINT32},  {"u8", DIBIT_UINT64},
        {"i1", DIBIT_INT8},    {"i2", DIBIT_INT16},   {"i4", DIBIT_INT32},   {"i8", DIBIT_INT64},
    };
    if (*value == '[') return fail("the array has named fields; save the vectors alone as a plain array");
    const char *end = *value == '\'' || *value == '"' ? strchr(value + 1, *value) : NULL;
    if (!end) return fail("the header gives no type");
    span descr = {value + 1, end};
    const char *code = descr.start + (strchr("<>|=", *descr.start) != NULL);
    for (size_t i = 0; i < sizeof codes / sizeof *codes; i++) {
        if (end - code != 2 || memcmp(code, codes[i].code, 2) != 0) continue;
        d->shape.type = codes[i].type;
        d->dense.swapped = *descr.start == '>' && type_size(d->shape.type) > 1;
        return DIBIT_OK;
    }
    return fail("the array's type is '%.*s'; save it as float16, float32, float64 or integers", SHOWN(descr));
}

static dibit_status read_shape(const char *value, probe *p)
{
    description *d = &p->found;
    if (*value != '(') return fail("the header gives no shape");
    size_t axes = 0;
    d->shape.dimension = 1;
    for (value = skip_blanks(value + 1); *value != ')'; axes++) {
        uint64_t size;
        value = parse_count(value, &size);
        if (!value) return fail("the header's shape is not a list of sizes below 10^18");
        value = skip_blanks(value + (*value == 'L'));
        if (*value == ',') value = skip_blanks(value + 1);
        if (axes == 0)
            d->declared = size;
        else
            d->shape.dimension = times(d->shape.dimension, size);
    }
    if (axes == 0) return fail("the array is a single number, not rows");
    if (axes == 1 && d->declared) {
        add_warning(p, "the array has one axis and is taken as one row");
        d->shape.dimension = d->declared;
        d->declared = 1;
    }
    if (axes > 2 && d->dense.column_major)
        return fail("a Fortran-ordered array must have two axes, not %zu", axes);
    if (axes > 2) add_note(p, "the array has %zu axes; all but the first are flattened into rows", axes);
    d->dense.column_major &= d->declared > 1 && d->shape.dimension > 1;
    return DIBIT_OK;
}

static dibit_status read_dictionary(const char *header, probe *p)
{
    const char *order = value_of(header, "fortran_order");
    p->found.dense.column_major = strncmp(order, "True", 4) == 0;
    if (!p->found.dense.column_major && strncmp(order, "False", 5) != 0)
        return fail("the header gives no memory order");
    dibit_status status = read_type(value_of(header, "descr"), &p->found);
    return status == DIBIT_OK ? read_shape(value_of(header, "shape"), p) : status;
}

dibit_status describe_npy(probe *p)
{
    span head = stream_bytes(&p->stream);
    if (span_size(head) < MAGIC_BYTES + 6 || memcmp(head.start, "\x93NUMPY", MAGIC_BYTES) != 0)
        return fail("this is not a .npy file: it does not start as one");
    int version = (uint8_t)head.start[MAGIC_BYTES];
    if (version < 1 || version > 3) return fail("a .npy file of version %d; 1 to 3 are known", version);
    uint32_t length = 0;
    size_t length_bytes = version == 1 ? 2 : 4, lead = MAGIC_BYTES + 2 + length_bytes;
    memcpy(&length, head.start + MAGIC_BYTES + 2, length_bytes);
    if (length > MAX_HEADER_BYTES)
        return fail("a header of %u bytes; the limit is %d MiB", length, (int)(MAX_HEADER_BYTES / MIB));
    p->found.start = lead + length;
    dibit_status status = stream_need(&p->stream, p->found.start);
    if (status != DIBIT_OK) return status;
    head = stream_bytes(&p->stream);
    if (span_size(head) < p->found.start) return fail("the file ends in the middle of its header");

    char *header = strndup(head.start + lead, length);
    status = header ? read_dictionary(header, p) : out_of_memory();
    free(header);
    return status == DIBIT_OK ? describe_dense(p) : status;
}
