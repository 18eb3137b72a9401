/* Overlapping parts of a set of points: k-means centres, and each point's nearest few. A join's buckets and
 * each bucket's leaves are both made this way. */
#ifndef DIBIT_TABLES_PARTITION_H
#define DIBIT_TABLES_PARTITION_H

#include "base/memory.h"
#include "kernels/tile.h"

enum { MOST_CENTRES = 1 << 15, NO_CENTRE = UINT16_MAX };

/* Starts as {0}. */
typedef struct {
    size_t count, stride;
    buffer centres; /* tile_point, end to end */
    float margin;   /* the usual share by which a point's squared distance grows over three centres */
    float distance; /* a point's usual squared distance from a near centre */
} partition;

/* Points whose keys, less their shifts, are squared distances. */
typedef struct {
    const tile_point *const *points;
    size_t count;
    uint16_t *centres; /* [count]: at first, each centre's number at one point and NO_CENTRE at the rest */
    int iterations, threads;
    size_t fewest; /* in the last two iterations, a centre with fewer points is left empty */
    /* Where ranks share the points: adds up their sums. Steps are then rounded to multiples of `unit`, a
     * power of two, which makes the sums exact and so the same for any sharing. Else NULL. */
    void (*add_up)(void *context, double *sums, size_t count);
    void *context;
    float unit;
} partition_sample;

/* What partition_learn needs of `space`. */
size_t partition_learning_bytes(size_t count, size_t stride, size_t threads);
/* p->count and p->stride are set, and p->centres has their size. */
void partition_learn(partition *p, const partition_sample *sample, void *space);
/* Renumbers the centres, so that near numbers lie near each other. */
dibit_status partition_order(partition *p);

/* A point goes to its nearest centre, and to others by their price: the centre's place in the point's order,
 * times the root of the share by which it is farther than the first. So a point near a border gets more,
 * which saves a tenth to a quarter of the pairs that an equal number for all would take. A fan-out sets the
 * highest price, and is about the mean number of centres that results. */
typedef struct {
    uint32_t centre;
    float price;
} centre_choice;

/* The most centres that a point gets. */
size_t most_choices(float fanout);

typedef struct {
    const tile_point *const *points;
    size_t count; /* at most PANEL_ROWS */
    /* If above 0, prices also grow with the squared distance over this. Most pairs that meet a threshold lie
     * in dense places, and favouring those takes a half to a tenth of the pairs. */
    float usual_distance;
} point_run;

/* Fills choices[count][most_choices], nearest first, and then with NO_CENTRE. `tile` is room for a panel. */
void partition_route(const partition *p, point_run run, float fanout, void *tile, centre_choice *choices);

/* A number from 0 to 1 that depends on a row's id and a salt alone. */
static inline float row_chance(uint64_t id, uint64_t salt)
{
    uint64_t bits = (id + 1) * 0x9e3779b97f4a7c15U + salt;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebU;
    return (float)(bits >> 40) * 0x1p-24F;
}

/* The least effort at which two rows share a centre, or infinity. A row's fan-out is the effort times its
 * `share`. */
typedef struct {
    const centre_choice *choices;
    size_t count;
    float share;
} routed_row;

float collision_effort(const routed_row *a, const routed_row *b);

#endif
