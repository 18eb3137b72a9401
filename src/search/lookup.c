#include "search/lookup.h"

#include "base/parallel.h"
#include "search/rerank.h"

enum { PREFETCH_AHEAD = 6, PREFETCH_BYTES = 1024, PICKS_FOR_THREADS = 1024, ORDERED_LOOKUPS = 256 };

typedef struct {
    uint32_t lookup, index;
} pick;

static void score_picks(const page *p, const exact_scoring *scoring, const lookup *lookups, const pick *picks,
                        size_t count, float *spare)
{
    const size_t bytes = min_size(p->vector_width ? p->vector_width : 256, PREFETCH_BYTES);
    const bool scatters = scoring->queries.type == DIBIT_SPARSE && scoring->metric != DIBIT_L2;
    scattered_row scattered;
    if (scatters) scattered = (scattered_row){0};
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_AHEAD < count) {
            pick later = picks[i + PREFETCH_AHEAD];
            const char *row = (const char *)page_row(p, lookups[later.lookup].places[later.index] - p->first);
            for (size_t line = 0; line < bytes; line += 64) __builtin_prefetch(row + line);
            __builtin_prefetch(row + bytes - 1);
            for (size_t line = 0; line < bytes && !later.index; line += 64)
                __builtin_prefetch((const char *)lookups[later.lookup].query + line);
        }
        const lookup *l = &lookups[picks[i].lookup];
        const exact_row *member = page_row(p, l->places[picks[i].index] - p->first);
        if (scatters && scattered.row != l->query) scatter_query(&scattered, l->query);
        ((neighbor *)l->out)[picks[i].index] =
            (neighbor){.id = member->id,
                       .key = scatters ? scattered_key(scoring->metric, &scattered, member)
                                       : exact_key(scoring, l->query, member, INFINITY, spare)};
    }
}

static void copy_codes(const model *m, const page *p, const lookup *lookups, const pick *picks, size_t count)
{
    const size_t bytes = coded_row_bytes(m);
    for (size_t i = 0; i < count; i++) {
        const lookup *l = &lookups[picks[i].lookup];
        coded_row_write(m, p, l->places[picks[i].index] - p->first,
                        (coded_row *)((char *)l->out + picks[i].index * bytes));
    }
}

/* Queries that want one row want much the same others, which then come from the cache. `spare` is [count +
 * 1], zeroed. */
static void order_lookups(const lookup *lookups, size_t count, size_t rows, uint32_t *spare, uint32_t *order)
{
    const uint64_t scale = count < ORDERED_LOOKUPS ? 0 : ((uint64_t)count << 32) / max_size(rows, 1);
    for (size_t l = 0; l < count; l++)
        spare[(lookups[l].count ? lookups[l].places[0] * scale >> 32 : 0) + 1]++;
    for (size_t i = 1; i < count; i++) spare[i] += spare[i - 1];
    for (uint32_t l = 0; l < count; l++)
        order[spare[lookups[l].count ? lookups[l].places[0] * scale >> 32 : 0]++] = l;
}

/* Lists every place by page. `starts` is [page_count + 2], zeroed. */
static pick *sort_picks(const page_set *pages, const lookup *lookups, const uint32_t *order, size_t count,
                        size_t *starts, arena *step)
{
    const bool paged = pages->page_count > 1;
    const uint32_t page_rows = (uint32_t)pages->page_rows;
    for (const lookup *l = lookups; l < lookups + count; l++) {
        for (size_t i = 0; i < l->count && paged; i++) starts[l->places[i] / page_rows + 2]++;
        if (!paged) starts[2] += l->count;
    }
    for (size_t i = 2; i < pages->page_count + 2; i++) starts[i] += starts[i - 1];
    pick *picks = arena_take(step, starts[pages->page_count + 1], sizeof *picks);
    for (size_t next = 0; next < count && picks; next++) {
        const uint32_t l = order[next];
        for (uint32_t i = 0; i < lookups[l].count && paged; i++)
            picks[starts[lookups[l].places[i] / page_rows + 1]++] = (pick){l, i};
        for (uint32_t i = 0; i < lookups[l].count && !paged; i++) picks[starts[1] + i] = (pick){l, i};
        if (!paged) starts[1] += lookups[l].count;
    }
    return picks;
}

dibit_status look_up(page_set *pages, const exact_scoring *scoring, const lookup *lookups, size_t count,
                     int threads, arena *step)
{
    if (!count) return DIBIT_OK;
    pool memory = {0};
    const size_t spare_count = scoring ? exact_spare_count(scoring) : 0;
    size_t *starts = pool_take(&memory, pages->page_count + 2, sizeof *starts);
    float *spares = pool_take(&memory, (size_t)threads * spare_count, sizeof *spares);
    uint32_t *order = pool_take(&memory, 2 * count + 1, sizeof *order);
    if (!memory.failed) order_lookups(lookups, count, pages->rows, order + count, order);
    const pick *sorted = memory.failed ? NULL : sort_picks(pages, lookups, order, count, starts, step);
    dibit_status status = sorted ? DIBIT_OK : out_of_memory();
    for (size_t index = 0; index < pages->page_count && status == DIBIT_OK; index++) {
        const size_t total = starts[index + 1] - starts[index],
                     parts = total < PICKS_FOR_THREADS ? 1 : (size_t)threads;
        const page *p = NULL;
        if (total) status = pages_fetch(pages, index, scoring ? PAGE_VECTORS : PAGE_CODES, &p);
        if (!total || status != DIBIT_OK) continue;
#pragma omp parallel for num_threads(threads) if (parts > 1)
        for (size_t part = 0; part < parts; part++) {
            size_t first = share_start(total, part, parts),
                   size = share_start(total, part + 1, parts) - first;
            if (scoring)
                score_picks(p, scoring, lookups, sorted + starts[index] + first, size,
                            spares + part * spare_count);
            else
                copy_codes(pages->model, p, lookups, sorted + starts[index] + first, size);
        }
    }
    pool_free(&memory);
    return status;
}
