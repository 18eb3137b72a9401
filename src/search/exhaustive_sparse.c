/* The bound for sparse rows: dot products in float32 from an inverted index of a run of rows, with a margin
 * for their rounding. Memory follows the non-zeros, whatever the dimension. */
#include <string.h>

#include "base/parallel.h"
#include "search/exhaustive.h"

enum { RUN_ROWS = 4096, RUN_ENTRIES = 96 * 1024, TEST_ROWS = 32 };

typedef struct {
    uint32_t index, start, count;
} term;

typedef struct {
    const exact_rules *rules;
    const page *page;
    size_t count;
    uint32_t *rows;
    float *offsets, *lengths; /* [RUN_ROWS]: a member's key is offset - dot, less the margin x length */
    size_t slots;             /* a power of two */
    term *terms;              /* a hash table; an empty slot has no count */
    dibit_entry *postings;    /* each a member and its value */
    pool memory;
} run;

static term *find_term(const run *r, uint32_t index)
{
    size_t slot = index * 0x9e3779b97f4a7c15U >> 32 & (r->slots - 1);
    while (r->terms[slot].count && r->terms[slot].index != index) slot = (slot + 1) & (r->slots - 1);
    return &r->terms[slot];
}

static float unit_scale(const run *r, const exact_row *row)
{
    return r->rules->scoring.metric == DIBIT_COSINE ? (float)(1 / sqrt(row->squared_length)) : 1;
}

/* Takes rows from `*next` on, and returns the number of their entries. */
static size_t choose_rows(run *r, size_t *next)
{
    size_t total = 0;
    for (r->count = 0; *next < r->page->count && r->count < RUN_ROWS && total < RUN_ENTRIES; ++*next) {
        if (r->page->copies[*next] > r->rules->copy_limit) continue;
        const exact_row *row = page_row(r->page, *next);
        size_t entries;
        exact_entries(row, &entries);
        total += entries;
        r->lengths[r->count] = (float)sqrt(row->squared_length) * unit_scale(r, row);
        r->offsets[r->count] =
            r->rules->scoring.metric == DIBIT_L2 ? (float)(row->squared_length * 0.499999) : 0;
        r->rows[r->count++] = (uint32_t)*next;
    }
    for (size_t member = r->count; member % TEST_ROWS; member++) r->offsets[member] = NAN;
    return total;
}

static dibit_status invert(run *r, size_t total)
{
    pool_free(&r->memory);
    for (r->slots = 2; r->slots < total + total / 4 + 1;) r->slots *= 2;
    r->terms = pool_take(&r->memory, r->slots, sizeof *r->terms);
    r->postings = pool_take(&r->memory, total, sizeof *r->postings);
    if (r->memory.failed) return out_of_memory();
    for (size_t member = 0, count; member < r->count; member++) {
        const dibit_entry *entries = exact_entries(page_row(r->page, r->rows[member]), &count);
        for (size_t i = 0; i < count; i++) {
            term *t = find_term(r, entries[i].index);
            t->index = entries[i].index;
            t->count++;
        }
    }
    /* A term's start begins at its end, and filling brings it back. */
    uint32_t end = 0;
    for (size_t slot = 0; slot < r->slots; slot++) r->terms[slot].start = end += r->terms[slot].count;
    for (size_t member = 0, count; member < r->count; member++) {
        const exact_row *row = page_row(r->page, r->rows[member]);
        const dibit_entry *entries = exact_entries(row, &count);
        for (size_t i = 0; i < count; i++)
            r->postings[--find_term(r, entries[i].index)->start] =
                (dibit_entry){(uint32_t)member, entries[i].value * unit_scale(r, row)};
    }
    return DIBIT_OK;
}

static float dot_limit(const run *r, const exact_seeker *s)
{
    if (r->rules->scoring.metric != DIBIT_L2) return plain_key(r->rules->scoring.metric, s->limit);
    return (float)((double)s->limit * fabsf(s->limit) * 0.500001 - s->row->squared_length * 0.499999);
}

static void search_run(const run *r, exact_seeker *s)
{
    float dots[RUN_ROWS];
    size_t count;
    const dibit_entry *entries = exact_entries(s->row, &count);
    const float scale = unit_scale(r, s->row);
    memset(dots, 0, round_up(r->count, TEST_ROWS) * sizeof *dots);
    for (size_t i = 0; i < count; i++) {
        const term *t = find_term(r, entries[i].index);
        const float weight = entries[i].value * scale;
        for (const dibit_entry *p = r->postings + t->start, *end = p + t->count; p < end; p++)
            dots[p->index] += weight * p->value;
    }
    const float margin = (float)(count + 16) * 0x1p-23F * (float)sqrt(s->row->squared_length) * scale;
    float limit = dot_limit(r, s);
    for (size_t first = 0; first < r->count; first += TEST_ROWS) {
        int32_t passing = 0;
#pragma omp simd reduction(+ : passing)
        for (size_t i = first; i < first + TEST_ROWS; i++)
            passing += r->offsets[i] - dots[i] - margin * r->lengths[i] <= limit;
        for (size_t i = first; i < first + TEST_ROWS && passing; i++) {
            if (!(r->offsets[i] - dots[i] - margin * r->lengths[i] <= limit)) continue;
            exact_offer(r->rules, s, page_row(r->page, r->rows[i]), NULL);
            limit = dot_limit(r, s);
        }
    }
}

dibit_status search_sparse(const exact_rules *rules, const page *p, exact_seeker *seekers, size_t count)
{
    pool memory = {0};
    run r = {.rules = rules, .page = p};
    r.rows = pool_take(&memory, RUN_ROWS, sizeof *r.rows);
    r.offsets = pool_take(&memory, RUN_ROWS, sizeof *r.offsets);
    r.lengths = pool_take(&memory, RUN_ROWS, sizeof *r.lengths);
    dibit_status status = pool_status(&memory);
    for (size_t next = 0; next < p->count && status == DIBIT_OK;) {
        status = invert(&r, choose_rows(&r, &next));
        if (status != DIBIT_OK) break;
#pragma omp parallel for num_threads(rules->threads) schedule(dynamic, 64)
        for (size_t i = 0; i < count; i++) search_run(&r, &seekers[i]);
    }
    pool_free(&r.memory);
    pool_free(&memory);
    return status;
}
