#include "formats/read/sparse/sparse_matrix.h"

#include <inttypes.h>
#include <stdlib.h>

#define MAX_ROW_ENTRIES (MAX_LINE_BYTES / sizeof(dibit_entry))
enum { STEP = 2048 };

typedef struct {
    uint64_t row;
    dibit_entry entry;
} triplet;

struct entry_sieve {
    uint64_t first, end; /* rows */
    size_t most;         /* triplets */
    buffer kept;
};

static dibit_status fail_as_long(uint64_t row)
{
    return fail("row %" PRIu64 ": a sparse row may have at most %zu entries", row, (size_t)MAX_ROW_ENTRIES);
}

dibit_status sieve_add(entry_sieve *sieve, uint64_t row, uint32_t column, float value)
{
    if (row < sieve->first || row >= sieve->end) return DIBIT_OK;
    buffer_append(&sieve->kept, &(triplet){row, {column, value}}, sizeof(triplet));
    triplet *kept = (triplet *)sieve->kept.data;
    size_t count = sieve->kept.size / sizeof *kept;
    while (count > sieve->most && sieve->end - sieve->first > 1) {
        sieve->end -= (sieve->end - sieve->first) / 2;
        size_t left = 0;
        for (size_t i = 0; i < count; i++)
            if (kept[i].row < sieve->end) kept[left++] = kept[i];
        count = left;
    }
    sieve->kept.size = count * sizeof *kept;
    if (count > MAX_ROW_ENTRIES && sieve->end - sieve->first == 1) return fail_as_long(sieve->first);
    return buffer_status(&sieve->kept);
}

static int by_row(const void *a, const void *b)
{
    uint64_t x = ((const triplet *)a)->row, y = ((const triplet *)b)->row;
    return (x > y) - (x < y);
}

static dibit_status append_row(row_block *rows, const triplet *entries, size_t count)
{
    if (rows->shape.type == DIBIT_SPARSE) {
        size_t start = rows->data.size;
        for (size_t i = 0; i < count; i++) buffer_append(&rows->data, &entries[i].entry, sizeof(dibit_entry));
        return finish_sparse_row(rows, start, true);
    }
    float *values = rows_extend(rows, 1);
    if (!values) return out_of_memory();
    memset(values, 0, shape_width(rows->shape));
    for (size_t i = 0; i < count; i++) values[entries[i].entry.index] = entries[i].entry.value;
    return DIBIT_OK;
}

static dibit_status pass_run_on(file_share *share, entry_sieve *sieve)
{
    triplet *kept = buffer_extend(&sieve->kept, 0) ? (triplet *)sieve->kept.data : NULL;
    if (!kept) return out_of_memory();
    size_t count = sieve->kept.size / sizeof *kept, next = 0;
    qsort(kept, count, sizeof *kept, by_row);
    dibit_status status = DIBIT_OK;
    for (uint64_t row = sieve->first; row < sieve->end && status == DIBIT_OK; row++) {
        size_t start = next;
        while (next < count && kept[next].row == row) next++;
        status = next - start > MAX_ROW_ENTRIES ? fail_as_long(row)
                                                : append_row(&share->out->rows, kept + start, next - start);
        if (status == DIBIT_OK) status = share_pass_on(share);
    }
    return status;
}

dibit_status gather_rows(file_share *share, entry_walk *walk, void *context)
{
    /* The buffer grows by doubling, and the sort takes a copy. */
    entry_sieve sieve = {.end = share->first, .most = share->memory / (3 * sizeof(triplet))};
    dibit_status status = DIBIT_OK;
    while (sieve.end < share->end && status == DIBIT_OK) {
        sieve.first = sieve.end;
        sieve.end = share->end;
        sieve.kept.size = 0;
        status = walk(context, &sieve);
        if (status == DIBIT_OK) status = pass_run_on(share, &sieve);
    }
    buffer_free(&sieve.kept);
    return status;
}

dibit_status describe_sparse(probe *p, uint64_t rows, uint64_t columns)
{
    description *d = &p->found;
    d->shape = (row_shape){DIBIT_SPARSE, columns};
    d->count = rows;
    d->is_scanned = true;
    d->is_empty = !rows;
    if (rows && (columns < 1 || columns > MAX_SPARSE_DIMENSION))
        return fail("a matrix of %" PRIu64 " columns; a sparse row has 1 to 2^31", columns);
    if (rows / MAX_SHRINKING > p->file->size)
        return fail("the matrix claims %" PRIu64 " rows, far more than the file can hold", rows);
    return DIBIT_OK;
}

/* Reads the entries in their stored order, a block at a time. */
typedef struct {
    const sparse_arrays *arrays;
    file_share *share;
    uint64_t first, count; /* of the entries in the block */
    int64_t majors[STEP + 1], minors[STEP];
    float values[STEP];
} entry_cursor;

