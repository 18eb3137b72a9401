/* A numeric dataset of an HDF5 file; of an ann-benchmarks file, `train` or `test` and the metric. */
#include <hdf5.h>
#include <stdio.h>

#include "base/files.h"
#include "formats/read/reader.h"

/* Chunks are inflated whole, so the cache should hold all those that a row crosses. */
#define CHUNK_CACHE_BYTES (16 * MIB)
#define MAX_CHUNK_BYTES (1 * GIB)

typedef struct {
    H5E_auto2_t print;
    void *context;
} error_printer;

/* The library prints its errors unless told not to. The caller's own setting is put back afterwards. */
static error_printer silence(void)
{
    error_printer before = {0};
    H5Eget_auto2(H5E_DEFAULT, &before.print, &before.context);
    H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
    return before;
}

static void restore(error_printer before)
{
    H5Eset_auto2(H5E_DEFAULT, before.print, before.context);
}

static herr_t keep_deepest(unsigned depth, const H5E_error2_t *error, void *cause)
{
    if (depth == 0 && error->desc) snprintf(cause, REMARK_BYTES, "%s", error->desc);
    return 0;
}

static dibit_status fail_in_library(const char *action)
{
    char cause[REMARK_BYTES] = "no cause is given";
    H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_deepest, cause);
    cause[strcspn(cause, "\n")] = 0;
    return fail("HDF5 cannot %s: %s", action, cause);
}

static void release(hid_t handle)
{
    if (handle > 0) H5Idec_ref(handle);
}

static dibit_status open_hdf5(const char *path, hid_t *file)
{
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_cache(access, 0, 10007, CHUNK_CACHE_BYTES, 1);
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && !H5_VERSION_GE(1, 11, 0))
    /* Cluster file systems often have no locks. */
    H5Pset_file_locking(access, false, true);
#endif
    *file = H5Fopen(path, H5F_ACC_RDONLY, access);
    dibit_status status = *file < 0 ? fail_in_library("open the file") : DIBIT_OK;
    release(access);
    return status;
}

static dibit_status read_type(hid_t type, description *d)
{
    static const dibit_type integers[2][4] = {{DIBIT_UINT8, DIBIT_UINT16, DIBIT_UINT32, DIBIT_UINT64},
                                              {DIBIT_INT8, DIBIT_INT16, DIBIT_INT32, DIBIT_INT64}};
    static const struct {
        dibit_type type;
        size_t bias;
    } floats[4] = {
        {DIBIT_FLOAT16, SIZE_MAX}, {DIBIT_FLOAT16, 15}, {DIBIT_FLOAT32, 127}, {DIBIT_FLOAT64, 1023}};
    size_t size = H5Tget_size(type);
    H5T_class_t kind = H5Tget_class(type);
    bool is_word = size && size <= 8 && !(size & (size - 1)) && H5Tget_precision(type) == 8 * size;
    int order = is_word ? __builtin_ctzll(size) : 0;
    if (is_word && kind == H5T_INTEGER)
        d->shape.type = integers[H5Tget_sign(type) != H5T_SGN_NONE][order];
    else if (is_word && kind == H5T_FLOAT && H5Tget_ebias(type) == floats[order].bias)
        d->shape.type = floats[order].type;
    else
        return fail("the dataset's values are not float16, float32, float64 or integers");
    d->dense.swapped = size > 1 && H5Tget_order(type) == H5T_ORDER_BE;
    return DIBIT_OK;
}

static int axes_of(hid_t dataset, hsize_t sizes[H5S_MAX_RANK])
{
    hid_t space = H5Dget_space(dataset);
    int axes = H5Sget_simple_extent_dims(space, sizes, NULL);
    release(space);
    return axes;
}

typedef struct {
    char names[REMARK_BYTES / 2], first[MAX_KEY_BYTES];
    int count;
} matrices;

