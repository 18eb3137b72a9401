/* Matrix Market coordinates: a sparse matrix of queries by rows, counted from 1. */
#include "formats/write/text.h"

static dibit_status header(const result_shape *shape, uint64_t entries, buffer *out)
{
    char count[NUMBER_BYTES];
    const size_t count_bytes = (size_t)(put_integer(count, entries) - count);
    append_text(out, "%%MatrixMarket matrix coordinate real general\n% queries by rows: ");
    append_text(out, shape->metric == DIBIT_L2              ? "Euclidean distance"
                     : shape->metric == DIBIT_HAMMING       ? "Hamming distance"
                     : shape->metric == DIBIT_INNER_PRODUCT ? "inner product"
                                                            : "cosine");
    /* The comment takes up what the count leaves, which keeps the header's size fixed. */
    for (size_t i = count_bytes; i < 20; i++) append_text(out, " ");
    append_text(out, "\n");
    append_integer(out, shape->query_count);
    append_text(out, " ");
    append_integer(out, shape->row_count);
    append_text(out, " ");
    buffer_append(out, count, count_bytes);
    append_text(out, "\n");
    return buffer_status(out);
}

static void append_list(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    static const table_style style = {.separator = ' ', .first_id = 1};
    const result_shape scores_only = {.kind = shape->kind};
    append_table_rows(&style, &scores_only, results, list, out);
}

const writer matrix_market_writer = {.names = {"mtx", "mm"},
                                     .holds_pairs = true,
                                     .counts_entries = true,
                                     .header = header,
                                     .append = {append_list}};
