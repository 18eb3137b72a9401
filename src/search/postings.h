/* An inverted index of some sparse rows, in one block of bytes. Under the cosine, values are those of the
 * unit rows. */
#ifndef DIBIT_SEARCH_POSTINGS_H
#define DIBIT_SEARCH_POSTINGS_H

#include "search/exact_row.h"

typedef struct {
    uint32_t index, start, count;
} term;

/* Then a hash table of terms, in which an empty slot has no count; the postings; and each row's length. */
typedef struct {
    uint64_t slots, entries;
} postings;

/* The most that it takes, as a multiple of the rows' own bytes. */
enum { POSTINGS_GROWTH = 3 };

/* A posting's index is its row's place in `rows`. */
dibit_status postings_make(dibit_metric metric, uint64_t dimension, const exact_row *const *rows,
                           size_t count, buffer *out);

static inline float unit_scale(dibit_metric metric, const exact_row *row)
{
    return metric == DIBIT_COSINE ? (float)(1 / sqrt(row->squared_length)) : 1;
}

static inline term *find_term(const postings *p, uint32_t index)
{
    term *terms = (term *)(p + 1);
    size_t slot = (index * 0x9e3779b97f4a7c15U >> 32) * p->slots >> 32;
    while (terms[slot].count && terms[slot].index != index) slot = slot + 1 < p->slots ? slot + 1 : 0;
    return &terms[slot];
}

static inline dibit_entry *posted(const postings *p)
{
    return (dibit_entry *)((term *)(p + 1) + p->slots);
}

static inline float *posted_lengths(const postings *p)
{
    return (float *)(posted(p) + p->entries);
}

/* Adds to dots[row] for the rows that have the term. */
static inline void add_term(const postings *p, const term *t, float weight, float *dots)
{
    for (const dibit_entry *e = posted(p) + t->start, *end = e + t->count; e < end; e++)
        dots[e->index] += weight * e->value;
}

#endif
