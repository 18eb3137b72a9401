/* Output that cannot seek: the caller's text callback, a pipe or a device. Rank 0 alone makes these calls. */
#ifndef DIBIT_MPI_OUTPUT_STREAM_H
#define DIBIT_MPI_OUTPUT_STREAM_H

#include "base/spool.h"
#include "formats/write/writer.h"

/* Starts as {0}. */
typedef struct {
    const dibit_options *options;
    const char *path; /* NULL for the callback */
    int fd;
    buffer header;      /* until it is sent, so that a run that fails early has written nothing */
    bool header_at_end; /* it counts the entries */
    spool_space space;
    spool held[MAX_SECTIONS]; /* what cannot go out before the end */
} output_stream;

typedef enum {
    TARGET_RESULTS,
    TARGET_NOWHERE,
    TARGET_TEXT,
    TARGET_DEVICE,
    TARGET_FILE,
    TARGET_FOLDER
} target_kind;

/* What the options send the results to. */
target_kind classify_target(const dibit_options *options);

/* `path` is NULL for the callback. Up to `memory` bytes are held before scratch is used. */
dibit_status output_stream_open(output_stream *s, const dibit_options *options, const char *path,
                                uint64_t memory);
dibit_status output_stream_write(output_stream *s, int section, const void *bytes, size_t count);
/* With DIBIT_OK, sends what was held back. */
dibit_status output_stream_close(output_stream *s, dibit_status status);

#endif
