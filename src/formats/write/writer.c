#include "formats/write/writer.h"

#include <string.h>
#include <strings.h>

#include "base/options.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
               "the binary formats are written as they lie in memory");

static const writer *const writers[] = {
    &tsv_writer,  &csv_writer,  &jsonl_writer,    &npy_writer,           &ivecs_writer,
    &ibin_writer, &hdf5_writer, &protobuf_writer, &matrix_market_writer, &parquet_writer};

const writer *writer_named(const char *name)
{
    for (size_t i = 0; i < sizeof writers / sizeof(const writer *); i++)
        for (const char *const *known = writers[i]->names; *known; known++)
            if (strcasecmp(name, *known) == 0) return writers[i];
    return NULL;
}

const char *path_extension(const char *path)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path, *dot = strrchr(name, '.');
    return dot && dot != name && dot[1] ? dot + 1 : NULL;
}

static dibit_status check_fit(const writer *w, const char *place, const result_shape *shape)
{
    if (shape->kind == OUTPUT_GROUPS && !w->holds_groups)
        return fail_usage("%s: %s cannot hold groups; use tsv, csv, jsonl, parquet, npy or pb", place,
                          w->names[0]);
    if (shape->kind == OUTPUT_PAIRS && !w->holds_pairs)
        return fail_usage("%s: %s holds lists of one length, and a threshold gives any number of neighbours; "
                          "add --top, or use tsv, csv, jsonl, parquet, npy, pb or mtx",
                          place, w->names[0]);
    if (w->narrow_ids && shape->row_count > (uint64_t)INT32_MAX + 1)
        return fail_usage(
            "%s: the 32-bit ids of %s cannot number %llu rows; use npy, h5, pb or a text format", place,
            w->names[0], (unsigned long long)shape->row_count);
    return DIBIT_OK;
}

dibit_status writer_choose(const char *format, const char *path, const result_shape *shape,
                           const writer **out)
{
    const char *extension = path ? path_extension(path) : NULL;
    *out = writer_named(format ? format : extension ? extension : "tsv");
    if (*out) return check_fit(*out, path ? path : "the output", shape);
    if (format) return fail_usage("--output-format %s is unknown; use " OUTPUT_FORMATS, format);
    return fail_usage("%s: no output format has the extension .%s; end the name in " OUTPUT_FORMATS
                      ", or give --output-format",
                      path, extension);
}

void append_padded_ids(const dibit_results *results, size_t list, uint32_t top, size_t id_bytes, buffer *out)
{
    const uint64_t first = results->starts[list], count = min_size(results->starts[list + 1] - first, top);
    uint8_t *at = buffer_extend(out, top * id_bytes);
    if (!at) return;
    if (id_bytes == sizeof(int32_t))
        for (size_t i = 0; i < count; i++)
            memcpy(at + i * id_bytes, &results->ids[first + i], sizeof(int32_t));
    else if (count)
        memcpy(at, &results->ids[first], count * id_bytes);
    if (count < top) memset(at + count * id_bytes, 0xff, (top - count) * id_bytes);
}

float worst_score(dibit_metric metric)
{
    return scoring_metric(metric) == DIBIT_L2 ? INFINITY : -INFINITY;
}
