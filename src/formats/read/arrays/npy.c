/* NumPy's .npy, versions 1 to 3: a Python dictionary with descr, fortran_order and shape, then the values. */
#include "formats/read/arrays/npy.h"

#include <stdio.h>
#include <stdlib.h>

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

dibit_status take_npy_type(const npy_header *h, description *d)
{
    static const struct {
        const char *code;
        dibit_type type;
    } codes[] = {
        {"f2", DIBIT_FLOAT16}, {"f4", DIBIT_FLOAT32}, {"f8", DIBIT_FLOAT64}, {"b1", DIBIT_UINT8},
        {"u1", DIBIT_UINT8},   {"u2", DIBIT_UINT16},  {"u4", DIBIT_UINT32},  {"u8", DIBIT_UINT64},
        {"i1", DIBIT_INT8},    {"i2", DIBIT_INT16},   {"i4", DIBIT_INT32},   {"i8", DIBIT_INT64},
    };
    if (!*h->descr) return fail("the array has named fields; save the vectors alone as a plain array");
    const char *code = h->descr + (strchr("<>|=", *h->descr) != NULL);
    /* NumPy has no bfloat16, and saves that of ml_dtypes and JAX as two raw bytes. */
    if (strcmp(code, "V2") == 0) return take_as_bfloat16(d), DIBIT_OK;
    for (size_t i = 0; i < sizeof codes / sizeof *codes; i++) {
        if (strcmp(code, codes[i].code) != 0) continue;
        d->shape.type = codes[i].type;
        d->dense.swapped = *h->descr == '>' && type_size(d->shape.type) > 1;
        return DIBIT_OK;
    }
    return fail("the array's type is '%s'; save it as float16, float32, float64 or integers", h->descr);
}

dibit_status take_npy_rows(const npy_header *h, probe *p)
{
    description *d = &p->found;
    dibit_status status = take_npy_type(h, d);
    if (status != DIBIT_OK) return status;
    if (d->dense.is_bfloat16) add_warning(p, "values of two raw bytes are taken as bfloat16");
    if (h->axes == 0) return fail("the array is a single number, not rows");
    bool is_one_row = h->axes == 1 && h->rows && !p->options->as_numbers;
    if (is_one_row) add_warning(p, "the array has one axis and is taken as one row");
    d->declared = is_one_row ? 1 : h->rows;
    d->shape.dimension = is_one_row ? h->rows : h->width;
    if (h->axes > 2 && h->is_fortran)
        return fail("a Fortran-ordered array must have two axes, not %zu", h->axes);
    if (h->axes > 2)
        add_note(p, "the array has %zu axes; all but the first are flattened into rows", h->axes);
    d->dense.column_major = h->is_fortran && d->declared > 1 && d->shape.dimension > 1;
    return DIBIT_OK;
}

static dibit_status read_shape(const char *value, npy_header *h)
{
    if (*value != '(') return fail("the header gives no shape");
    for (value = skip_blanks(value + 1); *value != ')'; h->axes++) {
        uint64_t size;
        value = parse_count(value, &size);
        if (!value) return fail("the header's shape is not a list of sizes below 10^18");
        value = skip_blanks(value + (*value == 'L'));
        if (*value == ',') value = skip_blanks(value + 1);
        if (h->axes == 0)
            h->rows = size;
        else
            h->width = times(h->width, size);
    }
    return DIBIT_OK;
}

static dibit_status read_dictionary(const char *header, npy_header *h)
{
    const char *order = value_of(header, "fortran_order"), *type = value_of(header, "descr");
    *h = (npy_header){.is_fortran = strncmp(order, "True", 4) == 0, .rows = 1, .width = 1};
    if (!h->is_fortran && strncmp(order, "False", 5) != 0) return fail("the header gives no memory order");
    const char *end = *type == '\'' || *type == '"' ? strchr(type + 1, *type) : NULL;
    if (!end && *type != '[') return fail("the header gives no type");
    if (end) snprintf(h->descr, sizeof h->descr, "%.*s", SHOWN(((span){type + 1, end})));
    return read_shape(value_of(header, "shape"), h);
}

static size_t lead_bytes(span head)
{
    return head.start[MAGIC_BYTES] == 1 ? NPY_LEAD_BYTES - 2 : NPY_LEAD_BYTES;
}

dibit_status measure_npy_header(span head, size_t *size)
{
    if (span_size(head) < NPY_LEAD_BYTES || memcmp(head.start, "\x93NUMPY", MAGIC_BYTES) != 0)
        return fail("this is not a .npy file: it does not start as one");
    int version = (uint8_t)head.start[MAGIC_BYTES];
    if (version < 1 || version > 3) return fail("a .npy file of version %d; 1 to 3 are known", version);
    uint32_t length = 0;
    memcpy(&length, head.start + MAGIC_BYTES + 2, lead_bytes(head) - MAGIC_BYTES - 2);
    if (length > MAX_HEADER_BYTES)
        return fail("a header of %u bytes; the limit is %d MiB", length, (int)(MAX_HEADER_BYTES / MIB));
    *size = max_size(lead_bytes(head) + length, NPY_LEAD_BYTES);
    return DIBIT_OK;
}

dibit_status parse_npy_header(span whole, npy_header *h)
{
    char *header = strndup(whole.start + lead_bytes(whole), span_size(whole) - lead_bytes(whole));
    dibit_status status = header ? read_dictionary(header, h) : out_of_memory();
    free(header);
    return status;
}

dibit_status describe_npy(probe *p)
{
    size_t size;
    dibit_status status = measure_npy_header(stream_bytes(&p->stream), &size);
    if (status == DIBIT_OK) status = stream_need(&p->stream, size);
    if (status != DIBIT_OK) return status;
    span head = stream_bytes(&p->stream);
    if (span_size(head) < size) return fail("the file ends in the middle of its header");
    p->found.start = size;
    npy_header h;
    status = parse_npy_header((span){head.start, head.start + size}, &h);
    if (status == DIBIT_OK) status = take_npy_rows(&h, p);
    return status == DIBIT_OK ? describe_dense(p) : status;
}
