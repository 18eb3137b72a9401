/* AnnData's .h5ad: sparse matrices, and the names of the rows. */
#include <stdio.h>

#include "formats/read/arrays/hdf5_file.h"
#include "formats/read/sparse/sparse_matrix.h"

enum { NAMES_AT_ONCE = 256 };

bool is_anndata(hid_t file)
{
    char kind[MAX_KEY_BYTES] = "";
    hdf5_attribute(file, "encoding-type", kind);
    return strcmp(kind, "anndata") == 0 || (hdf5_has(file, "X") && hdf5_has(file, "obs"));
}

static bool read_shape(hid_t group, const char *name, int64_t shape[2])
{
    hid_t attribute = H5Aopen(group, name, H5P_DEFAULT), space = H5Aget_space(attribute);
    bool done = H5Sget_simple_extent_npoints(space) == 2 && H5Aread(attribute, H5T_NATIVE_INT64, shape) >= 0;
    hdf5_release(space);
    hdf5_release(attribute);
    return done;
}

dibit_status describe_sparse_group(hid_t group, probe *p)
{
    char kind[MAX_KEY_BYTES] = "";
    hdf5_attribute(group, "h5sparse_format", kind);
    hdf5_attribute(group, "encoding-type", kind);
    span name = {kind, strchr(kind, 0)};
    int64_t shape[2];
    p->found.member.order = is_one_of(name, "csr csr_matrix")   ? BY_ROWS
                            : is_one_of(name, "csc csc_matrix") ? BY_COLUMNS
                                                                : NOT_SPARSE;
    if (!p->found.member.order ||
        (!read_shape(group, "shape", shape) && !read_shape(group, "h5sparse_shape", shape)))
        return fail(
            "this is a group, and not a csr_matrix or csc_matrix with a shape, as AnnData writes them");
    return describe_sparse(p, (uint64_t)shape[0], (uint64_t)shape[1]);
}

static dibit_status read_array(void *state, int array, uint64_t first, size_t count, void *out)
{
    const hid_t *datasets = state;
    return hdf5_read(datasets[array], array == VALUES ? H5T_NATIVE_FLOAT : H5T_NATIVE_INT64, first, count,
                     out);
}

dibit_status scan_sparse_group(hid_t group, file_share *share)
{
    static const char *const names[SPARSE_ARRAYS] = {"indptr", "indices", "data"};
    hid_t datasets[SPARSE_ARRAYS] = {0};
    sparse_arrays arrays = {.state = datasets, .read = read_array};
    dibit_status status = DIBIT_OK;
    for (int i = 0; i < SPARSE_ARRAYS && status == DIBIT_OK; i++) {
        hsize_t sizes[H5S_MAX_RANK] = {0};
        status = hdf5_open_object(group, names[i], &datasets[i]);
        if (status == DIBIT_OK && hdf5_axes(datasets[i], sizes) != 1)
            status = fail("the matrix's %s does not have one axis", names[i]);
        arrays.lengths[i] = sizes[0];
    }
    if (status == DIBIT_OK) status = scan_sparse(share, &arrays);
    for (int i = 0; i < SPARSE_ARRAYS; i++) hdf5_release(datasets[i]);
    return status;
}

static bool holds_names(hid_t file, const char *path, uint64_t rows)
{
    hsize_t sizes[H5S_MAX_RANK];
    hid_t dataset = H5Dopen2(file, path, H5P_DEFAULT), type = H5Dget_type(dataset);
    bool holds = H5Tget_class(type) == H5T_STRING && H5Tget_size(type) <= MAX_NAME_BYTES &&
                 hdf5_axes(dataset, sizes) == 1 && sizes[0] == rows;
    hdf5_release(type);
    hdf5_release(dataset);
    return holds;
}

dibit_status describe_observations(hid_t file, const char *path, probe *p)
{
    description *d = &p->found;
    const char *wanted = p->options->id_column;
    path += *path == '/';
    if (!takes_own_names(p->options) || (!wanted && strcmp(path, "X") != 0)) return DIBIT_OK;
    char column[MAX_KEY_BYTES] = "_index";
    hid_t table = H5Oopen(file, "obs", H5P_DEFAULT);
    hdf5_attribute(table, "_index", column);
    hdf5_release(table);
    /* Strings that may be missing are a group, of values and a mask. */
    for (int nested = 0; nested < 2 && !d->has_names; nested++) {
        snprintf(d->member.names, sizeof d->member.names, "/obs/%.127s%s", wanted ? wanted : column,
                 nested ? "/values" : "");
        d->has_names = holds_names(file, d->member.names, d->count);
    }
    if (!d->has_names && wanted)
        return fail("--id-column %s is no column of obs with a string for each row; its index is %s", wanted,
                    column);
    if (!d->has_names) return DIBIT_OK;
    if (!wanted) add_note(p, "obs/%s names them (--id-column chooses, or none)", column);
    d->obeyed = OBEYS_ID_COLUMN;
    d->seekable = false;
    d->is_scanned = true;
    return DIBIT_OK;
}

static dibit_status append_names(hid_t dataset, hid_t type, uint64_t first, size_t count, buffer *work,
                                 row_block *names)
{
    const bool varies = H5Tis_variable_str(type) > 0;
    const size_t size = H5Tget_size(type);
    char *bytes = buffer_resize(work, count * size);
    dibit_status status = bytes ? hdf5_read(dataset, type, first, count, bytes) : out_of_memory();
    if (status != DIBIT_OK) return status;
    for (size_t i = 0; i < count; i++) {
        char *name = varies ? ((char **)bytes)[i] : bytes + i * size;
        const char *text = name ? name : "";
        if (status == DIBIT_OK)
            status = append_name(names, (span){text, text + (varies ? strlen(text) : strnlen(text, size))});
        if (varies) H5free_memory(name);
    }
    return status;
}

dibit_status scan_observations(hid_t place, file_share *share)
{
    hid_t dataset;
    dibit_status status = hdf5_open_object(place, share->description->member.names, &dataset);
    hid_t type = H5Dget_type(dataset);
    buffer work = {0};
    for (uint64_t row = share->first; row < share->end && status == DIBIT_OK; row += NAMES_AT_ONCE) {
        status = append_names(dataset, type, row, min_size(NAMES_AT_ONCE, share->end - row), &work,
                              &share->out->names);
        if (status == DIBIT_OK) status = share_pass_on(share);
    }
    buffer_free(&work);
    hdf5_release(type);
    hdf5_release(dataset);
    return status;
}
