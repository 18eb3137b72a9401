/* The output formats. A file is a header, then one or two sections that each hold bytes for every query in
 * order. A query's bytes depend on nothing but its own list, so any rank or thread can make them. Parquet
 * alone goes by slices of queries. */
#ifndef DIBIT_FORMATS_WRITER_H
#define DIBIT_FORMATS_WRITER_H

#include "base/memory.h"

typedef enum {
    OUTPUT_LISTS, /* at most `top` neighbours for each query */
    OUTPUT_PAIRS, /* any number for each query */
    OUTPUT_GROUPS /* one entry for each row: its group's kept row, or NO_MATCH */
} output_kind;

typedef struct {
    output_kind kind;
    dibit_metric metric;
    uint64_t query_count, row_count;
    uint32_t top;
    bool estimates;     /* results carry standard errors */
    bool scored_groups; /* a dropped row has its score with the kept one, and a kept row NAN */
} result_shape;

static inline result_shape group_shape(result_shape of_pairs, bool scored)
{
    return (result_shape){OUTPUT_GROUPS, of_pairs.metric, of_pairs.query_count, of_pairs.row_count,
                          .scored_groups = scored};
}

enum { MAX_SECTIONS = 2 };

/* The entry of a row that is kept because it matches no row of another set; or, with the worst score, of a
 * removed row. */
#define NO_MATCH UINT64_MAX

static inline bool is_kept(const result_shape *shape, const dibit_results *groups, uint64_t row,
                           uint64_t entry)
{
    return shape->scored_groups ? isnan(groups->scores[entry]) : groups->ids[entry] == row;
}

/* Appends the bytes of list `list` of `results`. Check buffer_status afterwards. */
typedef void list_writer(const result_shape *shape, const dibit_results *results, size_t list, buffer *out);

typedef struct {
    const char *names[4]; /* its name, then other extensions that select it */
    bool holds_pairs, holds_groups, holds_names;
    bool narrow_ids;     /* ids are int32 */
    bool counts_entries; /* the header may depend on `entries`, though its size never does */
    /* NULL where there is no header. */
    dibit_status (*header)(const result_shape *shape, uint64_t entries, buffer *out);
    list_writer *append[MAX_SECTIONS];
    /* A query's bytes in a section, or 0 where they vary. NULL where they always do; needed for two sections.
     */
    uint64_t (*list_bytes)(const result_shape *shape, int section);
    /* Takes the place of `append`, where a slice of lists is stored as one. Its entries count from 0. */
    dibit_status (*append_slice)(const result_shape *shape, const dibit_results *slice, buffer *out);
    /* NULL, or makes what follows the `size` bytes at `path`. `named`: the queries, and the neighbours, have
     * names. */
    dibit_status (*footer)(const result_shape *shape, const bool named[2], const char *path, uint64_t size,
                           buffer *out);
} writer;

extern const writer tsv_writer, csv_writer, jsonl_writer, npy_writer, ivecs_writer, ibin_writer, hdf5_writer,
    protobuf_writer, matrix_market_writer, parquet_writer;

#define OUTPUT_FORMATS "tsv, csv, jsonl, parquet, npy, ivecs, ibin, h5, pb or mtx"

/* By name or extension, in any case. NULL where there is none. */
const writer *writer_named(const char *name);
/* The extension of `path` without its dot, or NULL. */
const char *path_extension(const char *path);
/* The writer that `format` names, or else the extension of `path`, or else TSV. Both may be NULL. Refuses one
 * that cannot hold the result. */
dibit_status writer_choose(const char *format, const char *path, const result_shape *shape,
                           const writer **out);

/* For the fixed-width formats. Short lists are padded with id -1 and the worst score. */
void append_padded_ids(const dibit_results *results, size_t list, uint32_t top, size_t id_bytes, buffer *out);
float worst_score(dibit_metric metric);

#endif
