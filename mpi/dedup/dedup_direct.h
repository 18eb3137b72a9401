/* Direct groups: rows are taken in order of id, and a row is dropped only for a kept row that it meets the
 * threshold with. This is the greedy maximal independent set. Each kept row lays a claim to its later
 * neighbours, and a row's best claim names its group. Calls are collective. */
#ifndef DIBIT_MPI_DEDUP_DEDUP_DIRECT_H
#define DIBIT_MPI_DEDUP_DEDUP_DIRECT_H

#include "comm/exchange.h"

typedef struct {
    uint64_t keeper; /* 1 + the kept row's id; 0 is no claim */
    float key;       /* lower is nearer */
    uint32_t unused;
} claim;

/* Starts as {0}. */
typedef struct {
    team *team;
    dibit_metric metric;
    claim *waiting; /* on rows of later rounds. Row i's is on rank i % ranks */
    exchange exchange;
    /* Of the round under way. */
    const dibit_results *pairs;
    buffer ends; /* uint64_t [ranks]: where each rank's rows end */
    buffer earlier, arrived,
        best; /* claim [own rows]: from earlier rounds; also from lower ranks; from all */
    buffer starts, groups, scores;
    pool memory;
} direct_groups;

/* Local. The bytes that a rank keeps throughout. */
uint64_t direct_memory(uint64_t row_count, int ranks);
dibit_status direct_open(team *t, dibit_metric metric, uint64_t row_count, direct_groups *d);
/* `pairs` are each row's later neighbours, for the rows from `first` to `end`, which the ranks hold in order.
 * An infinite score marks an equal row that has no pairs of its own. A kept row's score in `groups` is NAN.
 */
dibit_status direct_round(direct_groups *d, uint64_t first, uint64_t end, const dibit_results *pairs,
                          dibit_results *groups);
/* Local. */
void direct_close(direct_groups *d);

#endif
