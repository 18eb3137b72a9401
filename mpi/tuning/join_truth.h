/* A join's ground truth: a sample of its queries with their exact neighbours, the same on every rank. Calls
 * are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_TRUTH_H
#define DIBIT_MPI_JOIN_TRUTH_H

#include "join/degrees.h"
#include "join/found.h"
#include "tuning/recall.h"

/* Where a trial sets the efforts, some of the sample tunes the join, and the rest, which has no say in that,
 * measures it. Where the sample only says when to stop, all of it does both. */
typedef enum { FOR_TUNING = 1, FOR_CHECKING = 2, FOR_BOTH = 3 } sample_use;

typedef struct {
    uint64_t pairs;  /* true ones */
    uint32_t listed; /* of those: all of a top T, or a random few of a threshold's */
    uint32_t tied;   /* with a top T's last; they follow it, as far as there is room */
    sample_use use;
    float worst;  /* the key of the last true neighbour: any row as near counts, so that ties are fair */
    float weight; /* the usual row's chance of being drawn, over this one's */
} true_row;

/* Starts as {0}. */
typedef struct {
    uint32_t top;
    size_t count, width;
    bool by_list;  /* recall is judged on the listed pairs alone, and by id */
    uint64_t *ids; /* rising */
    true_row *rows;
    neighbor *neighbors; /* [count][width] */
    pool memory;
} join_truth;

/* Which rows to sample, and what counts as their neighbour. */
typedef struct {
    uint32_t top;
    float limit;
    uint64_t size;
    uint32_t check_every; /* so-manyth row is for checking; 1: all are for both */
    bool skips_surplus;   /* such rows are not sampled */
    /* Where the rows at home are records: the vectors, and a space for them. Else NULL. */
    column *vectors[SIDES];
    const join_space *space;
    const degree_sample *degrees; /* to draw from, or NULL to draw evenly from all */
} truth_request;

/* Searches every member for the sample, in one pass. */
dibit_status find_truth(join_rows *rows, const truth_request *request, join_truth *truth);
/* Local. Takes the sample from a stored one, which knows TRUTH_DEPTH neighbours of each row, by plain keys.
 */
dibit_status adopt_truth(const truth_sample *stored, const truth_request *request, join_truth *truth);
/* Local. */
void join_truth_free(join_truth *truth);

/* Local. The recall of the rows for `use`, given how many of each row's true pairs were found. */
recall_measure truth_recall(const join_truth *truth, sample_use use, const double *found);
/* Fills found[truth->count] from what a join has found and scored. */
dibit_status count_found(const join_truth *truth, found_store *store, double *found);

/* What the lists hold before they are scored. */
typedef struct {
    double *found;     /* [truth->count] */
    uint64_t *crowded; /* [truth->count]: 1 for a row that is, as in join/crowds.h */
    uint64_t *places;  /* [depth]: the true pairs at each place of the other rows' lists */
} list_survey;

/* The share of the sample whose true neighbours lie well within the blur of its code. */
dibit_status share_blurred(const join_truth *truth, join_rows *rows, double *share);
/* `marked` says that the crowded rows have been. */
dibit_status survey_lists(const join_truth *truth, join_rows *rows, bool marked, const list_survey *survey);

/* Links leave most pairs out, so there a true pair counts as found if its rows end in one group. Starts as
 * {0}. */
typedef struct {
    uint64_t *ids, *groups; /* of the rows in the listed pairs */
    size_t count;
    pool memory;
} group_watch;

dibit_status watch_open(team *t, const join_truth *truth, group_watch *w);
/* Local. `groups` are this rank's results of one round. */
void watch_groups(group_watch *w, const dibit_results *groups);
/* Fills found[truth->count], after the last round. */
void count_grouped(team *t, const join_truth *truth, group_watch *w, double *found);

#endif