static herr_t note_matrix(hid_t group, const char *name, const H5L_info_t *link, void *context)
{
    matrices *m = context;
    hsize_t sizes[H5S_MAX_RANK];
    hid_t dataset = link->type == H5L_TYPE_HARD ? H5Dopen2(group, name, H5P_DEFAULT) : -1;
    if (dataset > 0 && axes_of(dataset, sizes) >= 2) {
        size_t used = strlen(m->names);
        snprintf(m->names + used, sizeof m->names - used, "%s%s", used ? ", " : "", name);
        if (!m->count++) snprintf(m->first, sizeof m->first, "%s", name);
    }
    release(dataset);
    return m->count > 20;
}

/* The dataset named after the colon, else ann-benchmarks', else the only one with two axes or more. */
static dibit_status open_dataset(hid_t file, const char *name, bool queries, hid_t *dataset)
{
    *dataset = H5Dopen2(file, *name ? name : queries ? "test" : "train", H5P_DEFAULT);
    if (*dataset > 0) return DIBIT_OK;
    matrices m = {0};
    H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, note_matrix, &m);
    if (!m.count) return fail("the file has no dataset with two axes");
    if (*name) return fail("there is no such dataset; the file has %s", m.names);
    if (m.count > 1)
        return fail("name the dataset to read, as in FILE:%s; the file has %s", m.first, m.names);
    *dataset = H5Dopen2(file, m.first, H5P_DEFAULT);
    return *dataset > 0 ? DIBIT_OK : fail_in_library("open the dataset");
}

/* Leaves `text` as it is unless the file has the attribute, as one string. */
static void read_attribute(hid_t file, const char *name, char text[MAX_KEY_BYTES])
{
    hid_t attribute = H5Aopen(file, name, H5P_DEFAULT);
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
    release(space);
    release(type);
    release(attribute);
}

static dibit_status read_metric(hid_t file, probe *p)
{
    char text[MAX_KEY_BYTES] = "";
    read_attribute(file, "distance", text);
    span name = trim((span){text, strchr(text, 0)});
    if (is_one_of(name, "angular cosine normalized"))
        p->found.metric = DIBIT_COSINE;
    else if (is_one_of(name, "euclidean l2"))
        p->found.metric = DIBIT_L2;
    else if (is_one_of(name, "ip dot inner_product"))
        p->found.metric = DIBIT_INNER_PRODUCT;
    else if (span_size(name) && p->options->metric == DIBIT_METRIC_AUTO)
        return fail("the file's distance is '%.*s', which dibit lacks; --metric chooses another",
                    SHOWN(name));
    return DIBIT_OK;
}

/* A header can claim any size, since rows that were never written take no room. */
static dibit_status check_storage(hid_t dataset, probe *p)
{
    hsize_t chunk[H5S_MAX_RANK];
    hid_t creation = H5Dget_create_plist(dataset);
    H5D_layout_t layout = H5Pget_layout(creation);
    int axes = layout == H5D_CHUNKED ? H5Pget_chunk(creation, H5S_MAX_RANK, chunk) : 0;
    uint64_t chunk_bytes = type_size(p->found.shape.type);
    for (int axis = 0; axis < axes; axis++) chunk_bytes = times(chunk_bytes, chunk[axis]);
    dibit_status status = DIBIT_OK;
    for (int i = 0; i < H5Pget_nfilters(creation) && status == DIBIT_OK; i++) {
        char name[MAX_KEY_BYTES] = "";
        H5Z_filter_t filter =
            H5Pget_filter2(creation, (unsigned)i, NULL, NULL, NULL, sizeof name, name, NULL);
        if (H5Zfilter_avail(filter) <= 0)
            status =
                fail("the dataset is compressed with '%s', which this HDF5 library lacks; use gzip", name);
    }
    uint64_t claimed = times(p->found.count, shape_width(p->found.shape));
    bool is_elsewhere = layout == H5D_VIRTUAL || H5Pget_external_count(creation) > 0;
    release(creation);
    if (status != DIBIT_OK) return status;
    if (chunk_bytes > MAX_CHUNK_BYTES) return fail("the dataset's chunks are larger than the limit of 1 GiB");
    /* Deflate shrinks by 1,032 times at most. */
    if (!is_elsewhere && claimed / 2048 > p->file->size)
        return fail("the dataset claims %llu rows, far more than the file can hold: most were never written",
                    (unsigned long long)p->found.count);
    return DIBIT_OK;
}

