/* The cells of a line of CSV, TSV or blank-separated text. */
#ifndef DIBIT_FORMATS_READ_TABLES_CELLS_H
#define DIBIT_FORMATS_READ_TABLES_CELLS_H

#include "formats/read/reader.h"

typedef struct {
    span text; /* trimmed, and without its quotes */
    bool quoted;
} cell;

/* Starts as cells_of(line, separator). */
typedef struct {
    const char *at, *end; /* `at` is NULL after the last cell */
    char separator;
} cell_walk;

static inline cell_walk cells_of(span line, char separator)
{
    if (separator == ' ') line = trim(line);
    return (cell_walk){line.start, line.end, separator};
}

#define ELIDED_ADVICE                                                                                        \
    "the lists were printed with '...' in place of most values; save them whole, as by tolist()"

/* Files joined by cat have their header again. */
bool repeats_header(const table_layout *t, span line);
bool next_cell(cell_walk *walk, cell *c);
/* Whether the line starts with #, but not as a spreadsheet's #DIV/0! does. */
bool looks_like_comment(span line, char separator);
/* Whether the cell is empty or spells a missing value, as NA does. */
bool is_missing(cell c);
/* Like 1,234.5 or 12%, which must be refused when read, not taken for names. */
bool is_dressed_number(span text);
/* Whether the whole cell is one number with that decimal mark. */
bool read_cell(cell c, char mark, float *value);
/* Reads numbers with commas or blanks between them, maybe in brackets or as NumPy, PyTorch or R print them,
 * and keeps the first `room`. Returns how many there are, or 0 if the cell is anything else. */
size_t read_list(cell c, float *values, size_t room);
/* For a cell that is no list: the numbers in it, if it was surely meant as a vector; else 0. */
size_t count_garbled(cell c);
/* Whether it was printed with dots in place of values. */
bool is_elided(cell c);

#endif
