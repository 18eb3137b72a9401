/* The exact search of bits: the Hamming distances from a query to a whole slice of rows at once. */
#include <string.h>

#include "base/parallel.h"
#include "coding/slices.h"
#include "kernels/kernels.h"
#include "search/exhaustive.h"

typedef struct {
    const exact_rules *rules;
    const page *page;
    size_t dimension;
    uint64_t *slice;
    size_t first;                 /* the slice's first row */
    uint64_t wanted[SLICE_WORDS]; /* its rows that are not spare copies */
} sliced_run;

static void fill_slice(sliced_run *r, size_t first)
{
    const page *p = r->page;
    const uint8_t *rows[SLICE_ROWS];
    r->first = first;
    memset(r->wanted, 0, sizeof r->wanted);
    for (size_t i = 0; i < SLICE_ROWS; i++) {
        const size_t row = min_size(first + i, p->count - 1);
        rows[i] = (const uint8_t *)(page_row(p, row) + 1);
        r->wanted[i / 64] |= (uint64_t)(row == first + i && p->copies[row] <= r->rules->copy_limit) << i % 64;
    }
    slice_bits(rows, r->dimension, r->slice);
}

static void mark_within(const sliced_run *r, const sliced_query *sliced, size_t distance, uint64_t *marks)
{
    memcpy(marks, r->wanted, sizeof r->wanted);
    kernels()->hamming->keep_near(r->slice, r->dimension, sliced, 2 * distance + 1, marks);
}

static void offer_marked(const sliced_run *r, exact_query *s, const uint64_t *marks, const uint64_t *offered)
{
    for (size_t word = 0; word < SLICE_WORDS; word++)
        for (uint64_t left = marks[word] & ~offered[word]; left; left &= left - 1)
            exact_offer(r->rules, s, r->page, r->first + 64 * word + (size_t)__builtin_ctzll(left), NULL);
}

/* Marks the fewest nearest rows that give a list a limit. */
static void mark_nearest(const sliced_run *r, const sliced_query *sliced, uint64_t *marks)
{
    size_t low = 0;
    for (size_t high = r->dimension; low < high;) {
        const size_t middle = (low + high) / 2;
        mark_within(r, sliced, middle, marks);
        if (count_marks(marks) > r->rules->top + r->rules->top / 2 + 1)
            high = middle;
        else
            low = middle + 1;
    }
    mark_within(r, sliced, low, marks);
}

static void search_slice(const sliced_run *r, exact_query *s, const sliced_query *sliced)
{
    uint64_t offered[SLICE_WORDS] = {0}, marks[SLICE_WORDS], any = 0;
    if (s->limit == INFINITY && r->rules->top) {
        mark_nearest(r, sliced, marks);
        offer_marked(r, s, marks, offered);
        memcpy(offered, marks, sizeof marks);
    }
    if (s->limit < 0) return;
    /* A key is the root of the distance. */
    const float distance = s->limit * s->limit * 1.00001F;
    mark_within(r, sliced, distance < (float)r->dimension ? (size_t)distance : r->dimension, marks);
    for (size_t word = 0; word < SLICE_WORDS; word++) any |= marks[word];
    if (any) offer_marked(r, s, marks, offered);
}

static dibit_status search_share(const exact_rules *rules, const page *p, exact_query *queries, size_t count)
{
    pool memory = {0};
    sliced_run r = {.rules = rules, .page = p, .dimension = rules->scoring.members.dimension};
    size_t room = 0;
    for (size_t i = 0; i < count; i++) room += (size_t)queries[i].row->squared_length + PLANES_AT_ONCE;
    uint16_t *planes = pool_take(&memory, room, sizeof *planes);
    sliced_query *sliced = pool_take(&memory, count, sizeof *sliced);
    r.slice = pool_take(&memory, slice_words(r.dimension), sizeof *r.slice);
    const dibit_status status = pool_status(&memory);
    for (size_t i = 0; i < count && status == DIBIT_OK; planes += sliced[i++].counts[0])
        sliced[i] = slice_bit_query((const uint8_t *)(queries[i].row + 1), r.dimension, planes);
    for (size_t first = 0; first < p->count && count && status == DIBIT_OK; first += SLICE_ROWS) {
        fill_slice(&r, first);
        for (size_t i = 0; i < count; i++) search_slice(&r, &queries[i], &sliced[i]);
    }
    pool_free(&memory);
    return status;
}

dibit_status search_bits(const exact_rules *rules, const page *p, exact_query *queries, size_t count)
{
    const size_t parts = (size_t)rules->threads;
    failure failed = {0};
#pragma omp parallel for num_threads(rules->threads)
    for (size_t part = 0; part < parts; part++) {
        const size_t first = share_start(count, part, parts);
        failure_note(&failed, part,
                     search_share(rules, p, queries + first, share_start(count, part + 1, parts) - first));
    }
    return failure_status(&failed);
}
