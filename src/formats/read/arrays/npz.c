/* NumPy's .npz: a zip of .npy files. SciPy saves a sparse matrix as one, with an array `format`. */
#include <inttypes.h>
#include <stdio.h>

#include "formats/read/arrays/choice.h"
#include "formats/read/arrays/npz_member.h"
#include "formats/read/sparse/sparse_matrix.h"

enum { STEP = 1024 };

static int64_t whole_at(dibit_type type, const void *values, size_t i)
{
    return type == DIBIT_INT64 ? ((const int64_t *)values)[i] : ((const int32_t *)values)[i];
}

/* Values from `first` on, in stored order: as int64_t if they are `places`, else as float. */
static dibit_status read_numbers(npz_member *m, bool places, uint64_t first, size_t count, void *out)
{
    description d = {.shape.dimension = 1};
    dibit_status status = take_npy_type(&m->header, &d);
    if (status == DIBIT_OK && places && d.shape.type != DIBIT_INT32 && d.shape.type != DIBIT_INT64)
        return fail("the array %s is not of int32 or int64", m->name);
    for (size_t done = 0; done < count && status == DIBIT_OK; done += STEP) {
        int64_t stored[STEP];
        const size_t step = min_size(count - done, STEP), size = dense_stride(&d);
        status = npz_read(m, times(first + done, size), stored, step * size);
        if (status != DIBIT_OK) break;
        unpack_dense(&d, stored, step, stored);
        if (!places) values_to_floats(d.shape.type, stored, step, (float *)out + done);
        for (size_t i = 0; places && i < step; i++)
            ((int64_t *)out)[done + i] = whole_at(d.shape.type, stored, i);
    }
    return status;
}

static dibit_status describe_matrix(npz_member *m, probe *p)
{
    char text[12] = "", kind[4] = "";
    dibit_status status = npz_find(m, "format");
    if (status == DIBIT_OK) status = npz_read(m, 0, text, min_size(m->bytes, sizeof text));
    for (size_t i = 0; i < 3; i++) kind[i] = text[m->bytes > 3 ? 4 * i : i]; /* bytes, or UTF-32 */
    if (status != DIBIT_OK) return status;
    p->found.member.order = !strcmp(kind, "csr")   ? BY_ROWS
                            : !strcmp(kind, "csc") ? BY_COLUMNS
                            : !strcmp(kind, "coo") ? BY_COORDINATES
                                                   : NOT_SPARSE;
    if (!p->found.member.order)
        return fail("the sparse matrix is not CSR, CSC or COO; save it after tocsr()");
    int64_t shape[2];
    status = npz_find(m, "shape");
    if (status == DIBIT_OK && m->header.rows != 2) status = fail("the sparse array does not have two axes");
    if (status == DIBIT_OK) status = read_numbers(m, true, 0, 2, shape);
    return status == DIBIT_OK ? describe_sparse(p, (uint64_t)shape[0], (uint64_t)shape[1]) : status;
}

static dibit_status find_rows(npz_member *m, probe *p)
{
    if (*p->file->dataset && npz_has(m, p->file->dataset)) return npz_find(m, p->file->dataset);
    array_choice choice = {0};
    dibit_status status = npz_next(m, true);
    for (; status == DIBIT_OK && *m->name; status = npz_next(m, false))
        if (m->header.axes >= 2) offer_array(&choice, (span){m->name, strchr(m->name, 0)});
    if (status == DIBIT_OK) status = choose_array(&choice, p);
    return status == DIBIT_OK ? npz_find(m, choice.best) : status;
}

static dibit_status describe_array(npz_member *m, probe *p)
{
    description *d = &p->found;
    dibit_status status = find_rows(m, p);
    if (status == DIBIT_OK) status = take_npy_rows(&m->header, p);
    if (status == DIBIT_OK) status = check_dimension(d->shape.dimension);
    if (status != DIBIT_OK) return status;
    const uint64_t room =
        m->start ? p->file->size - min_size(m->start, p->file->size) : times(p->file->size, MAX_SHRINKING);
    if (times(d->declared, dense_stride(d)) != m->bytes || m->bytes > room)
        return fail("the array %s promises %" PRIu64 " rows, which is not what it holds", m->name,
                    d->declared);
    memcpy(d->member.path, m->name, sizeof m->name);
    d->count = d->declared;
    d->is_empty = !d->count;
    d->start = m->start;
    d->seekable = m->start != 0;
    d->is_scanned = !d->seekable;
    return DIBIT_OK;
}

