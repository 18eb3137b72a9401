/* From the paths a user gives to the files of one data set, in order. */
#ifndef DIBIT_FORMATS_READ_STREAMS_LISTING_H
#define DIBIT_FORMATS_READ_STREAMS_LISTING_H

#include "base/memory.h"
#include "formats/read/streams/input_file.h"

enum { MAX_INPUT_FILES = 1000000 };

/* Appends the files that `path` stands for to `list`, which can be sent to another process as it is.
 * "-" is standard input. With no `scratch`, pipes are left unread, and listed with an empty `path`. */
dibit_status list_files(const char *path, bool is_list, const char *scratch, buffer *list);
/* Whether replacing `output` would lose the input at `path`: it is the same file by any name, or a folder
 * around it. */
bool would_replace(const char *output, const char *path);
/* Reads the file at `*at`, which starts as 0, and steps past it. The strings point into `list`. */
bool next_listed(const buffer *list, size_t *at, input_file *file);

/* Whether the name ends in one of the space-separated `extensions`, or would without .gz, .zst or .crop_nb_N.
 */
bool has_extension(const char *name, const char *extensions);

#endif
