#include "formats/read/arrays/hdf5_file.h"

#include <errno.h>
#include <stdio.h>

#include "base/files.h"

/* Chunks are inflated whole, so the cache should hold all those that a row crosses. */
#define CHUNK_CACHE_BYTES (16 * MIB)

error_printer hdf5_silence(void)
{
    error_printer before = {0};
    H5Eget_auto2(H5E_DEFAULT, &before.print, &before.context);
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
    return before;
}

void hdf5_restore(error_printer before)
{
    H5Eset_auto2(H5E_DEFAULT, before.print, before.context);
}

static herr_t keep_deepest(unsigned depth, const H5E_error2_t *error, void *cause)
{
    if (depth == 0 && error->desc) snprintf(cause, REMARK_BYTES, "%s", error->desc);
    return 0;
}

dibit_status hdf5_fail(const char *action)
{
    char cause[REMARK_BYTES] = "no cause is given";
    H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_deepest, cause);
    cause[strcspn(cause, "\n")] = 0;
    if (!strstr(cause, "version")) return fail("HDF5 cannot %s: %s", action, cause);
    return fail("HDF5 cannot %s: %s; a newer HDF5 than this %d.%d may have written it, and h5py's "
                "libver='earliest' avoids that",
                action, cause, H5_VERS_MAJOR, H5_VERS_MINOR);
}

void hdf5_release(hid_t handle)
{
    if (handle > 0) H5Idec_ref(handle);
}

static dibit_status open_with(const char *path, bool locks, hid_t *file)
{
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_cache(access, 0, 10007, CHUNK_CACHE_BYTES, 1);
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
    H5Pset_file_locking(access, locks, true);
#else
    (void)locks;
#endif
    *file = H5Fopen(path, H5F_ACC_RDONLY, access);
    dibit_status status = *file < 0 ? hdf5_fail("open the file") : DIBIT_OK;
    hdf5_release(access);
    return status;
}

dibit_status hdf5_open(const char *path, bool *is_locked, hid_t *file)
{
    char busy[32];
    snprintf(busy, sizeof busy, "errno = %d,", EWOULDBLOCK);
    if (open_with(path, true, file) == DIBIT_OK) return DIBIT_OK;
    bool has_writer = strstr(dibit_error_message(), busy) != NULL;
    if (has_writer && !is_locked)
        return fail("%s; another program has it open for writing", dibit_error_message());
    if (is_locked) *is_locked = has_writer;
    /* Cluster file systems often have no locks. */
    return open_with(path, false, file);
}

bool hdf5_has(hid_t place, const char *path)
{
    return H5Lexists(place, path, H5P_DEFAULT) > 0;
}

dibit_status hdf5_open_object(hid_t place, const char *path, hid_t *object)
{
    *object = H5Oopen(place, path, H5P_DEFAULT);
    if (*object > 0) return DIBIT_OK;
    char action[2 * MAX_KEY_BYTES];
    snprintf(action, sizeof action, "open %.200s", path);
    return hdf5_fail(action);
}

int hdf5_axes(hid_t dataset, hsize_t sizes[H5S_MAX_RANK])
{
    hid_t space = H5Dget_space(dataset);
    int axes = H5Sget_simple_extent_dims(space, sizes, NULL);
    hdf5_release(space);
    return axes;
}

void hdf5_attribute(hid_t object, const char *name, char text[MAX_KEY_BYTES])
{
    hid_t attribute = H5Aopen(object, name, H5P_DEFAULT);
    if (attribute < 0) return;
    hid_t type = H5Aget_type(attribute), space = H5Aget_space(attribute);
    if (H5Tget_class(type) == H5T_STRING && H5Sget_simple_extent_npoints(space) == 1) {
        char *held = NULL;
        if (H5Tis_variable_str(type) <= 0) {
            if (H5Tget_size(type) < MAX_KEY_BYTES) H5Aread(attribute, type, text);
        } else if (H5Aread(attribute, type, (void *)&held) >= 0 && held) {
            snprintf(text, MAX_KEY_BYTES, "%s", held);
            H5free_memory(held);
        }
    }
    hdf5_release(space);
    hdf5_release(type);
    hdf5_release(attribute);
}

dibit_status hdf5_read(hid_t dataset, hid_t type, uint64_t first, size_t count, void *out)
{
    hsize_t start[H5S_MAX_RANK] = {first}, sizes[H5S_MAX_RANK];
    hid_t from = H5Dget_space(dataset);
    int axes = H5Sget_simple_extent_dims(from, sizes, NULL);
    sizes[0] = count;
    hid_t to = H5Screate_simple(axes, sizes, NULL);
    bool done = H5Sselect_hyperslab(from, H5S_SELECT_SET, start, NULL, sizes, NULL) >= 0 &&
                H5Dread(dataset, type, to, from, H5P_DEFAULT, out) >= 0;
    dibit_status status = done ? DIBIT_OK : hdf5_fail("read the dataset");
    hdf5_release(to);
    hdf5_release(from);
    return status;
}