dibit_status describe_npz(probe *p)
{
    if (p->stream.unpacker)
        return fail("a .npz file cannot be read through %s: unpack it", unpacker_name(p->stream.unpacker));
    npz_member m = {0};
    dibit_status status = npz_open(p->file, &m);
    if (status == DIBIT_OK && !*p->file->dataset && npz_has(&m, "format") && npz_has(&m, "shape") &&
        npz_has(&m, "data"))
        status = describe_matrix(&m, p);
    else if (status == DIBIT_OK)
        status = describe_array(&m, p);
    npz_close(&m);
    return status;
}

typedef struct {
    npz_member members[SPARSE_ARRAYS];
    uint64_t minor_start; /* `coords` has the rows and then the columns */
} matrix;

static dibit_status read_array(void *state, int array, uint64_t first, size_t count, void *out)
{
    matrix *m = state;
    return read_numbers(&m->members[array], array != VALUES, first + (array == MINOR ? m->minor_start : 0),
                        count, out);
}

static dibit_status scan_matrix(file_share *share)
{
    static const char *const names[][SPARSE_ARRAYS] = {
        {"indptr", "indices", "data"}, {"row", "col", "data"}, {"coords", "coords", "data"}};
    matrix m = {0};
    sparse_arrays arrays = {.state = &m, .read = read_array};
    dibit_status status = DIBIT_OK;
    for (int i = 0; i < SPARSE_ARRAYS && status == DIBIT_OK; i++) {
        npz_member *member = &m.members[i];
        status = npz_open(share->file, member);
        if (status != DIBIT_OK) break;
        const int kind = share->description->member.order != BY_COORDINATES ? 0
                         : npz_has(member, "coords")                        ? 2
                                                                            : 1;
        status = npz_find(member, names[kind][i]);
        const bool is_pair = kind == 2 && i != VALUES;
        if (status == DIBIT_OK && (member->header.axes != 1U + is_pair || member->header.is_fortran))
            status = fail("the array %s is not as SciPy saves it", member->name);
        arrays.lengths[i] = is_pair ? member->header.width : member->header.rows;
        if (is_pair) m.minor_start = arrays.lengths[i];
    }
    if (status == DIBIT_OK) status = scan_sparse(share, &arrays);
    for (int i = 0; i < SPARSE_ARRAYS; i++) npz_close(&m.members[i]);
    return status;
}

/* A Fortran-ordered array is unpacked once for each block of rows, so those blocks are large. */
static dibit_status scan_array(npz_member *m, file_share *share)
{
    const description *d = share->description;
    const size_t stride = dense_stride(d), pieces = d->dense.column_major ? d->shape.dimension : 1,
                 size = stride / pieces;
    const size_t step = divide_up(pieces > 1 ? min_size(share->memory / 2, GIB) : MIB, stride);
    buffer work = {0};
    dibit_status status = npz_find(m, d->member.path);
    for (uint64_t first = share->first; first < share->end && status == DIBIT_OK; first += step) {
        const size_t count = min_size(step, share->end - first);
        if (!buffer_resize(&work, count * stride)) status = out_of_memory();
        for (size_t j = 0; j < pieces && status == DIBIT_OK; j++)
            status = npz_read(m, (j * d->count + first) * size, work.data + j * count * size, count * size);
        for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
            uint8_t *row = rows_extend(&share->out->rows, 1);
            for (size_t j = 0; row && j < pieces; j++)
                memcpy(row + j * size, work.data + (j * count + i) * size, size);
            if (row) unpack_dense(d, row, 1, row);
            status = row ? share_pass_on(share) : out_of_memory();
        }
    }
    buffer_free(&work);
    return status;
}

dibit_status scan_npz(file_share *share)
{
    if (share->description->member.order) return scan_matrix(share);
    npz_member m = {0};
    dibit_status status = npz_open(share->file, &m);
    if (status == DIBIT_OK) status = scan_array(&m, share);
    npz_close(&m);
    return status;
}
