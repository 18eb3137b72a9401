/* From the paths a user gives to the files of one data set, in order. */
#ifndef DIBIT_FORMATS_LISTING_H
#define DIBIT_FORMATS_LISTING_H

#include "base/memory.h"

#define STANDARD_INPUT "standard input"
enum { MAX_INPUT_FILES = 1000000 };

typedef struct {
    const char *name;    /* as the user would write it */
    const char *path;    /* what to open */
    const char *dataset; /* after the colon of FILE.h5:DATASET, or "" */
    uint64_t size;
    uint64_t changed; /* the time of the last write in nanoseconds; for a pipe, a hash of its bytes */
    int copy;         /* a pipe: the lister's descriptor of a scratch copy, for it to close; else -1 */
} input_file;

/* Appends the files that `path` stands for to `list`, which can be sent to another process as it is.
 * "-" is standard input. With no `scratch`, pipes are left unread, and listed with an empty `path`. */
dibit_status list_files(const char *path, bool is_list, const char *scratch, buffer *list);
/* Whether replacing `output` would lose the input at `path`: it is the same file by any name, or a folder
 * around it. */
bool would_replace(const char *output, const char *path);
/* Reads the file at `*at`, which starts as 0, and steps past it. The strings point into `list`. */
bool next_listed(const buffer *list, size_t *at, input_file *file);
/* Orders names with runs of digits by their value, so that part-2 is before part-10. */
int compare_naturally(const char *a, const char *b);

#endif
