/* The block files of an index that do not grow with its rows: the model's arrays, and the ground-truth
 * sample. */
#ifndef DIBIT_STORE_MODEL_FILE_H
#define DIBIT_STORE_MODEL_FILE_H

#include "search/truth.h"
#include "store/manifest.h"

#define MODEL_FILE "model"
#define TRUTH_FILE "witness"

dibit_status model_file_write(const char *folder, const model *m, flush_queue *queue, seal *result);
/* Gives the prepared model of a build's generation. Free `m` even on failure. */
dibit_status model_file_read(const char *folder, const manifest *build, model *m);

dibit_status truth_file_write(const char *folder, const truth_sample *w, flush_queue *queue, seal *result);
/* Free `w` even on failure. */
dibit_status truth_file_read(const char *folder, seal expected, truth_sample *w);

#endif
