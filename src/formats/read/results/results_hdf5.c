/* Results in HDF5: ann-benchmarks' `neighbors` and `distances`, or SISAP's `knns` and `dists`. */
#include "base/files.h"
#include "formats/read/arrays/hdf5_file.h"
#include "formats/read/results/results.h"

typedef struct {
    hid_t ids, distances;
    uint64_t width;
    bool is_sisap;     /* ids count from 1, and in a self-join a row is in its own list */
    float base, slope; /* a score is base + slope x distance */
} tables;

static bool lists_itself(const int64_t *ids, size_t count, size_t width)
{
    size_t found = 0;
    for (size_t i = 0; i < count * width; i++) found += ids[i] == (int64_t)(i / width) + 1;
    return width > 1 && found >= count - count / 10;
}

static dibit_status take_list(result_file *f, const tables *t, uint64_t query, const int64_t *ids,
                              const float *distances)
{
    for (size_t i = 0, kept = 0; i < t->width && kept < f->width; i++) {
        if (t->is_sisap && ids[i] == 0)
            return fail("row %llu of knns has the id 0, though SISAP's ids count from 1; call it neighbors "
                        "if these count from 0",
                        (unsigned long long)query);
        const uint64_t id = (uint64_t)ids[i] - t->is_sisap;
        if (ids[i] < 0 || (f->width < t->width && id == query)) continue;
        f->on_entry(f->context, query, id, t->distances > 0 ? t->base + t->slope * distances[i] : NAN);
        kept++;
    }
    return DIBIT_OK;
}

static dibit_status read_entries(result_file *f, const tables *t)
{
    const uint64_t step = divide_up(256 * KIB, t->width);
    pool memory = {0};
    int64_t *ids = pool_take(&memory, step * t->width, sizeof *ids);
    float *distances = pool_take(&memory, step * t->width, sizeof *distances);
    dibit_status status = pool_status(&memory);
    for (uint64_t first = 0; status == DIBIT_OK && first < f->query_count; first += step) {
        const size_t count = min_size(step, f->query_count - first);
        status = hdf5_read(t->ids, H5T_NATIVE_INT64, first, count, ids);
        if (status == DIBIT_OK && t->distances > 0)
            status = hdf5_read(t->distances, H5T_NATIVE_FLOAT, first, count, distances);
        if (status == DIBIT_OK && !first && t->is_sisap) f->width -= lists_itself(ids, count, t->width);
        for (size_t i = 0; status == DIBIT_OK && i < count; i++)
            status = take_list(f, t, first + i, ids + i * t->width, distances + i * t->width);
    }
    pool_free(&memory);
    return status;
}

/* `name` is a dataset of ids, or a group that has one, or "" for the file itself. */
static dibit_status open_tables(hid_t file, const char *name, tables *t)
{
    char path[PATH_BYTES];
    dibit_status status = make_path(path, "%s/neighbors", name);
    if (status == DIBIT_OK && !hdf5_has(file, path)) status = make_path(path, "%s/knns", name);
    if (status == DIBIT_OK && !hdf5_has(file, path)) status = make_path(path, "/%s", name);
    if (status != DIBIT_OK) return status;
    if (!*name && !path[1])
        return fail("there is no dataset `neighbors` or `knns`; FILE:DATASET names another");
    status = hdf5_open_object(file, path, &t->ids);
    char *last = strrchr(path, '/') + 1;
    t->is_sisap = strcmp(last, "knns") == 0;
    if (status != DIBIT_OK || (!t->is_sisap && strcmp(last, "neighbors") != 0)) return status;
    snprintf(last, sizeof path - (size_t)(last - path), "%s", t->is_sisap ? "dists" : "distances");
    return hdf5_has(file, path) ? hdf5_open_object(file, path, &t->distances) : DIBIT_OK;
}

static dibit_status measure_tables(result_file *f, tables *t)
{
    hsize_t sizes[H5S_MAX_RANK], others[H5S_MAX_RANK];
    hid_t type = H5Dget_type(t->ids);
    const bool are_ids =
        H5Tget_class(type) == H5T_INTEGER || (H5Tget_class(type) == H5T_FLOAT && t->distances > 0);
    hdf5_release(type);
    if (!are_ids || hdf5_axes(t->ids, sizes) != 2 || sizes[0] > MAX_ROWS || !sizes[1] || sizes[1] > MAX_TOP)
        return fail("the dataset of neighbors is not one of queries by 1 to %d ids", MAX_TOP);
    if (t->distances > 0 &&
        (hdf5_axes(t->distances, others) != 2 || others[0] != sizes[0] || others[1] != sizes[1]))
        return fail("cannot read the neighbors and their distances as numbers of one shape");
    f->query_count = sizes[0];
    f->width = t->width = sizes[1];
    return DIBIT_OK;
}

static dibit_status read_file(result_file *f, hid_t file)
{
    char name[MAX_KEY_BYTES] = "";
    hdf5_attribute(file, "distance", name);
    const bool angular = strcmp(name, "angular") == 0 || strcmp(name, "cosine") == 0;
    tables t = {.base = angular, .slope = angular || strcmp(name, "ip") == 0 ? -1 : 1};
    dibit_status status = open_tables(file, f->input->dataset, &t);
    if (status == DIBIT_OK) status = measure_tables(f, &t);
    if (status == DIBIT_OK) status = read_entries(f, &t);
    hdf5_release(t.distances);
    hdf5_release(t.ids);
    return status;
}

dibit_status results_read_hdf5(result_file *f)
{
    error_printer printer = hdf5_silence();
    hid_t file;
    dibit_status status = hdf5_open(f->input->path, NULL, &file);
    if (status == DIBIT_OK) status = read_file(f, file);
    hdf5_release(file);
    hdf5_restore(printer);
    return status == DIBIT_OK ? status : fail("%s: %s", f->path, dibit_error_message());
}
