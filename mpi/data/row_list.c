/* Rows that a user lists, by id or by name. Every rank holds the whole list. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "base/order.h"
#include "data/side_input.h"

enum { RUN_ROWS = 16384 };

typedef struct {
    XXH128_hash_t hash;
    uint64_t entry;
} listed_name;

typedef struct {
    dibit_data *data;
    column *entries;
    row_block rows;
    buffer ids, names; /* this rank's; listed_name */
} row_list;

static XXH128_hash_t name_hash(const row_block *rows, size_t row)
{
    size_t size;
    const void *name = rows_at(rows, row, &size);
    return XXH3_128bits(name, size);
}

static dibit_status refuse_entry(row_list *l, uint64_t entry, const void *value, const char *cause)
{
    char place[MESSAGE_BYTES / 2], digits[48];
    const dibit_type type = l->entries->shape.type;
    column_place(l->entries, entry, place, sizeof place);
    if (type != DIBIT_TEXT) snprintf(digits, sizeof digits, "%.20Lg", whole_value(type, value, 0));
    return fail("%s: '%.60s' is %s of %s", place, type == DIBIT_TEXT ? (const char *)value : digits, cause,
                l->data->name);
}

static dibit_status take_entry(row_list *l, uint64_t entry, size_t row)
{
    const void *value = rows_at(&l->rows, row, NULL);
    const bool is_text = l->rows.shape.type == DIBIT_TEXT;
    if (is_text && l->data->names.count) {
        buffer_append(&l->names, &(listed_name){name_hash(&l->rows, row), entry}, sizeof(listed_name));
        return buffer_status(&l->names);
    }
    char *end = "";
    const long double id = is_text ? strtold(value, &end) : whole_value(l->rows.shape.type, value, 0);
    if (end[strspn(end, " \t")] || !(id >= 0 && id < l->data->row_count) || id != floorl(id))
        return refuse_entry(l, entry, value, "not the id of a row");
    if (l->data->team.rank == 0) buffer_append(&l->ids, &(uint64_t){(uint64_t)id}, sizeof(uint64_t));
    return buffer_status(&l->ids);
}

static dibit_status read_entries(row_list *l)
{
    dibit_status status = DIBIT_OK;
    for (uint64_t first = 0; first < l->entries->count && status == DIBIT_OK; first += RUN_ROWS) {
        status = column_read(l->entries, first, min_size(RUN_ROWS, l->entries->count - first), &l->rows);
        for (size_t i = 0; i < l->rows.count && status == DIBIT_OK; i++) status = take_entry(l, first + i, i);
        status = agree(&l->data->team, status);
    }
    return status;
}

/* `found` is for each distinct name. All the rows of a name are taken. */
static dibit_status scan_names(row_list *l, const listed_name *names, size_t count, uint64_t *found)
{
    column *all = &l->data->names;
    dibit_status status = DIBIT_OK;
    for (uint64_t next = 0; next < all->count && status == DIBIT_OK;) {
        const turn own = team_turn(all->team, next, all->count, RUN_ROWS);
        next = own.next;
        status = column_read(all, own.first, own.end - own.first, &l->rows);
        for (size_t i = 0; i < l->rows.count && status == DIBIT_OK; i++) {
            const XXH128_hash_t hash = name_hash(&l->rows, i);
            const listed_name *listed = bsearch(&hash, names, count, sizeof *names, XXH128_cmp);
            if (listed) found[listed - names] = 1;
            if (listed) buffer_append(&l->ids, &(uint64_t){own.first + i}, sizeof(uint64_t));
        }
        status = agree(all->team, status == DIBIT_OK ? buffer_status(&l->ids) : status);
    }
    return status;
}

static dibit_status find_names(row_list *l)
{
    team *t = &l->data->team;
    listed_name *names = (listed_name *)l->names.data;
    size_t count = 0;
    qsort(names, l->names.size / sizeof *names, sizeof *names, XXH128_cmp);
    for (size_t i = 0; i < l->names.size / sizeof *names; i++)
        if (!count || XXH128_cmp(&names[i], &names[count - 1]) != 0) names[count++] = names[i];
    pool memory = {0};
    uint64_t *found = pool_take(&memory, count, sizeof *found), missing = UINT64_MAX;
    dibit_status status = agree(t, pool_status(&memory));
    if (status == DIBIT_OK) status = scan_names(l, names, count, found);
    if (status == DIBIT_OK) team_sum_each(t, found, count);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++)
        if (!found[i]) missing = min_size(missing, names[i].entry);
    pool_free(&memory);
    if (missing == UINT64_MAX) return status;
    status = column_gather(l->entries, &missing, 1, &l->rows);
    return status == DIBIT_OK ? refuse_entry(l, missing, rows_at(&l->rows, 0, NULL), "not the name of a row")
                              : status;
}

static dibit_status unite_ids(row_list *l, id_set *out)
{
    buffer all = {0};
    dibit_status status = team_concatenate(&l->data->team, l->ids.data, l->ids.size, &all);
    uint64_t *ids = (uint64_t *)all.data;
    const size_t count = status == DIBIT_OK && all.size ? sort_distinct(ids, all.size / sizeof *ids) : 0;
    if (count && ids[count - 1] >= l->data->row_count)
        status = fail("there is no row %" PRIu64 ": %s has %" PRIu64 " rows", ids[count - 1], l->data->name,
                      l->data->row_count);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) id_set_add(out, ids[i], ids[i] + 1);
    buffer_free(&all);
    return status == DIBIT_OK ? agree(&l->data->team, buffer_status(&out->runs)) : status;
}

dibit_status read_row_list(job *j, dibit_data *data, const char *path, const uint64_t *ids, size_t count,
                           id_set *out)
{
    row_list l = {.data = data};
    side_input side = side_start(j);
    if (count) buffer_append(&l.ids, ids, count * sizeof *ids);
    dibit_status status = agree(j->team, buffer_status(&l.ids));
    if (status == DIBIT_OK && path) status = side_open(j, "a list of rows", path, &side);
    l.entries = side.values;
    if (status == DIBIT_OK && path) status = read_entries(&l);
    if (status == DIBIT_OK && l.names.size) status = find_names(&l);
    if (status == DIBIT_OK) status = unite_ids(&l, out);
    data_close_columns(&side.data);
    rows_free(&l.rows);
    buffer_free(&l.ids);
    buffer_free(&l.names);
    return status;
}
