/* The files of one data set, as every rank knows them, and the rows of those that had to be parsed. */
#ifndef DIBIT_MPI_INPUT_SET_H
#define DIBIT_MPI_INPUT_SET_H

#include "base/spool.h"
#include "formats/read/part.h"
#include "job/job.h"

typedef struct {
    input_file file;
    description description;
    const char *note, *warning, *flaw;
    const uint8_t
        *headings; /* uint64_t [dimension], unaligned: the hashes of the coordinates' headings; or NULL */
    const uint32_t *order; /* as in part_sink */
} input;

/* What one rank read of one file. */
typedef struct {
    uint64_t input;
    uint64_t skip; /* the first row's place in the holder's spools */
    int64_t holder;
    part_result result;
} held_part;

/* Starts as {.job = ...}. The same on every rank, but for `sink`. */
typedef struct {
    job *job;
    input *inputs;
    size_t count;
    const input *model; /* the first that is not empty, or NULL */
    row_shape shape;    /* that all are converted to; a sparse dimension grows as parts are read */
    dibit_metric metric;

    buffer parts; /* held_part, in the order of their rows */
    part_sink sink;

    uint64_t whole_rows;      /* before the end, the first flaw, or where reading stopped */
    bool is_complete;         /* `whole_rows` are all there are */
    char flaw[MESSAGE_BYTES]; /* with its place, or "" */

    buffer list, descriptions; /* what `inputs` points into */
    pool memory;
} input_set;

/* Collective. Finds and describes the files, and checks that they fit together. `format` may be NULL. */
dibit_status input_set_open(input_set *set, const char *const *paths, size_t path_count, const char *format);
/* Local. Where files are shards of one table, makes them agree on which column is which. */
dibit_status match_shards(input_set *set);
/* Collective. Each rank parses its share of the files that cannot be read in place, though no more than
 * `enough` rows; then the rows are counted. A bad row is left in `flaw` for the caller to judge. */
dibit_status input_set_parse(input_set *set, spool_space *space, uint64_t enough);
/* Local. Adds to `hash` what tells rows `first` to `end` of these files from any others. */
uint64_t input_set_identity(const input_set *set, uint64_t hash, uint64_t first, uint64_t end);
/* Closes the spools too, unless the caller has taken them out of `sink`. */
void input_set_close(input_set *set);

static inline bool is_read_in_place(const input *in)
{
    return in->description.seekable && in->file.copy < 0;
}

#endif
