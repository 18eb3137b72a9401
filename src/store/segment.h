/* One column of consecutive rows as a block file. The payload is the rows; where they vary in size, a
 * uint64_t for each follows, giving where it ends. */
#ifndef DIBIT_STORE_SEGMENT_H
#define DIBIT_STORE_SEGMENT_H

#include "store/manifest.h"

enum { SEGMENT_NAME_BYTES = 32, MAX_SEGMENT_ROWS = 1 << 20 };

/* How many even segments a generation of that many rows has. */
uint64_t segment_count_for(uint64_t row_count);
void segment_name(column_kind kind, size_t number, char name[SEGMENT_NAME_BYTES]);

/* Starts as {0}. */
typedef struct {
    block_writer file;
    buffer ends;
} segment_writer;

dibit_status segment_writer_open(segment_writer *w, const char *folder, column_kind kind, size_t number);
dibit_status segment_writer_append(segment_writer *w, const row_block *rows);
/* As block_writer_close. */
dibit_status segment_writer_close(segment_writer *w, dibit_status status, flush_queue *queue, seal *result);

/* Whether the rows from `first` on, as read from a file, are safe to use. */
bool stored_rows_valid(const row_block *rows, size_t first);
/* Checks each of the segment's files, as block_file_check does. */
dibit_status segment_check(const char *folder, const manifest *m, size_t number, bool thorough);

#endif
