/* ivecs: for each query the int32 `top`, then that many int32 ids. */
#include "formats/write/writer.h"

static void append_list(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    buffer_append(out, &shape->top, sizeof shape->top);
    append_padded_ids(results, list, shape->top, sizeof(int32_t), out);
}

static uint64_t list_bytes(const result_shape *shape, int section)
{
    (void)section;
    return (1 + (uint64_t)shape->top) * sizeof(int32_t);
}

const writer ivecs_writer = {
    .names = {"ivecs"}, .narrow_ids = true, .append = {append_list}, .list_bytes = list_bytes};
