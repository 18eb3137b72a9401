/* A top-T self-join by descent: a short scan seeds a graph, and hops to the neighbours of neighbours improve
 * it until a sample's recall is safely at the target. Every call is collective unless it says otherwise. */
#ifndef DIBIT_MPI_DESCENT_H
#define DIBIT_MPI_DESCENT_H

#include "join/graph.h"
#include "tuning/recall.h"

typedef enum {
    DESCENT_IDLE,
    DESCENT_SEEDING,
    DESCENT_MEETING_SEEDS,
    DESCENT_HOPPING,
    DESCENT_DONE,
    DESCENT_GIVEN_UP
} descent_stage;

enum { MOST_DESCENT_TOP = 256, DESCENT_COUNTERS = 4 };

/* Starts as {0}, and must not move once it runs. The caller sets the graph's `pause`. */
typedef struct descent {
    graph graph;
    descent_stage stage;
    uint32_t probes, seedings, hops; /* each seeding doubles the probes, and scans the new ones */
    double recall;                   /* of the sample, before the stage under way */

    const char *folder; /* for a checkpoint's files; may be NULL */
    uint64_t saved[DESCENT_COUNTERS];
} descent;

/* Local. Whether descent can serve these rows, and the options let it. */
bool descent_applies(dibit_choice hops, const model *m, uint64_t row_count, const search_goal *goal,
                     const search_plan *plan);
/* Local. How it would start, and its cost for a row, in the units of scan_cost. */
graph_shape descent_shape(const model *m, uint32_t top, double target);
search_plan descent_seed(const model *m, const graph_shape *shape, double target);
double descent_cost(const shard *rows, uint32_t top, double target);

/* Sets `plan` to read from the finished graph; or, where the hops gain too little, gives up and leaves it. */
dibit_status descend(descent *d, job *j, searcher *s, const recall_sample *sample, uint64_t id_count,
                     double target, search_plan *plan);

/* Writes the graph as it stands to `folder`, beside the one that `saved` describes, and gives the counters to
 * keep. */
dibit_status descent_save(descent *d, uint64_t counters[DESCENT_COUNTERS]);
/* Local. Makes `descend` go on from such counters, which may be zeros. */
void descent_resume(descent *d, const char *folder, const uint64_t counters[DESCENT_COUNTERS]);

#endif
