/* A sort over all ranks, in bounded memory. The keys' range is cut into bins, which are dealt round the
 * ranks, so each step of reading gives the ranks consecutive bins. Calls are collective unless they say
 * otherwise. */
#ifndef DIBIT_MPI_COMM_SORTER_H
#define DIBIT_MPI_COMM_SORTER_H

#include "base/bins.h"
#include "comm/exchange.h"

typedef struct {
    uint64_t major, minor;
} sort_key;

typedef struct {
    sort_key key;
    uint64_t size; /* of the body that follows, which is padded to 8 bytes */
} sort_entry;

/* Starts as {0}, and must not move once opened. */
typedef struct {
    team *team;
    size_t bin_count, steps;
    sort_key *firsts; /* [bin_count]: each bin's least key, which the caller sets */
    uint64_t memory;
    spool_space space;
    bins arrived;
    exchange exchange;
    buffer partial, content, order;
    pool arrays;
} sorter;

int compare_sort_keys(const void *a, const void *b);

/* For about `count` entries, of `bytes` together. The bins start as even parts of the major keys below
 * `count`. */
dibit_status sorter_open(sorter *s, team *t, uint64_t count, uint64_t bytes, const char *scratch,
                         uint64_t memory);
/* Local. Returns the body to fill, or NULL. Add up to an eighth of the memory between sendings. */
void *sorter_add(sorter *s, sort_key key, size_t size);
/* Agrees on `status` too. */
dibit_status sorter_send(sorter *s, dibit_status status);
/* Local. This rank's bin of a step, in order, until the next call. */
dibit_status sorter_read(sorter *s, size_t step, const sort_entry ***entries, size_t *count);
/* Local. Safe on {0}. */
void sorter_close(sorter *s);

#endif
