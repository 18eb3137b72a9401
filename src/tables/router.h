/* Choosing cells in two levels: a point is compared with every group's centre, then with the cells of the
 * nearest groups. Both steps are sweeps over centres rounded to small integers. */
#ifndef DIBIT_TABLES_ROUTER_H
#define DIBIT_TABLES_ROUTER_H

#include "coding/model.h"
#include "tables/sweep.h"

/* Sets m->router, in the model's own memory. */
dibit_status router_create(model *m);

/* Makes searches rank cells by the inner product, given each cell's longest residual. A cell of long rows in
 * many directions has a short centre, yet holds the best products. */
void router_rank_by_product(const model *m, const float *radii);

/* One thread's space. */
typedef struct {
    const model *model;
    uint32_t probes, beam; /* cells and groups chosen for each point */
    bool searching;
    float margin;          /* a cell whose key exceeds the best by more is dropped */
    size_t batch;          /* the most points in one call */
    routed_query *queries; /* [batch] */
    uint32_t *all, *groups, *lists;
    cell_queries by_cell;
    sweep_space sweep;
} route_space;

/* `probes` 0 is for placing rows, in the nearest cell; searches rank cells by the model's metric. `points` is
 * how many will be routed in all. */
void route_space_init(route_space *space, const model *m, uint32_t probes, size_t points, pool *memory);
void route_space_free(route_space *space);
/* The caller sets the point and step of the first `count` queries. Their lists then hold the chosen cells,
 * the best first and the rest in no order. */
dibit_status route(route_space *space, size_t count);

#endif
