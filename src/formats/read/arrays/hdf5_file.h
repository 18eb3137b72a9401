/* What the readers of HDF5 files share. */
#ifndef DIBIT_FORMATS_READ_ARRAYS_HDF5_FILE_H
#define DIBIT_FORMATS_READ_ARRAYS_HDF5_FILE_H

#include <hdf5.h>

#include "formats/read/reader.h"

typedef struct {
    H5E_auto2_t print;
    void *context;
} error_printer;

/* The library prints its errors unless told not to. The caller's own setting is put back afterwards. */
error_printer hdf5_silence(void);
void hdf5_restore(error_printer before);
/* Fails with the cause of the library's last call. */
dibit_status hdf5_fail(const char *action);
/* Takes any handle, or a failed one. */
void hdf5_release(hid_t handle);

/* A file that a writer has locked is refused, unless `is_locked` is given to learn of it. */
dibit_status hdf5_open(const char *path, bool *is_locked, hid_t *file);
bool hdf5_has(hid_t place, const char *path);
/* Opens a dataset or a group. */
dibit_status hdf5_open_object(hid_t place, const char *path, hid_t *object);
int hdf5_axes(hid_t dataset, hsize_t sizes[H5S_MAX_RANK]);
/* Leaves `text` as it is unless the object has the attribute, as one string. */
void hdf5_attribute(hid_t object, const char *name, char text[MAX_KEY_BYTES]);
/* Reads along the first axis, as values of `type`. */
dibit_status hdf5_read(hid_t dataset, hid_t type, uint64_t first, size_t count, void *out);

/* AnnData: a sparse matrix is a group of SciPy's arrays, and the table `obs` names the rows. */
bool is_anndata(hid_t file);
dibit_status describe_sparse_group(hid_t group, probe *p);
dibit_status scan_sparse_group(hid_t group, file_share *share);
/* `path` is that of the matrix, which has been described. */
dibit_status describe_observations(hid_t file, const char *path, probe *p);
/* `place` is anything in the file. */
dibit_status scan_observations(hid_t place, file_share *share);

#endif
