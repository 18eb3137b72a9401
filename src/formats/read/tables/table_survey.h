/* What a table's first lines show. Every choice that another reading of the file could contradict is noted,
 * with the flag that settles it. */
#ifndef DIBIT_FORMATS_READ_TABLES_TABLE_SURVEY_H
#define DIBIT_FORMATS_READ_TABLES_TABLE_SURVEY_H

#include "formats/read/tables/cells.h"

typedef enum { CELL_EMPTY, CELL_NUMBER, CELL_LIST, CELL_GARBLED, CELL_TEXT } cell_kind;

typedef struct {
    size_t cells, filled; /* in all; up to the last that is not empty */
    size_t numbers, texts;
} line_counts;

typedef struct {
    span heading;
    uint32_t numbers, lists, texts, wholes;
    uint32_t garbled; /* of the texts, those meant as lists */
    uint32_t list_length;
    bool is_elided;
    bool counts_up;
    uint64_t first_whole;
    double least, most, rounding; /* of the numbers; the most that float32 takes from one */
} column_facts;

typedef struct {
    probe *p;
    table_layout *t;
    line_counts usual;
    size_t first_line; /* of the rows, in the sample */
    const sample_line *header;
    column_facts *columns; /* [t->columns] */
    uint32_t rows, side_column;
} survey;

bool is_whole(cell c, uint64_t *value);
/* `is_alone`: the only cell of its line. `length` gets the numbers in a list. */
cell_kind kind_of(cell c, bool is_alone, size_t *length);
line_counts count_line(span line, char separator);
/* Settles the marks, the names and the coordinates. `counts` has one entry for each line of the sample. */
dibit_status assign_columns(survey *s, const line_counts *counts);

#endif