static dibit_status describe_dataset(hid_t dataset, probe *p)
{
    description *d = &p->found;
    hsize_t sizes[H5S_MAX_RANK];
    int axes = axes_of(dataset, sizes);
    if (axes < 2) return fail("the dataset has fewer than two axes, so it holds no rows of vectors");
    if (axes > 2) add_note(p, "the dataset has %d axes; all but the first are flattened into rows", axes);
    d->count = sizes[0];
    d->is_empty = !d->count;
    d->seekable = true;
    d->shape.dimension = 1;
    for (int axis = 1; axis < axes; axis++) d->shape.dimension = times(d->shape.dimension, sizes[axis]);
    hid_t type = H5Dget_type(dataset);
    dibit_status status = read_type(type, d);
    release(type);
    if (status == DIBIT_OK) status = check_dimension(d->shape.dimension);
    if (status == DIBIT_OK) status = check_storage(dataset, p);
    if (status != DIBIT_OK) return status;

    /* Plain rows in this very file are read without the library. */
    hid_t home = H5Iget_file_id(dataset);
    char path[PATH_BYTES] = "";
    H5Fget_name(home, path, sizeof path);
    release(home);
    uint64_t start = H5Dget_offset(dataset), bytes = times(d->count, shape_width(d->shape));
    if (strcmp(path, p->file->path) == 0 && start < p->file->size && bytes <= p->file->size - start &&
        H5Dget_storage_size(dataset) == bytes)
        d->start = start;
    d->dense.is_queries = p->options->queries;
    return DIBIT_OK;
}

dibit_status describe_hdf5(probe *p)
{
    if (p->stream.inflater) return fail("an HDF5 file cannot be read through gzip: unpack it");
    if (p->file->copy >= 0) return fail("an HDF5 file cannot be read from a pipe");
    error_printer printer = silence();
    hid_t file, dataset = -1;
    dibit_status status = open_hdf5(p->file->path, &file);
    if (status == DIBIT_OK) status = read_metric(file, p);
    if (status == DIBIT_OK) status = open_dataset(file, p->file->dataset, p->options->queries, &dataset);
    if (status == DIBIT_OK) status = describe_dataset(dataset, p);
    release(dataset);
    release(file);
    restore(printer);
    return status;
}

/* Values come in the file's own type, since older libraries have no native float16. */
static dibit_status read_slab(hid_t dataset, uint64_t first, size_t count, void *rows)
{
    hsize_t start[H5S_MAX_RANK] = {first}, sizes[H5S_MAX_RANK];
    hid_t from = H5Dget_space(dataset), type = H5Dget_type(dataset);
    int axes = H5Sget_simple_extent_dims(from, sizes, NULL);
    sizes[0] = count;
    hid_t to = H5Screate_simple(axes, sizes, NULL);
    bool done = H5Sselect_hyperslab(from, H5S_SELECT_SET, start, NULL, sizes, NULL) >= 0 &&
                H5Dread(dataset, type, to, from, H5P_DEFAULT, rows) >= 0;
    dibit_status status = done ? DIBIT_OK : fail_in_library("read the dataset");
    release(to);
    release(type);
    release(from);
    return status;
}

dibit_status read_hdf5(open_file *f, uint64_t first, size_t count, row_block *out)
{
    const description *d = f->description;
    if (d->start) return read_dense(f, first, count, out);
    void *rows = rows_extend(out, count);
    if (!rows) return out_of_memory();
    error_printer printer = silence();
    dibit_status status = DIBIT_OK;
    if (f->dataset <= 0) {
        hid_t file, dataset = -1;
        status = open_hdf5(f->file->path, &file);
        if (status == DIBIT_OK) status = open_dataset(file, f->file->dataset, d->dense.is_queries, &dataset);
        f->dataset = dataset;
        release(file); /* the dataset keeps it open */
    }
    if (status == DIBIT_OK) status = read_slab(f->dataset, first, count, rows);
    restore(printer);
    if (status != DIBIT_OK) return fail("%s: %s", f->file->name, dibit_error_message());
    unpack_dense(d, rows, count, rows);
    return DIBIT_OK;
}

void close_hdf5(open_file *f)
{
    release(f->dataset);
    f->dataset = 0;
}
