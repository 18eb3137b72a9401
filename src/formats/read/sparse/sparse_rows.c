/* The order that every sparse row is given in. */
#include <stdlib.h>

#include "formats/read/reader.h"

static int compare_entries(const void *a, const void *b)
{
    const dibit_entry *x = a, *y = b;
    if (x->index != y->index) return x->index < y->index ? -1 : 1;
    /* Repeats are summed in one order whatever the C library's sort does with ties. */
    uint32_t x_bits, y_bits;
    memcpy(&x_bits, &x->value, sizeof x_bits);
    memcpy(&y_bits, &y->value, sizeof y_bits);
    return (x_bits > y_bits) - (x_bits < y_bits);
}

dibit_status finish_sparse_row(row_block *rows, size_t start, bool sum_repeats)
{
    if (!buffer_extend(&rows->data, 0)) return out_of_memory();
    dibit_entry *entries = (dibit_entry *)(rows->data.data + start);
    size_t count = (rows->data.size - start) / sizeof *entries, rising = 1, kept = 0;
    while (rising < count && entries[rising - 1].index < entries[rising].index) rising++;
    if (rising < count) qsort(entries, count, sizeof *entries, compare_entries);
    for (size_t i = 0; i < count;) {
        dibit_entry entry = entries[i++];
        for (; i < count && entries[i].index == entry.index; i++) {
            if (!sum_repeats) return fail("an index is given twice");
            entry.value += entries[i].value;
        }
        if (entry.value != 0) entries[kept++] = entry;
    }
    rows->data.size = start + kept * sizeof *entries;
    rows_append(rows, NULL, 0);
    return rows_status(rows);
}
