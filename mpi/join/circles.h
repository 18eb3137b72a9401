/* A round of NN-descent (join/descent.h). Each row's circle is joined with those of its cell, since they have
 * many rows in common. */
#ifndef DIBIT_MPI_JOIN_CIRCLES_H
#define DIBIT_MPI_JOIN_CIRCLES_H

#include "join/roster.h"

/* Collective. Makes the circles from the lists as they are now. Where the node holds them whole, the roster
 * has the rows' ids; otherwise it has the circles themselves. */
dibit_status list_circles(join_rows *rows, roster *r);
/* Local. Joins some of that roster's members. */
dibit_status join_circles(join_worker *w, const roster *r, const bucket_task *task);

#endif
