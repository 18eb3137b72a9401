/* A set of row ids, as runs of consecutive ones. A row's place in a set is the number of smaller ids in it.
 */
#ifndef DIBIT_BASE_ID_SET_H
#define DIBIT_BASE_ID_SET_H

#include "base/rows.h"

typedef struct {
    uint64_t first, end, place;
} id_run;

/* Starts as {0}. Check buffer_status(&runs) after making one. */
typedef struct {
    buffer runs;
    uint64_t count;
} id_set;

static inline const id_run *id_runs(const id_set *set, size_t *count)
{
    *count = set->runs.size / sizeof(id_run);
    return (const id_run *)set->runs.data;
}

/* `first` is not below that of the call before. */
void id_set_add(id_set *set, uint64_t first, uint64_t end);
/* Adds the ids of `more`, each raised by `shift`. */
void id_set_unite(id_set *set, const id_set *more, uint64_t shift);
void id_set_subtract(id_set *set, const id_set *less);
void id_set_free(id_set *set);

uint64_t id_set_place(const id_set *set, uint64_t id);
/* `place` is below the count. */
uint64_t id_set_at(const id_set *set, uint64_t place);

static inline bool id_set_has(const id_set *set, uint64_t id)
{
    return id_set_place(set, id + 1) > id_set_place(set, id);
}

/* `rows` have the ids from `first`. Those in `set` are taken out of them, or with `blank` emptied. */
dibit_status rows_erase(row_block *rows, uint64_t first, const id_set *set, bool blank);
/* The reverse of taking out: `rows` become `count`, with empty ones for the ids in `set`. */
dibit_status rows_fill_gaps(row_block *rows, uint64_t first, size_t count, const id_set *set);

#endif
