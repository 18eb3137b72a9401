#include "base/id_set.h"

#include <string.h>

#include "base/order.h"

void id_set_add(id_set *set, uint64_t first, uint64_t end)
{
    id_run *last = set->runs.size ? (id_run *)(set->runs.data + set->runs.size) - 1 : NULL;
    if (last && first <= last->end) {
        last->end = max_size(last->end, end);
        set->count = last->place + last->end - last->first;
    } else if (first < end) {
        buffer_append(&set->runs, &(id_run){first, end, set->count}, sizeof(id_run));
        set->count += end - first;
    }
}

static void replace(id_set *set, id_set made)
{
    made.runs.failed |= set->runs.failed;
    id_set_free(set);
    *set = made;
}

void id_set_unite(id_set *set, const id_set *more, uint64_t shift)
{
    size_t a_count, b_count;
    const id_run *a = id_runs(set, &a_count), *b = id_runs(more, &b_count);
    id_set made = {0};
    for (size_t i = 0, j = 0; i < a_count || j < b_count;) {
        const bool from_a = j == b_count || (i < a_count && a[i].first < b[j].first + shift);
        const id_run *run = from_a ? &a[i++] : &b[j++];
        id_set_add(&made, run->first + (from_a ? 0 : shift), run->end + (from_a ? 0 : shift));
    }
    replace(set, made);
}

void id_set_subtract(id_set *set, const id_set *less)
{
    size_t a_count, b_count, j = 0;
    const id_run *a = id_runs(set, &a_count), *b = id_runs(less, &b_count);
    id_set made = {0};
    for (size_t i = 0; i < a_count; i++) {
        for (uint64_t next = a[i].first; next < a[i].end;) {
            while (j < b_count && b[j].end <= next) j++;
            const uint64_t end = j < b_count ? min_size(b[j].first, a[i].end) : a[i].end;
            if (next < end) id_set_add(&made, next, end);
            next = j < b_count ? b[j].end : a[i].end;
        }
    }
    replace(set, made);
}

void id_set_free(id_set *set)
{
    buffer_free(&set->runs);
    set->count = 0;
}

/* The last run whose first id, or its place, is at most `value`; or else the first run. */
static const id_run *find_run(const id_set *set, bool by_place, uint64_t value)
{
    size_t count;
    const id_run *runs = id_runs(set, &count);
    return &runs[owner_of(by_place ? &runs->place : &runs->first, sizeof *runs, count, value)];
}

uint64_t id_set_place(const id_set *set, uint64_t id)
{
    if (!set->runs.size) return 0;
    const id_run *run = find_run(set, false, id);
    return run->place + clamp_size(id, run->first, run->end) - run->first;
}

uint64_t id_set_at(const id_set *set, uint64_t place)
{
    const id_run *run = find_run(set, true, place);
    return run->first + place - run->place;
}

static dibit_status take_over(row_block *rows, row_block made)
{
    rows_free(rows);
    *rows = made;
    return rows_status(rows);
}

dibit_status rows_erase(row_block *rows, uint64_t first, const id_set *set, bool blank)
{
    const size_t count = rows->count;
    if (id_set_place(set, first) == id_set_place(set, first + count)) return DIBIT_OK;
    row_block made = {.shape = rows->shape};
    for (size_t i = 0; i < count; i++)
        if (!id_set_has(set, first + i)) rows_append_from(&made, rows, i, 1);
    const dibit_status status = take_over(rows, made);
    return status == DIBIT_OK && blank ? rows_fill_gaps(rows, first, count, set) : status;
}

dibit_status rows_fill_gaps(row_block *rows, uint64_t first, size_t count, const id_set *set)
{
    if (rows->count == count) return DIBIT_OK;
    const size_t width = shape_width(rows->shape);
    row_block made = {.shape = rows->shape};
    for (size_t i = 0, next = 0; i < count; i++) {
        void *zeros = NULL;
        if (!id_set_has(set, first + i))
            rows_append_from(&made, rows, next++, 1);
        else if (width)
            zeros = rows_extend(&made, 1);
        else
            rows_append(&made, "", rows->shape.type == DIBIT_TEXT);
        if (zeros) memset(zeros, 0, width);
    }
    return take_over(rows, made);
}
