/* The header of a .npy file, alone or inside a .npz. */
#ifndef DIBIT_FORMATS_READ_ARRAYS_NPY_H
#define DIBIT_FORMATS_READ_ARRAYS_NPY_H

#include "formats/read/reader.h"

enum { NPY_LEAD_BYTES = 12 };

typedef struct {
    char descr[MAX_SHOWN_BYTES + 1]; /* such as <f4; empty for named fields */
    bool is_fortran;
    size_t axes;
    uint64_t rows, width; /* the first axis, and the product of the others; both 1 where there is none */
} npy_header;

/* The bytes of the whole header, from its first NPY_LEAD_BYTES. */
dibit_status measure_npy_header(span head, size_t *size);
dibit_status parse_npy_header(span whole, npy_header *h);
/* Sets the type and `dense`. */
dibit_status take_npy_type(const npy_header *h, description *d);
/* Sets those, the dimension and `declared`. */
dibit_status take_npy_rows(const npy_header *h, probe *p);

#endif
