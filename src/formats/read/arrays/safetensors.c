/* safetensors: a uint64 length, a JSON object that gives each tensor's dtype, shape and bytes, then the
 * values. */
#include <inttypes.h>
#include <stdio.h>

#include "formats/read/arrays/choice.h"
#include "formats/read/streams/json.h"

#define MAX_JSON_BYTES (16 * MIB)

typedef struct {
    size_t count;
    uint64_t first, rest; /* the first number, and the product of the others */
} numbers;

bool looks_like_safetensors(span head)
{
    return span_size(head) > 10 && memcmp(head.start + 3, "\0\0\0\0\0{\"", 7) == 0;
}

static bool read_numbers(const char *tensor, const char *key, numbers *n)
{
    const char *p = json_find(tensor, key);
    *n = (numbers){.rest = 1};
    if (!p || *p != '[') return false;
    for (p = skip_blanks(p + 1); *p != ']'; p = skip_blanks(p + (*p == ','))) {
        uint64_t value;
        if (!(p = parse_count(p, &value))) return false;
        if (n->count++)
            n->rest = times(n->rest, value);
        else
            n->first = value;
        p = skip_blanks(p);
    }
    return true;
}

static dibit_status read_type(const char *tensor, description *d)
{
    static const char *const names[] = {
        [DIBIT_FLOAT32] = "F32", [DIBIT_FLOAT16] = "F16", [DIBIT_FLOAT64] = "F64", [DIBIT_UINT8] = "U8 BOOL",
        [DIBIT_INT8] = "I8",     [DIBIT_UINT16] = "U16",  [DIBIT_INT16] = "I16",   [DIBIT_UINT32] = "U32",
        [DIBIT_INT32] = "I32",   [DIBIT_UINT64] = "U64",  [DIBIT_INT64] = "I64"};
    const char *value = json_find(tensor, "dtype"), *end = value && *value == '"' ? json_skip(value) : NULL;
    if (!end) return fail("the tensor has no dtype");
    const span name = {value + 1, end - 1};
    if (is_one_of(name, "BF16")) return take_as_bfloat16(d), DIBIT_OK;
    for (d->shape.type = 0; d->shape.type < sizeof names / sizeof *names; d->shape.type++)
        if (is_one_of(name, names[d->shape.type])) return DIBIT_OK;
    return fail("the tensor's dtype is %.*s; save it as F16, BF16, F32, F64 or integers", SHOWN(name));
}

static dibit_status describe_tensor(const char *tensor, probe *p)
{
    description *d = &p->found;
    numbers shape, bytes;
    if (!read_numbers(tensor, "shape", &shape) || !read_numbers(tensor, "data_offsets", &bytes) ||
        bytes.count != 2)
        return fail("the tensor has no shape or no data_offsets");
    if (shape.count < 2) return fail("the tensor has fewer than two axes, so it holds no rows of vectors");
    if (shape.count > 2)
        add_note(p, "the tensor has %zu axes; all but the first are flattened into rows", shape.count);
    d->declared = shape.first;
    d->shape.dimension = shape.rest;
    dibit_status status = read_type(tensor, d);
    if (status == DIBIT_OK) status = check_dimension(d->shape.dimension);
    if (status != DIBIT_OK) return status;
    if (bytes.rest < bytes.first || bytes.rest - bytes.first != times(d->declared, dense_stride(d)))
        return fail("the tensor's data_offsets do not fit its shape");
    d->start += bytes.first;
    d->seekable = true;
    d->is_empty = !d->declared;
    d->count = min_size(d->declared, (p->file->size - min_size(d->start, p->file->size)) / dense_stride(d));
    if (d->count < d->declared)
        snprintf(p->flaw, sizeof p->flaw, "the header promises %" PRIu64 " rows, but the file holds %" PRIu64,
                 d->declared, d->count);
    return DIBIT_OK;
}

static dibit_status choose_tensor(const char *header, probe *p)
{
    array_choice choice = {0};
    const char *best = NULL, *at = header;
    span key;
    if (*at != '{') return fail("this is not a safetensors file: its header is not a JSON object");
    for (at = json_next_member(at, true, &key); at && key.start;
         at = at ? json_next_member(at, false, &key) : NULL) {
        numbers shape;
        if (*p->file->dataset && json_key_is(key, p->file->dataset)) return describe_tensor(at, p);
        const size_t usual = choice.usual;
        if (read_numbers(at, "shape", &shape) && shape.count >= 2) {
            offer_array(&choice, key);
            if (!best || choice.usual > usual) best = at;
        }
        at = json_skip(at);
    }
    if (!at || choose_array(&choice, p) != DIBIT_OK || !best) return DIBIT_FAILED;
    return describe_tensor(best, p);
}

dibit_status describe_safetensors(probe *p)
{
    uint64_t length = 0;
    if (p->stream.unpacker)
        return fail("a safetensors file cannot be read through %s: unpack it",
                    unpacker_name(p->stream.unpacker));
    memcpy(&length, p->stream.window.data, min_size(p->stream.window.size, sizeof length));
    if (length > MAX_JSON_BYTES)
        return fail("a header of %" PRIu64 " bytes; the limit is %d MiB", length,
                    (int)(MAX_JSON_BYTES / MIB));
    p->found.start = sizeof length + length;
    dibit_status status = stream_need(&p->stream, p->found.start);
    if (status != DIBIT_OK) return status;
    if (p->stream.window.size < p->found.start) return fail("the file ends in the middle of its header");
    char *header = (char *)p->stream.window.data + sizeof length;
    header[length] = 0;
    for (char *c = header; (c = strpbrk(c, "\r\n"));) *c = ' ';
    return choose_tensor(header, p);
}
