/* A numeric dataset or a sparse matrix of an HDF5 file; of an ann-benchmarks file, `train` or `test` and the
 * metric. */
#include <stdio.h>

#include "base/files.h"
#include "formats/read/arrays/hdf5_file.h"

#define MAX_CHUNK_BYTES (1 * GIB)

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
    /* h5py's booleans are an enumeration of two, and PyTables' a field of bits. */
    if (size == 1 && (kind == H5T_BITFIELD || (kind == H5T_ENUM && H5Tget_nmembers(type) == 2)))
        d->shape.type = DIBIT_UINT8;
    else if (is_word && kind == H5T_INTEGER)
        d->shape.type = integers[H5Tget_sign(type) != H5T_SGN_NONE][order];
    else if (is_word && kind == H5T_FLOAT && size == 2 && H5Tget_ebias(type) == floats[2].bias)
        take_as_bfloat16(d);
    else if (is_word && kind == H5T_FLOAT && H5Tget_ebias(type) == floats[order].bias)
        d->shape.type = floats[order].type;
    else
        return fail("the dataset's values are not float16, bfloat16, float32, float64, integers or booleans");
    d->dense.swapped = size > 1 && H5Tget_order(type) == H5T_ORDER_BE;
    return DIBIT_OK;
}

typedef struct {
    char names[REMARK_BYTES / 2], first[MAX_KEY_BYTES];
    int count;
    bool failed; /* the message has the cause */
} matrices;

static bool is_group(hid_t object)
{
    return H5Iget_type(object) == H5I_GROUP;
}

static herr_t note_matrix(hid_t group, const char *name, const H5L_info_t *link, void *context)
{
    matrices *m = context;
    hsize_t sizes[H5S_MAX_RANK];
    hid_t object;
    if (link->type != H5L_TYPE_HARD) return 0;
    m->failed = hdf5_open_object(group, name, &object) != DIBIT_OK;
    if (m->failed) return 1;
    if (is_group(object) ? hdf5_has(object, "indptr") : hdf5_axes(object, sizes) >= 2) {
        size_t used = strlen(m->names);
        snprintf(m->names + used, sizeof m->names - used, "%s%s", used ? ", " : "", name);
        if (!m->count++) snprintf(m->first, sizeof m->first, "%s", name);
    }
    hdf5_release(object);
    return m->count > 20;
}

/* The one named after the colon, else ann-benchmarks' or AnnData's, else the only one with two axes or more.
 */
static dibit_status choose_dataset(hid_t file, probe *p)
{
    const char *name = p->file->dataset, *usual = is_anndata(file)      ? "X"
                                                  : p->options->queries ? "test"
                                                                        : "train";
    char *path = p->found.member.path;
    if (*name && hdf5_has(file, name)) return DIBIT_OK;
    matrices m = {0};
    bool has_usual = !*name && hdf5_has(file, usual);
    if (!has_usual) {
        if (H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, note_matrix, &m) < 0)
            return hdf5_fail("list the file's datasets");
        if (m.failed) return DIBIT_FAILED;
        if (!m.count) return fail("the file has no dataset with two axes");
        if (*name) return fail("there is no such dataset; the file has %s", m.names);
        if (m.count > 1)
            return fail("name the dataset to read, as in FILE:%s; the file has %s", m.first, m.names);
    }
    snprintf(path, MAX_KEY_BYTES, "%s", has_usual ? usual : m.first);
    (!has_usual && is_anndata(file) ? add_warning : add_note)(
        p, "the rows are the dataset %s (FILE:DATASET chooses)", path);
    return DIBIT_OK;
}

static const char *dataset_path(const input_file *file, const description *d)
{
    return *file->dataset ? file->dataset : d->member.path;
}

static dibit_status read_metric(hid_t file, probe *p)
{
    char text[MAX_KEY_BYTES] = "";
    hdf5_attribute(file, "distance", text);
    span name = trim((span){text, strchr(text, 0)});
    if (is_one_of(name, "angular cosine normalized"))
        p->found.metric = DIBIT_COSINE;
    else if (is_one_of(name, "euclidean l2"))
        p->found.metric = DIBIT_L2;
    else if (is_one_of(name, "ip dot inner_product"))
        p->found.metric = DIBIT_INNER_PRODUCT;
    else if (is_one_of(name, "hamming") && !p->options->metric)
        p->found.metric = DIBIT_HAMMING;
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
    hdf5_release(creation);
    if (status != DIBIT_OK) return status;
    if (chunk_bytes > MAX_CHUNK_BYTES) return fail("the dataset's chunks are larger than the limit of 1 GiB");
    if (!is_elsewhere && claimed / MAX_SHRINKING > p->file->size)
        return fail("the dataset claims %llu rows, far more than the file can hold: most were never written",
                    (unsigned long long)p->found.count);
    return DIBIT_OK;
}

