/* One array of a .npz file, read from front to back through minizip. */
#ifndef DIBIT_FORMATS_READ_ARRAYS_NPZ_MEMBER_H
#define DIBIT_FORMATS_READ_ARRAYS_NPZ_MEMBER_H

#include "formats/read/arrays/npy.h"

/* Starts as {0}. */
typedef struct {
    void *zip;
    char name[MAX_KEY_BYTES]; /* without .npy */
    npy_header header;
    uint64_t bytes, passed; /* of the values: in all, and those read */
    uint64_t start;         /* of the values in the file, where they are stored as they are; else 0 */
} npz_member;

/* Close the member even if this fails. */
dibit_status npz_open(const input_file *file, npz_member *m);
void npz_close(npz_member *m);
bool npz_has(npz_member *m, const char *name);
/* Moves to the array of that name and reads its header. */
dibit_status npz_find(npz_member *m, const char *name);
/* Moves to the first array or the next. At the end `name` is empty. */
dibit_status npz_next(npz_member *m, bool is_first);
/* Going back starts the array again. */
dibit_status npz_read(npz_member *m, uint64_t offset, void *bytes, size_t count);

#endif
