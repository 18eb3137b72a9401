/* gzip and zstd, a piece at a time. */
#ifndef DIBIT_FORMATS_READ_STREAMS_UNPACKER_H
#define DIBIT_FORMATS_READ_STREAMS_UNPACKER_H

#include "base/memory.h"

typedef struct unpacker unpacker;

/* Leaves `*u` NULL where a file with these first bytes is not packed. */
dibit_status unpacker_create(const uint8_t magic[4], unpacker **u);
void unpacker_free(unpacker *u);
/* "gzip" or "zstd". */
const char *unpacker_name(const unpacker *u);
/* Takes what it can of `from`, and gives what it can to `to`. The sizes become the bytes taken and given. */
dibit_status unpacker_run(unpacker *u, const uint8_t *from, size_t *from_size, uint8_t *to, size_t *to_size);
/* The fault if the file ends here, or NULL. */
const char *unpacker_shortfall(const unpacker *u);

#endif
