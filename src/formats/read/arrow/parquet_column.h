/* One column of a Parquet file as Arrow arrays, decoded by carquet a page at a time. */
#ifndef DIBIT_FORMATS_READ_ARROW_PARQUET_COLUMN_H
#define DIBIT_FORMATS_READ_ARROW_PARQUET_COLUMN_H

#include "formats/read/arrow/columns.h"

#include <carquet/carquet.h>

/* Starts with the first group set. */
typedef struct {
    int32_t index;
    const carquet_schema_node_t *leaf;
    const struct ArrowSchema *schema;
    int16_t defined; /* the definition level of a value that is there */

    carquet_column_reader_t *reader; /* in one row group, or NULL */
    buffer definitions, repetitions, values;
    size_t count, next, next_value; /* in those */
} parquet_column;

/* The column's Arrow type and its name, with dots between those of structs. What dibit cannot use is of the
 * null type. */
dibit_status parquet_column_schema(const carquet_schema_t *all, int32_t index,
                                   const carquet_schema_node_t *leaf, struct ArrowSchema *out);

/* Goes to row `row` of a group of `rows`. */
dibit_status parquet_column_open(parquet_column *c, carquet_reader_t *file, int32_t group, uint64_t rows,
                                 uint64_t row);
/* Makes `out` of the next rows. Release it even if this fails. */
dibit_status parquet_column_read(parquet_column *c, size_t rows, struct ArrowArray *out);
void parquet_column_close(parquet_column *c);

#endif