/* Sets `*at` to the place of entry `entry` in the block. */
static dibit_status reach(entry_cursor *c, uint64_t entry, size_t *at)
{
    const sparse_arrays *a = c->arrays;
    dibit_status status = DIBIT_OK;
    if (entry - c->first >= c->count) {
        c->first = entry;
        c->count = min_size(a->lengths[VALUES] - entry, STEP);
        status = a->read(a->state, MINOR, entry, c->count, c->minors);
        if (status == DIBIT_OK) status = a->read(a->state, VALUES, entry, c->count, c->values);
        if (status == DIBIT_OK && c->share->description->member.order == BY_COORDINATES)
            status = a->read(a->state, MAJOR, entry, c->count, c->majors);
    }
    *at = entry - c->first;
    return status;
}

/* Without a sieve, the entry belongs to the row being appended. */
static dibit_status take_entry(entry_cursor *c, entry_sieve *sieve, int64_t row, int64_t column, float value)
{
    const description *d = c->share->description;
    if ((uint64_t)row >= d->count || (uint64_t)column >= d->shape.dimension)
        return fail("row %" PRId64 ", column %" PRId64 " is outside the %" PRIu64 " by %" PRIu64 " matrix",
                    row, column, d->count, d->shape.dimension);
    if (sieve) return sieve_add(sieve, (uint64_t)row, (uint32_t)column, value);
    buffer_append(&c->share->out->rows.data, &(dibit_entry){(uint32_t)column, value}, sizeof(dibit_entry));
    return DIBIT_OK;
}

/* A line is a row, or with a sieve a column. Its entries are `bounds[0]` to `bounds[1]`. */
static dibit_status take_line(entry_cursor *c, entry_sieve *sieve, int64_t line, const int64_t bounds[2])
{
    const uint64_t *lengths = c->arrays->lengths;
    bool loses_entries = (!line && bounds[0]) ||
                         ((uint64_t)line + 2 == lengths[MAJOR] && (uint64_t)bounds[1] != lengths[VALUES]);
    if (bounds[0] < 0 || bounds[0] > bounds[1] || (uint64_t)bounds[1] > lengths[VALUES] || loses_entries)
        return fail("%s %" PRId64 ": indptr does not rise from 0 to the number of entries",
                    sieve ? "column" : "row", line);
    if (!sieve && (uint64_t)(bounds[1] - bounds[0]) > MAX_ROW_ENTRIES) return fail_as_long((uint64_t)line);
    row_block *rows = &c->share->out->rows;
    size_t start = rows->data.size, at;
    dibit_status status = DIBIT_OK;
    for (int64_t entry = bounds[0]; entry < bounds[1] && status == DIBIT_OK; entry++) {
        status = reach(c, (uint64_t)entry, &at);
        if (status == DIBIT_OK)
            status = take_entry(c, sieve, sieve ? c->minors[at] : line, sieve ? line : c->minors[at],
                                c->values[at]);
    }
    if (status != DIBIT_OK || sieve) return status;
    status = finish_sparse_row(rows, start, true);
    return status == DIBIT_OK ? share_pass_on(c->share) : status;
}

static dibit_status take_lines(entry_cursor *c, entry_sieve *sieve, uint64_t first, uint64_t end)
{
    const sparse_arrays *a = c->arrays;
    dibit_status status = a->read(a->state, MAJOR, first, 1, c->majors);
    for (; first < end && status == DIBIT_OK; first += STEP) {
        size_t count = min_size(end - first, STEP);
        status = a->read(a->state, MAJOR, first + 1, count, c->majors + 1);
        for (size_t i = 0; i < count && status == DIBIT_OK; i++)
            status = take_line(c, sieve, (int64_t)(first + i), c->majors + i);
        c->majors[0] = c->majors[count];
    }
    return status;
}

static dibit_status walk_columns(void *context, entry_sieve *sieve)
{
    entry_cursor *c = context;
    return take_lines(c, sieve, 0, c->share->description->shape.dimension);
}

static dibit_status walk_coordinates(void *context, entry_sieve *sieve)
{
    entry_cursor *c = context;
    dibit_status status = DIBIT_OK;
    size_t at;
    for (uint64_t entry = 0; entry < c->arrays->lengths[VALUES] && status == DIBIT_OK; entry++) {
        status = reach(c, entry, &at);
        if (status == DIBIT_OK) status = take_entry(c, sieve, c->majors[at], c->minors[at], c->values[at]);
    }
    return status;
}

dibit_status scan_sparse(file_share *share, const sparse_arrays *arrays)
{
    const description *d = share->description;
    const sparse_order order = d->member.order;
    const uint64_t entries = arrays->lengths[VALUES];
    uint64_t majors = order == BY_ROWS      ? d->count + 1
                      : order == BY_COLUMNS ? d->shape.dimension + 1
                                            : entries;
    if (arrays->lengths[MAJOR] != majors || arrays->lengths[MINOR] != entries ||
        entries / MAX_SHRINKING > share->file->size)
        return fail("the lengths of the sparse matrix's arrays do not fit its shape and each other");
    entry_cursor *c = calloc(1, sizeof *c);
    if (!c) return out_of_memory();
    c->arrays = arrays;
    c->share = share;
    dibit_status status = order == BY_ROWS
                              ? take_lines(c, NULL, share->first, share->end)
                              : gather_rows(share, order == BY_COLUMNS ? walk_columns : walk_coordinates, c);
    free(c);
    return status;
}
