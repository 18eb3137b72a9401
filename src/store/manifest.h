/* What one generation of an index holds: the rows of one build or one add. */
#ifndef DIBIT_STORE_MANIFEST_H
#define DIBIT_STORE_MANIFEST_H

#include "base/id_set.h"
#include "coding/model.h"
#include "store/blocks.h"

enum { INDEX_FORMAT_VERSION = 2 };

typedef enum { COLUMN_RECORDS, COLUMN_VECTORS, COLUMN_NAMES, COLUMN_LABELS, COLUMN_KINDS } column_kind;

typedef struct {
    uint64_t row_count;
    seal files[COLUMN_KINDS];
} segment;

/* Starts as {0}. proto/index.proto describes the fields. */
typedef struct {
    uint64_t previous, row_count, zero_rows, invalid_rows;
    bool has[COLUMN_KINDS];
    model model;    /* without its arrays */
    row_shape bits; /* of dimension 0 under other metrics */
    id_set removed;
    seal model_file, truth_file;
    buffer segments;   /* segment */
    uint64_t checksum; /* set by manifest_read; through `previous` it covers the whole index */
} manifest;

static inline size_t manifest_segment_count(const manifest *m)
{
    return m->segments.size / sizeof(segment);
}

static inline const segment *manifest_segment(const manifest *m, size_t number)
{
    return (const segment *)m->segments.data + number;
}

/* The oldest format that can hold it. */
static inline uint32_t manifest_version(const manifest *m)
{
    return m->has[COLUMN_LABELS] || m->removed.count || m->bits.dimension ? 2 : 1;
}

/* The rows in its segments: fewer than row_count while the generation is unfinished. */
uint64_t manifest_rows_written(const manifest *m);
/* Of all the generation's files but the manifest. */
uint64_t manifest_file_bytes(const manifest *m);

/* Whether `folder` has a file that begins as a manifest. */
bool manifest_exists(const char *folder);
dibit_status manifest_write(const char *folder, const manifest *m);
/* Free `m` even on failure. */
dibit_status manifest_read(const char *folder, manifest *m);
void manifest_free(manifest *m);

#endif
