/* The bound for sparse rows: dot products in float32 from an inverted index of a run of rows, with a margin
 * for their rounding. Memory follows the non-zeros, whatever the dimension. */
#include <string.h>

#include "base/parallel.h"
#include "search/exhaustive.h"
#include "search/postings.h"

enum { RUN_ROWS = 4096, RUN_ENTRIES = 96 * 1024, TEST_ROWS = 32 };

typedef struct {
    const exact_rules *rules;
    const page *page;
    size_t count;
    uint32_t *rows;
    const exact_row **members;
    float *offsets, *lengths; /* [RUN_ROWS]: a member's key is offset - dot, less the margin x length */
    buffer postings;
} run;

/* Takes rows from `*next` on. */
static dibit_status invert(run *r, size_t *next)
{
    const exact_scoring *scoring = &r->rules->scoring;
    size_t total = 0;
    for (r->count = 0; *next < r->page->count && r->count < RUN_ROWS && total < RUN_ENTRIES; ++*next) {
        if (r->page->copies[*next] > r->rules->copy_limit) continue;
        const exact_row *row = r->members[r->count] = page_row(r->page, *next);
        size_t entries;
        exact_entries(row, &entries);
        total += entries;
        r->lengths[r->count] = (float)sqrt(row->squared_length) * unit_scale(scoring->metric, row);
        r->offsets[r->count] = scoring->metric == DIBIT_L2 ? (float)(row->squared_length * 0.499999) : 0;
        r->rows[r->count++] = (uint32_t)*next;
    }
    for (size_t member = r->count; member % TEST_ROWS; member++) r->offsets[member] = NAN;
    return postings_make(scoring->metric, scoring->members.dimension, r->members, r->count, &r->postings);
}

static float dot_limit(const run *r, const exact_query *s)
{
    if (r->rules->scoring.metric != DIBIT_L2) return plain_key(r->rules->scoring.metric, s->limit);
    return (float)((double)s->limit * fabsf(s->limit) * 0.500001 - s->row->squared_length * 0.499999);
}

static void search_run(const run *r, exact_query *s)
{
    float dots[RUN_ROWS];
    size_t count;
    const dibit_entry *entries = exact_entries(s->row, &count);
    const float scale = unit_scale(r->rules->scoring.metric, s->row);
    memset(dots, 0, round_up(r->count, TEST_ROWS) * sizeof *dots);
    const postings *index = (const postings *)r->postings.data;
    for (size_t i = 0; i < count; i++)
        add_term(index, find_term(index, entries[i].index), entries[i].value * scale, dots);
    const float margin = (float)(count + 16) * 0x1p-23F * (float)sqrt(s->row->squared_length) * scale;
    float limit = dot_limit(r, s);
    for (size_t first = 0; first < r->count; first += TEST_ROWS) {
        int32_t passing = 0;
#pragma omp simd reduction(+ : passing)
        for (size_t i = first; i < first + TEST_ROWS; i++)
            passing += r->offsets[i] - dots[i] - margin * r->lengths[i] <= limit;
        for (size_t i = first; i < first + TEST_ROWS && passing; i++) {
            if (!(r->offsets[i] - dots[i] - margin * r->lengths[i] <= limit)) continue;
            exact_offer(r->rules, s, r->page, r->rows[i], NULL);
            limit = dot_limit(r, s);
        }
    }
}

dibit_status search_sparse(const exact_rules *rules, const page *p, exact_query *queries, size_t count)
{
    pool memory = {0};
    run r = {.rules = rules, .page = p};
    r.rows = pool_take(&memory, RUN_ROWS, sizeof *r.rows);
    r.members = pool_take(&memory, RUN_ROWS, sizeof(const exact_row *));
    r.offsets = pool_take(&memory, RUN_ROWS, sizeof *r.offsets);
    r.lengths = pool_take(&memory, RUN_ROWS, sizeof *r.lengths);
    dibit_status status = pool_status(&memory);
    for (size_t next = 0; next < p->count && status == DIBIT_OK;) {
        status = invert(&r, &next);
        if (status != DIBIT_OK) break;
#pragma omp parallel for num_threads(rules->threads) schedule(dynamic, 64)
        for (size_t i = 0; i < count; i++) search_run(&r, &queries[i]);
    }
    buffer_free(&r.postings);
    pool_free(&memory);
    return status;
}
