#include "search/postings.h"

static void count_terms(postings *p, const exact_row *const *rows, size_t count)
{
    for (size_t row = 0, size; row < count; row++) {
        const dibit_entry *entries = exact_entries(rows[row], &size);
        for (size_t i = 0; i < size; i++) {
            term *t = find_term(p, entries[i].index);
            t->index = entries[i].index;
            t->count++;
        }
    }
}

dibit_status postings_make(dibit_metric metric, uint64_t dimension, const exact_row *const *rows,
                           size_t count, buffer *out)
{
    postings head = {0};
    for (size_t row = 0, size; row < count; row++, head.entries += size) {
        const dibit_entry *entries = exact_entries(rows[row], &size);
        if (size) dimension = max_size(dimension, (uint64_t)entries[size - 1].index + 1);
    }
    if (head.entries > INT32_MAX)
        return fail("a page of sparse rows holds more than 2^31 entries: lower --memory");
    head.slots = min_size(head.entries + head.entries / 4, 2 * dimension) + 1;
    postings *p = buffer_resize(out, sizeof head + head.slots * sizeof(term) +
                                         head.entries * sizeof(dibit_entry) + count * sizeof(float));
    if (!p) return out_of_memory();
    *p = head;
    term *terms = memset(p + 1, 0, head.slots * sizeof *terms);
    count_terms(p, rows, count);
    /* A term's start begins at its end, and filling brings it back. */
    uint32_t end = 0;
    for (size_t slot = 0; slot < head.slots; slot++) terms[slot].start = end += terms[slot].count;
    for (size_t row = count, size; row--;) {
        const dibit_entry *entries = exact_entries(rows[row], &size);
        const float scale = unit_scale(metric, rows[row]);
        posted_lengths(p)[row] = (float)sqrt(rows[row]->squared_length) * scale;
        for (size_t i = 0; i < size; i++)
            posted(p)[--find_term(p, entries[i].index)->start] =
                (dibit_entry){(uint32_t)row, entries[i].value * scale};
    }
    return DIBIT_OK;
}
