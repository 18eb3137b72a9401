/* A union-find over all rows, distributed over the ranks in blocks of ids that are dealt round. A row's
 * parent is never above it, so a group's root is its smallest id whatever the order of the links. Calls are
 * collective.
 */
#ifndef DIBIT_MPI_DEDUP_FOREST_H
#define DIBIT_MPI_DEDUP_FOREST_H

#include "comm/exchange.h"

typedef struct {
    team *team;
    uint64_t row_count;
    int block_shift; /* block b has the ids from b << block_shift, and lies on rank b % ranks */
    size_t batch;    /* the links that a rank handles at once */
    uint64_t *drops; /* for each of this rank's rows, its id less its parent's */
    uint64_t exchanges, most_received; /* so far; the latter in links, by this rank in one exchange */

    buffer pending; /* links on their way down the forest */
    buffer table;
    uint64_t *counts; /* [2][ranks] */
    uint64_t *roots, *starts;
    float *scores;
    exchange exchange;
    pool memory;
} forest;

/* Local. The bytes that a rank needs. */
uint64_t forest_memory(uint64_t row_count, int ranks, size_t batch);
/* Call forest_close afterwards, whatever this returns. */
dibit_status forest_open(team *t, uint64_t row_count, size_t batch, forest *f);
/* Joins each query with its entries. Some links may stay under way until forest_settle. */
dibit_status forest_link(forest *f, const dibit_results *links);
dibit_status forest_settle(forest *f);
/* The rows of a settled forest that are not roots. */
uint64_t forest_dropped(forest *f);
/* Gives each row from `*next` on its root, a block for each rank in rank order, and advances `*next`. Start
 * at 0 on a settled forest. The results are valid until the next call. */
dibit_status forest_roots(forest *f, uint64_t *next, dibit_results *results);
/* A settled forest as one shared file, which any rank count can load. */
dibit_status forest_save(forest *f, const char *path, uint64_t *checksum);
dibit_status forest_load(forest *f, const char *path, uint64_t checksum);
/* Local. Safe on {0}. */
void forest_close(forest *f);

static inline int forest_owner(const forest *f, uint64_t id)
{
    return (int)((id >> f->block_shift) % (uint64_t)f->team->size);
}

/* Of a row that this rank owns. */
static inline uint64_t *forest_drop(const forest *f, uint64_t id)
{
    const uint64_t block = (id >> f->block_shift) / (uint64_t)f->team->size;
    return f->drops + (block << f->block_shift) + (id & (((uint64_t)1 << f->block_shift) - 1));
}

#endif
