/* One file of the input. */
#ifndef DIBIT_FORMATS_READ_STREAMS_INPUT_FILE_H
#define DIBIT_FORMATS_READ_STREAMS_INPUT_FILE_H

#include <stdint.h>

#define STANDARD_INPUT "standard input"

typedef struct {
    const char *name;    /* as the user would write it */
    const char *path;    /* what to open */
    const char *dataset; /* after the colon of FILE.h5:DATASET, or "" */
    uint64_t size;
    uint64_t changed; /* the time of the last write in nanoseconds; for a pipe, a hash of its bytes */
    int copy;         /* a pipe: the lister's descriptor of a scratch copy, for it to close; else -1 */
} input_file;

#endif
