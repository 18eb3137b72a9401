/* Results as length-delimited dibit.Neighbors messages. */
#include <inttypes.h>

#include "formats/read/results/results.h"
#include "results.pb-c.h"

static bool take_length(FILE *file, int byte, uint64_t *length)
{
    *length = 0;
    for (int shift = 0; byte != EOF && shift < 35; shift += 7, byte = getc(file)) {
        *length |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) return true;
    }
    return false;
}

static bool read_message(result_file *f, const buffer *bytes)
{
    Dibit__Neighbors *list = dibit__neighbors__unpack(NULL, bytes->size, bytes->data);
    const bool whole = list && list->n_scores == list->n_ids;
    for (size_t i = 0; whole && i < list->n_ids; i++)
        f->on_entry(f->context, list->query, list->ids[i], list->scores[i]);
    f->estimates |= whole && list->n_errors;
    dibit__neighbors__free_unpacked(list, NULL);
    return whole;
}

dibit_status results_read_protobuf(result_file *f)
{
    buffer bytes = {0};
    dibit_status status = DIBIT_OK;
    uint64_t length, number = 0;
    for (int byte; status == DIBIT_OK && (byte = getc(f->file)) != EOF; number++) {
        if (!take_length(f->file, byte, &length) || length > min_size(f->size, GIB))
            status = fail("%s: message %" PRIu64 " has no valid length: the file is damaged or cut short",
                          f->path, number);
        else
            status = buffer_resize(&bytes, length) ? results_take(f, bytes.data, length) : out_of_memory();
        if (status == DIBIT_OK && !read_message(f, &bytes))
            status = fail("%s: message %" PRIu64 " is not a dibit.Neighbors with a score for each id",
                          f->path, number);
    }
    buffer_free(&bytes);
    return status;
}
