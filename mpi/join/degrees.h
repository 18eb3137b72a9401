/* Under a threshold a few rows may hold most of the pairs. A large sample of the queries is compared with one
 * of the members, which shows roughly how many pairs each has. */
#ifndef DIBIT_MPI_JOIN_DEGREES_H
#define DIBIT_MPI_JOIN_DEGREES_H

#include "join/rows.h"

#define STAYS_HOME (-1.0F)

/* The same on every rank. Starts as {0}. */
typedef struct {
    size_t count;
    uint64_t *ids;  /* rising */
    float *degrees; /* each row's estimated pairs, or STAYS_HOME */
    float grain;    /* the pairs that one in the sample stands for */
    pool memory;
} degree_sample;

/* Collective. Takes at least `least` rows, where there are so many. */
dibit_status sample_degrees(join_rows *rows, float limit, uint64_t least, degree_sample *sample);

#endif
