/* Whether data, options and an index fit together. All calls are local. */
#ifndef DIBIT_MPI_DATA_COMPATIBLE_H
#define DIBIT_MPI_DATA_COMPATIBLE_H

#include "data/data.h"

/* Fails, giving both, where `data` has another dimension than the model or the options ask for another
 * metric. */
dibit_status check_compatible(const job *j, const model *m, const char *index_name, const dibit_data *data);
/* Its two parts: the options against a built model, and other rows' shape against the searched rows'. */
dibit_status check_settings(const dibit_options *options, const model *m, const char *index_name);
dibit_status check_shape(row_shape own, const char *own_name, row_shape other, const char *other_name);

#endif
