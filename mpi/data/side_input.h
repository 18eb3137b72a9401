/* A file of single values that is read beside the data: lines of text, or an array of numbers. */
#ifndef DIBIT_MPI_DATA_SIDE_INPUT_H
#define DIBIT_MPI_DATA_SIDE_INPUT_H

#include "data/data.h"

/* It must not move once opened. Close it with data_close_columns. */
typedef struct {
    job reading; /* with none of the data's own options */
    dibit_data data;
    column *values;
} side_input;

side_input side_start(const job *j);
/* Collective. `flag` is for messages. */
dibit_status side_open(const job *j, const char *flag, const char *path, side_input *side);

#endif
