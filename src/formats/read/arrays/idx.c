/* IDX, the format of MNIST: two zeros, a type, the number of axes, their sizes, then the values; big-endian.
 */
#include "formats/read/reader.h"

static bool type_of_code(char code, dibit_type *type)
{
    static const char codes[] = "\x08\x09\x0b\x0c\x0d\x0e";
    static const dibit_type types[] = {DIBIT_UINT8, DIBIT_INT8,    DIBIT_INT16,
                                       DIBIT_INT32, DIBIT_FLOAT32, DIBIT_FLOAT64};
    const char *found = code ? strchr(codes, code) : NULL;
    if (found) *type = types[found - codes];
    return found != NULL;
}

bool looks_like_idx(span head)
{
    return span_size(head) >= 4 && !head.start[0] && !head.start[1] && head.start[3] &&
           type_of_code(head.start[2], &(dibit_type){0});
}

dibit_status describe_idx(probe *p)
{
    description *d = &p->found;
    span head = stream_bytes(&p->stream);
    if (!looks_like_idx(head)) return fail("this is not an IDX file");
    type_of_code(head.start[2], &d->shape.type);
    size_t axes = (uint8_t)head.start[3];
    d->start = sizeof(uint32_t) * (1 + axes);
    if (span_size(head) < d->start) return fail("the file ends in the middle of its header");
    if (axes == 1) return fail("the array has one axis, as a file of labels does; vectors need two or more");
    d->shape.dimension = 1;
    for (size_t axis = 0; axis < axes; axis++) {
        uint32_t size;
        memcpy(&size, head.start + sizeof size * (1 + axis), sizeof size);
        swap_bytes(&size, 1, sizeof size);
        if (axis == 0)
            d->declared = size;
        else
            d->shape.dimension = times(d->shape.dimension, size);
    }
    d->dense.swapped = type_size(d->shape.type) > 1;
    return describe_dense(p);
}