static dibit_status describe_dataset(hid_t dataset, probe *p)
{
    description *d = &p->found;
    hsize_t sizes[H5S_MAX_RANK];
    int axes = hdf5_axes(dataset, sizes);
    if (axes < 2) return fail("the dataset has fewer than two axes, so it holds no rows of vectors");
    if (axes > 2) add_note(p, "the dataset has %d axes; all but the first are flattened into rows", axes);
    d->count = sizes[0];
    d->is_empty = !d->count;
    d->seekable = true;
    d->shape.dimension = 1;
    for (int axis = 1; axis < axes; axis++) d->shape.dimension = times(d->shape.dimension, sizes[axis]);
    hid_t type = H5Dget_type(dataset);
    dibit_status status = read_type(type, d);
    hdf5_release(type);
    if (status == DIBIT_OK) status = check_dimension(d->shape.dimension);
    if (status == DIBIT_OK) status = check_storage(dataset, p);
    if (status != DIBIT_OK) return status;

    /* Plain rows in this very file are read without the library. */
    hid_t home = H5Iget_file_id(dataset);
    char path[PATH_BYTES] = "";
    H5Fget_name(home, path, sizeof path);
    hdf5_release(home);
    uint64_t start = H5Dget_offset(dataset), bytes = times(d->count, dense_stride(d));
    if (strcmp(path, p->file->path) == 0 && start < p->file->size && bytes <= p->file->size - start &&
        H5Dget_storage_size(dataset) == bytes)
        d->start = start;
    return DIBIT_OK;
}

static dibit_status describe_matrix(hid_t file, probe *p)
{
    const char *path = dataset_path(p->file, &p->found);
    hid_t matrix = -1;
    dibit_status status = hdf5_open_object(file, path, &matrix);
    if (status == DIBIT_OK)
        status = is_group(matrix) ? describe_sparse_group(matrix, p) : describe_dataset(matrix, p);
    hdf5_release(matrix);
    return status == DIBIT_OK && is_anndata(file) ? describe_observations(file, path, p) : status;
}

dibit_status describe_hdf5(probe *p)
{
    if (p->stream.unpacker)
        return fail("an HDF5 file cannot be read through %s: unpack it", unpacker_name(p->stream.unpacker));
    if (p->file->copy >= 0) return fail("an HDF5 file cannot be read from a pipe");
    error_printer printer = hdf5_silence();
    hid_t file;
    bool is_locked = false;
    dibit_status status = hdf5_open(p->file->path, &is_locked, &file);
    if (status == DIBIT_OK) status = read_metric(file, p);
    if (status == DIBIT_OK) status = choose_dataset(file, p);
    if (status == DIBIT_OK) status = describe_matrix(file, p);
    hdf5_release(file);
    hdf5_restore(printer);
    if (!is_locked) return status;
    add_warning(p, "another program has the file open for writing, so rows may be missing or unfinished");
    return status == DIBIT_OK
               ? status
               : fail("%s; another program has the file locked for writing", dibit_error_message());
}

static dibit_status open_matrix(const input_file *input, const description *d, hid_t *matrix)
{
    hid_t file;
    dibit_status status = hdf5_open(input->path, &(bool){false}, &file);
    if (status == DIBIT_OK) status = hdf5_open_object(file, dataset_path(input, d), matrix);
    hdf5_release(file); /* the matrix keeps it open */
    return status;
}

/* Values come in the file's own type, since older libraries have no native float16. */
static dibit_status append_rows(hid_t dataset, const description *d, uint64_t first, size_t count,
                                row_block *out)
{
    void *rows = rows_extend(out, count);
    if (!rows) return out_of_memory();
    hid_t type = H5Dget_type(dataset);
    dibit_status status = hdf5_read(dataset, type, first, count, rows);
    hdf5_release(type);
    if (status == DIBIT_OK) unpack_dense(d, rows, count, rows);
    return status;
}

dibit_status read_hdf5(open_file *f, uint64_t first, size_t count, row_block *out)
{
    const description *d = f->description;
    if (d->start) return read_dense(f, first, count, out);
    error_printer printer = hdf5_silence();
    hid_t dataset = f->dataset;
    dibit_status status = dataset > 0 ? DIBIT_OK : open_matrix(f->file, d, &dataset);
    f->dataset = dataset;
    if (status == DIBIT_OK) status = append_rows(dataset, d, first, count, out);
    hdf5_restore(printer);
    return status == DIBIT_OK ? status : fail("%s: %s", f->file->name, dibit_error_message());
}

static dibit_status scan_dataset(hid_t dataset, file_share *share)
{
    const size_t step = MIB / (dense_stride(share->description) + 1) + 1;
    dibit_status status = DIBIT_OK;
    for (uint64_t row = share->first; row < share->end && status == DIBIT_OK; row += step) {
        status = append_rows(dataset, share->description, row, min_size(step, share->end - row),
                             &share->out->rows);
        if (status == DIBIT_OK) status = share_pass_on(share);
    }
    return status;
}

dibit_status scan_hdf5(file_share *share)
{
    error_printer printer = hdf5_silence();
    hid_t matrix = -1;
    dibit_status status = open_matrix(share->file, share->description, &matrix);
    if (status == DIBIT_OK)
        status = is_group(matrix) ? scan_sparse_group(matrix, share) : scan_dataset(matrix, share);
    if (status == DIBIT_OK && share->description->has_names) status = scan_observations(matrix, share);
    hdf5_release(matrix);
    hdf5_restore(printer);
    return status;
}

void close_hdf5(open_file *f)
{
    hdf5_release(f->dataset);
    f->dataset = 0;
}
