/* Results in an ann-benchmarks file: `neighbors`, and `distances` where there are any. */
#include <hdf5.h>
#include <string.h>

#include "formats/read/results.h"

typedef struct {
    hid_t ids, distances;
    float base, slope; /* a score is base + slope x distance */
} tables;

static void read_distance_name(hid_t file, char *name, size_t size)
{
    hid_t attribute = H5Aopen(file, "distance", H5P_DEFAULT), type = H5Aget_type(attribute),
          space = H5Aget_space(attribute);
    if (H5Tget_class(type) == H5T_STRING && H5Sget_simple_extent_npoints(space) == 1) {
        char *text = NULL;
        if (H5Tis_variable_str(type) <= 0) {
            if (H5Tget_size(type) < size) H5Aread(attribute, type, name);
        } else if (H5Aread(attribute, type, (void *)&text) >= 0 && text) {
            snprintf(name, size, "%s", text);
            H5free_memory(text);
        }
    }
    H5Sclose(space);
    H5Tclose(type);
    H5Aclose(attribute);
}

static bool read_sizes(hid_t table, hsize_t sizes[2])
{
    hid_t space = H5Dget_space(table);
    const bool done =
        H5Sget_simple_extent_ndims(space) == 2 && H5Sget_simple_extent_dims(space, sizes, NULL) == 2;
    H5Sclose(space);
    return done;
}

static bool read_rows(hid_t table, hid_t type, const hsize_t start[2], const hsize_t sizes[2], void *out)
{
    hid_t from = H5Dget_space(table), to = H5Screate_simple(2, sizes, NULL);
    const bool done = H5Sselect_hyperslab(from, H5S_SELECT_SET, start, NULL, sizes, NULL) >= 0 &&
                      H5Dread(table, type, to, from, H5P_DEFAULT, out) >= 0;
    H5Sclose(to);
    H5Sclose(from);
    return done;
}

static dibit_status read_entries(result_file *f, const tables *t)
{
    const uint64_t step = divide_up(256 * KIB, f->width);
    pool memory = {0};
    int64_t *ids = pool_take(&memory, step * f->width, sizeof *ids);
    float *distances = pool_take(&memory, step * f->width, sizeof *distances);
    dibit_status status = pool_status(&memory);
    for (uint64_t first = 0; status == DIBIT_OK && first < f->query_count; first += step) {
        const hsize_t start[] = {first, 0}, sizes[] = {min_size(step, f->query_count - first), f->width};
        if (!read_rows(t->ids, H5T_NATIVE_INT64, start, sizes, ids) ||
            (t->distances >= 0 && !read_rows(t->distances, H5T_NATIVE_FLOAT, start, sizes, distances)))
            status = fail("%s: cannot read `neighbors` and `distances` as numbers of one shape", f->path);
        for (size_t i = 0; status == DIBIT_OK && i < sizes[0] * sizes[1]; i++)
            if (ids[i] >= 0)
                f->on_entry(f->context, first + i / f->width, (uint64_t)ids[i],
                            t->distances >= 0 ? t->base + t->slope * distances[i] : NAN);
    }
    pool_free(&memory);
    return status;
}

static dibit_status read_file(result_file *f)
{
    hid_t file = H5Fopen(f->path, H5F_ACC_RDONLY, H5P_DEFAULT);
    if (file < 0) return fail("%s is not an HDF5 file, or was cut short", f->path);
    char name[32] = {0};
    read_distance_name(file, name, sizeof name);
    const bool angular = strcmp(name, "angular") == 0 || strcmp(name, "cosine") == 0;
    const tables t = {.ids = H5Dopen2(file, "neighbors", H5P_DEFAULT),
                      .distances = H5Dopen2(file, "distances", H5P_DEFAULT),
                      .base = angular,
                      .slope = angular || strcmp(name, "ip") == 0 ? -1 : 1};
    hsize_t sizes[2] = {0};
    const bool found = read_sizes(t.ids, sizes) && sizes[0] <= MAX_ROWS && sizes[1] && sizes[1] <= MAX_TOP;
    f->query_count = sizes[0];
    f->width = sizes[1];
    dibit_status status =
        found ? read_entries(f, &t)
              : fail("%s has no data set `neighbors` of queries by 1 to %d ids", f->path, MAX_TOP);
    H5Dclose(t.distances);
    H5Dclose(t.ids);
    H5Fclose(file);
    return status;
}

dibit_status results_read_hdf5(result_file *f)
{
    dibit_status status;
    H5E_BEGIN_TRY
    {
        status = read_file(f);
    }
    H5E_END_TRY;
    return status;
}
