/* The tables that `dibit theory` prints. */
#ifndef DIBIT_JOBS_COMMANDS_THEORY_H
#define DIBIT_JOBS_COMMANDS_THEORY_H

#include "base/status.h"

/* A table has a row for each combination of the values on its axes; the last axis varies fastest. */
enum { AXIS_CODE_WIDTH, AXIS_BIN_WIDTH, AXIS_FACTOR, AXIS_RHO, AXES };
enum { THEORY_COLUMNS = 24 };

typedef struct {
    double at[AXES];
    uint32_t projections;
    uint64_t trials, seed;
} theory_point;

typedef struct {
    const char *name;
    const char *defaults[AXES];          /* NULL for an axis that the table lacks */
    const char *columns[THEORY_COLUMNS]; /* those after the axes; ends with NULL */
    bool simulated;
    dibit_status (*fill)(const theory_point *point, double *values);
} theory_table;

/* The default first. Ends with a row that has no name. */
extern const theory_table theory_tables[];

#endif
