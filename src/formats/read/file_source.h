/* Seekable files as sources of rows. A file is opened when it is first read, and few are open at once. */
#ifndef DIBIT_FORMATS_FILE_SOURCE_H
#define DIBIT_FORMATS_FILE_SOURCE_H

#include "formats/read/reader.h"

/* The open files of one data set. Not for threads. */
typedef struct file_cache file_cache;

dibit_status file_cache_create(file_cache **cache);
/* The cache goes when its maker has called this and all its sources are closed. NULL is allowed. */
void file_cache_release(file_cache *cache);

/* Copies what it needs. Rows are converted where `shape` is not the file's own. */
dibit_status file_source_create(file_cache *cache, const input_file *file, const description *d,
                                row_shape shape, row_source *source);

#endif
