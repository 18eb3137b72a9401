/* HDF5 as ann-benchmarks lays it out: `neighbors`, `distances` and the attribute `distance`.
 *
 * The library lays out, in memory, a file whose two contiguous data sets are allocated but never written. All
 * that it does write lies before them and is our header, so ranks fill in the rest without parallel HDF5. */
#include <hdf5.h>
#include <string.h>

#include "base/options.h"
#include "formats/write/writer.h"

enum { METADATA_BYTES = 8192 };

static size_t id_bytes(const result_shape *shape)
{
    return shape->row_count > (uint64_t)INT32_MAX + 1 ? sizeof(int64_t) : sizeof(int32_t);
}

static uint64_t list_bytes(const result_shape *shape, int section)
{
    return shape->top * (section == 0 ? id_bytes(shape) : sizeof(float));
}

/* These keep the library's image of the file in a buffer of ours, which outlives the file. */
static void *resize_image(void *old, size_t size, H5FD_file_image_op_t operation, void *image)
{
    (void)old, (void)operation;
    return size <= MIB ? buffer_resize(image, size) : NULL;
}

static void *allocate_image(size_t size, H5FD_file_image_op_t operation, void *image)
{
    return resize_image(NULL, size, operation, image);
}

static herr_t keep_image(void *bytes, H5FD_file_image_op_t operation, void *image)
{
    (void)bytes, (void)operation, (void)image;
    return 0;
}

static void *share_context(void *image)
{
    return image;
}

static herr_t keep_context(void *image)
{
    (void)image;
    return 0;
}

static hid_t create_in_memory(buffer *image)
{
    H5FD_file_image_callbacks_t callbacks = {.image_malloc = allocate_image,
                                             .image_realloc = resize_image,
                                             .image_free = keep_image,
                                             .udata_copy = share_context,
                                             .udata_free = keep_context,
                                             .udata = image};
    hid_t access = H5Pcreate(H5P_FILE_ACCESS), file = H5I_INVALID_HID;
    /* The library first tries to open the name, so it is one that no file can have. */
    if (H5Pset_fapl_core(access, 1, false) >= 0 && H5Pset_file_image_callbacks(access, &callbacks) >= 0 &&
        H5Pset_meta_block_size(access, METADATA_BYTES) >= 0 && H5Pset_small_data_block_size(access, 0) >= 0)
        file = H5Fcreate("/dev/null/results", H5F_ACC_TRUNC, H5P_DEFAULT, access);
    H5Pclose(access);
    return file;
}

/* A string of variable length, which h5py gives back as text and not as bytes. */
static bool add_attribute(hid_t file, const char *name, const char *value)
{
    hid_t type = H5Tcopy(H5T_C_S1), space = H5Screate(H5S_SCALAR);
    bool done = H5Tset_size(type, H5T_VARIABLE) >= 0 && H5Tset_cset(type, H5T_CSET_UTF8) >= 0;
    hid_t attribute = H5Acreate2(file, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
    done = done && H5Awrite(attribute, type, (const void *)&value) >= 0;
    H5Aclose(attribute);
    H5Sclose(space);
    H5Tclose(type);
    return done;
}

/* Sets `offset` to where the values go. */
static bool add_table(hid_t file, const char *name, hid_t type, const result_shape *shape, haddr_t *offset)
{
    const hsize_t sizes[] = {shape->query_count, shape->top};
    hid_t space = H5Screate_simple(2, sizes, NULL), creation = H5Pcreate(H5P_DATASET_CREATE);
    bool done = H5Pset_alloc_time(creation, H5D_ALLOC_TIME_EARLY) >= 0 &&
                H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER) >= 0 &&
                H5Pset_obj_track_times(creation, false) >= 0;
    hid_t table = H5Dcreate2(file, name, type, space, H5P_DEFAULT, creation, H5P_DEFAULT);
    *offset = H5Dget_offset(table);
    done = H5Dclose(table) >= 0 && done;
    H5Pclose(creation);
    H5Sclose(space);
    return done;
}

static bool lay_out(const result_shape *shape, buffer *image, haddr_t offsets[2])
{
    const char *distance = shape->metric == DIBIT_L2        ? "euclidean"
                           : shape->metric == DIBIT_HAMMING ? "hamming"
                           : shape->metric == DIBIT_COSINE  ? "angular"
                                                            : "ip";
    hid_t file = create_in_memory(image);
    bool done =
        add_attribute(file, "distance", distance) &&
        add_table(file, "neighbors", id_bytes(shape) == 4 ? H5T_STD_I32LE : H5T_STD_I64LE, shape, offsets) &&
        add_table(file, "distances", H5T_IEEE_F32LE, shape, offsets + 1);
    return H5Fclose(file) >= 0 && done;
}

static dibit_status header(const result_shape *shape, uint64_t entries, buffer *out)
{
    (void)entries;
    buffer image = {0};
    haddr_t offsets[2] = {0};
    bool done;
    H5E_BEGIN_TRY
    {
        done = lay_out(shape, &image, offsets);
    }
    H5E_END_TRY;
    const uint64_t ids_bytes = shape->query_count * list_bytes(shape, 0);
    const uint64_t size = ids_bytes ? offsets[0] : max_size(image.size, METADATA_BYTES);
    done = done && image.data && image.size <= size && size <= MIB &&
           (!ids_bytes || offsets[1] == size + ids_bytes);
    uint8_t *at = done ? buffer_extend(out, size) : NULL;
    if (at) memset(mempcpy(at, image.data, image.size), 0, size - image.size);
    buffer_free(&image);
    return done ? buffer_status(out)
                : fail("this HDF5 library cannot lay out the output; use another format");
}

static void append_ids(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    append_padded_ids(results, list, shape->top, id_bytes(shape), out);
}

static float as_distance(dibit_metric metric, float score)
{
    return scoring_metric(metric) == DIBIT_L2 ? score : metric == DIBIT_COSINE ? 1 - score : -score;
}

static void append_distances(const result_shape *shape, const dibit_results *results, size_t list,
                             buffer *out)
{
    const uint64_t first = results->starts[list], count = results->starts[list + 1] - first;
    uint8_t *at = buffer_extend(out, shape->top * sizeof(float));
    for (size_t i = 0; at && i < shape->top; i++) {
        const float distance = i < count ? as_distance(shape->metric, results->scores[first + i]) : INFINITY;
        at = mempcpy(at, &distance, sizeof distance);
    }
}

const writer hdf5_writer = {.names = {"h5", "hdf5"},
                            .header = header,
                            .append = {append_ids, append_distances},
                            .list_bytes = list_bytes};
