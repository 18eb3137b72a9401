/* Whether data, options and an index fit together. All calls are local. */
#ifndef DIBIT_MPI_DATA_COMPATIBLE_H
#define DIBIT_MPI_DATA_COMPATIBLE_H

#include "data/data.h"

/* The last step of settling a call's options, before any stage reads them. Where no metric is asked for and
 * the data declare the Hamming distance, it becomes the options', since it changes what a threshold means. */
void settle_metric(dibit_options *options, const dibit_data *rows, const dibit_data *queries);

/* Fails where a metric is asked for that is not the index's. */
dibit_status check_metric(dibit_metric asked, dibit_metric built, const char *index_name);
/* Fails, giving both, where `data` has another dimension than the model or the options ask for another
 * metric. */
dibit_status check_compatible(const job *j, const model *m, const char *index_name, const dibit_data *data);
/* Its two parts: the options against a built model, and other rows' shape against the searched rows'. */
dibit_status check_settings(const dibit_options *options, const model *m, const char *index_name);
dibit_status check_shape(row_shape own, const char *own_name, row_shape other, const char *other_name);

#endif
