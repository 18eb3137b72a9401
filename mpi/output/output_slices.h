/* Cuts a rank's results into slices of bounded size, fetches their names and formats them. */
#ifndef DIBIT_MPI_OUTPUT_SLICES_H
#define DIBIT_MPI_OUTPUT_SLICES_H

#include "data/column.h"
#include "formats/write/writer.h"

/* Starts with the fields of the first group set. */
typedef struct {
    const writer *writer;
    result_shape shape;
    column *query_names, *row_names; /* NULL where there are none to write */
    uint64_t slice_bytes;
    uint32_t threads;

    const dibit_results *results;
    size_t next;       /* the first list not yet taken */
    uint64_t position; /* where that list starts, in bytes as slicer_weigh counts them */
    dibit_results slice;
    buffer starts, query_pointers, neighbor_pointers;
    row_block query_text, neighbor_text;
    buffer parts; /* buffer [threads] */
} slicer;

/* Local. About how many bytes the results take once formatted. */
uint64_t slicer_weigh(const slicer *s, const dibit_results *results);
/* Local. Goes to the first list, which is taken to lie at `position`. */
void slicer_start(slicer *s, const dibit_results *results, uint64_t position);
/* Makes `slice` the lists that start before the end of step `step`, with their names. Collective where there
 * are names; the status is local. */
dibit_status slicer_take(slicer *s, uint64_t step);
/* Local, threaded. Appends one section's bytes for the slice. */
dibit_status slicer_format(slicer *s, int section, buffer *out);
void slicer_free(slicer *s);

#endif
