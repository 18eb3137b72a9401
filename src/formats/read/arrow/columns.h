/* Files of typed columns. A library decodes those that are asked for, behind Arrow's C stream interface. */
#ifndef DIBIT_FORMATS_READ_ARROW_COLUMNS_H
#define DIBIT_FORMATS_READ_ARROW_COLUMNS_H

#include <nanoarrow/nanoarrow.h>

#include "formats/read/reader.h"

/* Starts as {0}, with the first group set. */
typedef struct {
    const input_file *file;
    uint64_t memory; /* bytes that decoding may take */

    struct ArrowSchema schema; /* a struct of all the columns */
    uint64_t rows;
    void *state;
} column_file;

/* Rows `first` to `end` of some columns. */
typedef struct {
    const uint32_t *columns;
    size_t count;
    uint64_t first, end;
} selection;

typedef struct {
    /* Sets `schema` and `rows`. Close the file even if this fails. */
    dibit_status (*open)(column_file *f);
    /* Starts on a selection, which outlives the reading. Called once. */
    dibit_status (*start)(column_file *f, const selection *s);
    /* Fills the children of `batch`, and its length and offset, with at least one row and no more than are
     * left. */
    dibit_status (*next)(column_file *f, struct ArrowArray *batch);
    void (*close)(column_file *f);
} column_format;

extern const column_format parquet_format, ipc_format;

/* The selection as a stream of struct arrays. Release it before the file is closed. */
dibit_status open_column_stream(const column_format *format, column_file *f, const selection *s,
                                struct ArrowArrayStream *out);

/* Releases `source` too, unless it is {0}. */
void close_column_file(const column_format *format, column_file *f, struct ArrowArrayStream *source);

/* A walk through a stream. Starts as {.source = ...}. */
typedef struct {
    struct ArrowArrayStream *source;
    struct ArrowSchema schema;
    struct ArrowArray batch;
    struct ArrowArrayView view; /* of the batch */
} batches;

/* At the end, `batch` is left released. */
dibit_status next_batch(batches *b);
void close_batches(batches *b);

typedef enum { COLUMN_OTHER, COLUMN_NUMBERS, COLUMN_LISTS, COLUMN_TEXT } column_kind;

/* Sets `type` for numbers, and for lists of them. */
column_kind kind_of_column(const struct ArrowSchema *column, dibit_type *type);

/* Chooses the columns of vectors and names, and the type. The dimension of lists is left as 0. */
dibit_status choose_columns(const struct ArrowSchema *schema, probe *p);
/* Fills `columns` with the uint32_t numbers of the vectors' columns, and then of the names'. */
dibit_status list_columns(const struct ArrowSchema *schema, const description *d, buffer *columns);

/* Appends the rows of a stream of those columns. */
dibit_status take_stream(struct ArrowArrayStream *source, file_share *share);
/* The length of the first list that has any values, in a stream of one column; 0 if there is none. */
dibit_status measure_stream(struct ArrowArrayStream *source, uint64_t *dimension);

#endif
