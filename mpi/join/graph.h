/* The neighbour graph of a self-join, spread over the ranks by position, in memory or in scratch. It grows in
 * stages, each of which fills every row's circle and then meets them all (search/nodes.h). Every call is
 * collective unless it says otherwise. */
#ifndef DIBIT_MPI_GRAPH_H
#define DIBIT_MPI_GRAPH_H

#include "comm/spread.h"
#include "query/search.h"
#include "search/nodes.h"

/* How a rank's budget is divided. */
typedef struct {
    bool nodes_spilled, circles_spilled;
    uint64_t kept;                 /* by the nodes and the directory, to the end */
    uint64_t held;                 /* by those and the circles, while the graph grows */
    uint64_t step, guests, rounds; /* for one exchange; for a meeting's guests; or else for seeding */
    uint64_t scratch;
} graph_budget;

/* Local. For `rows` on each of `ranks`. */
graph_budget graph_divide_budget(const graph_shape *shape, uint64_t rows, uint32_t ranks, uint32_t threads,
                                 uint64_t budget);

/* Starts as {0}, and must not move once opened. */
typedef struct graph {
    job *job;
    searcher *searcher;
    graph_shape shape;
    graph_budget budget;
    spread nodes, circles;
    spread directory; /* by id: 1 + the row's position, or 0 for one that is left out */
    size_t met;       /* of this rank's circles, in the stage under way */
    uint64_t pairs;   /* scored by this rank */

    /* Called between rounds, when the graph can be saved. */
    dibit_status (*pause)(void *context);
    void *context;
} graph;

/* Makes nodes, without links, of the searcher's rows. Its budget goes down by what the graph takes. */
dibit_status graph_open(graph *g, job *j, searcher *s, uint64_t id_count, const graph_shape *shape);
/* Local. Frees what only growing needs. */
void graph_settle(graph *g);
/* Local. Gives the searcher its budget back. */
void graph_close(graph *g);

/* The two ways to fill the circles. Seeding scans cells for the rows whose circles are empty, and each gets
 * the row itself, fresh, and its best `depth`. */
dibit_status graph_clear_circles(graph *g);
dibit_status graph_seed(graph *g, uint32_t skipped, uint32_t probes, uint32_t depth);
dibit_status graph_draw_circles(graph *g);
dibit_status graph_meet(graph *g);

/* The file has each row's links, and with `circles` its circle unless that has been met. It suits any ranks.
 */
dibit_status graph_save(graph *g, const char *path, bool circles, uint64_t *checksum);
dibit_status graph_load(graph *g, const char *path, bool circles, uint64_t checksum);

#endif
