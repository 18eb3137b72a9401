/* Reading a part of a file from front to back, into spools. */
#ifndef DIBIT_FORMATS_PART_H
#define DIBIT_FORMATS_PART_H

#include "formats/read/reader.h"

typedef struct {
    row_shape shape;           /* that vectors are converted to */
    row_source vectors, names; /* row spools */
    uint64_t rows;             /* in them so far */
    uint64_t enough;           /* reading stops at this many */
    uint64_t memory;           /* bytes that a reader may hold */
    const uint32_t *order;     /* NULL, or for each of the file's coordinates its place in a row */
} part_sink;

/* Holds no pointers. */
typedef struct {
    uint64_t rows, lines;
    uint64_t vector_bytes, name_bytes;
    uint64_t dimension;              /* as in parsed_rows */
    uint64_t empty_lines, odd_names; /* lines of only separators; names that are not UTF-8 */
    uint64_t headers, blank_names;   /* lines that repeat the header; names of no bytes */
    bool stopped;                    /* at `enough` */
    /* The rows above are whole, and the next is not. The thread's message has the cause alone, and `lines`
     * counts up to the line at fault. */
    bool flawed;
    bool has_open_quote; /* that is the flaw; with the description's quoted_separator set it may be none */
} part_result;

/* Reads the rows that start in bytes `start` to `end` of the file, in the sense of stream_enter. A seekable
 * file is read whole, and a scanned one gives the same share of its rows as those are of its bytes. Fails
 * only for what no choice of rows would avoid. */
dibit_status read_part(const input_file *file, const description *d, uint64_t start, uint64_t end,
                       part_sink *sink, part_result *result);

#endif
