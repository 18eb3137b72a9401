/* The ranks that share memory. Where they cannot, each rank is a node of its own. Calls are collective over
 * the whole team unless they say otherwise.
 *
 * The memory is a nameless file that all map, and not an MPI window: it can have huge pages, is not held to
 * the size of /dev/shm, goes with its last process, and a failure to make it can be survived. */
#ifndef DIBIT_MPI_COMM_NODE_H
#define DIBIT_MPI_COMM_NODE_H

#include "comm/team.h"

/* Starts as {0}. */
typedef struct {
    team *all;
    team local;
    int count;
    int *numbers; /* [ranks]: each one's node */
    int *ranks;   /* [ranks], by node */
    int *starts;  /* [count + 1], in `ranks` */
    pool memory;
} node;

/* Ranks share only if they can map so many bytes for each of them. DIBIT_RANKS_PER_NODE divides a machine's
 * ranks into smaller nodes. */
dibit_status node_open(team *t, uint64_t bytes_for_a_rank, node *n);
/* Safe on {0}. */
void node_close(node *n);

/* Local. */
static inline bool is_on_node(const node *n, int rank)
{
    return n->numbers[rank] == n->numbers[n->all->rank];
}

/* Starts as {0}. */
typedef struct {
    uint8_t *bytes;
    size_t size, sharers;
} shared_region;

/* Zeroed memory, of the same size on a node's ranks. What a rank writes, the others see after an `agree`. */
dibit_status node_take(node *n, uint64_t size, shared_region *r);
/* Local. Safe on {0}. */
void region_free(shared_region *r);

#endif
