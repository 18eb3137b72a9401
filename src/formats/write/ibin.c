/* The big-ann ground-truth layout: uint32 n and k, all int32 ids, then all float32 scores. */
#include <string.h>

#include "formats/write/writer.h"

static dibit_status header(const result_shape *shape, uint64_t entries, buffer *out)
{
    (void)entries;
    if (shape->query_count > UINT32_MAX)
        return fail_usage(
            "the 32-bit header of ibin cannot count %llu queries; use npy, h5, pb or a text format",
            (unsigned long long)shape->query_count);
    const uint32_t sizes[] = {(uint32_t)shape->query_count, shape->top};
    buffer_append(out, sizes, sizeof sizes);
    return buffer_status(out);
}

static void append_ids(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    append_padded_ids(results, list, shape->top, sizeof(int32_t), out);
}

static void append_scores(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    const uint64_t first = results->starts[list], count = results->starts[list + 1] - first;
    const float padding = worst_score(shape->metric);
    uint8_t *at = buffer_extend(out, shape->top * sizeof(float));
    for (size_t i = 0; at && i < shape->top; i++)
        memcpy(at + i * sizeof(float), i < count ? &results->scores[first + i] : &padding, sizeof(float));
}

static uint64_t list_bytes(const result_shape *shape, int section)
{
    return shape->top * (section == 0 ? sizeof(int32_t) : sizeof(float));
}

const writer ibin_writer = {.names = {"ibin"},
                            .narrow_ids = true,
                            .header = header,
                            .append = {append_ids, append_scores},
                            .list_bytes = list_bytes};
