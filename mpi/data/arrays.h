/* A data set made of the arrays that the ranks hold. */
#ifndef DIBIT_MPI_ARRAYS_H
#define DIBIT_MPI_ARRAYS_H

#include "base/array.h"
#include "data/data.h"

/* Collective. Makes every rank's array one piece of data->vectors. */
dibit_status data_wrap_array(const dibit_array *array, dibit_data *data);

#endif
