#include "search/scanner.h"

#include <string.h>

#include "base/parallel.h"
#include "coding/codes.h"
#include "kernels/kernels.h"
#include "search/table_scan.h"
#include "search/terms.h"

enum { LEAST_SLICE = 1024, USUAL_SLICE = 4096, QUERIES_FOR_A_TILE = 96 };

typedef struct thread_space {
    sweep_space sweep;
    uint8_t *levels;
    float *scales, *offsets, *tails;
    uint32_t *picks;
    uint64_t *ids, *labels;
    table_space *tables;
    float *dots;
} thread_space;

/* Queries that one thread takes through their buckets together. */
typedef struct {
    routed_query *queries;
    size_t count;
    cell_queries *by_cell;
} slice;

/* One call of scan_queries. */
typedef struct {
    scanner *scanner;
    const scan_source *source;
    const sweep_rules *rules;
    routed_query *sorted;
    size_t count;
} scanning;

static size_t tile_rows(const model *m)
{
    return round_up(clamp_size(128 * KIB / model_stride(m), CODE_ROWS, 1024), CODE_ROWS);
}

size_t scanner_thread_bytes(const model *m)
{
    return tile_rows(m) * (model_stride(m) + 64) + coarse_space_bytes(model_stride(m)) +
           (m->table_count ? sizeof(table_space) : 0) +
           (m->shape.type == DIBIT_SPARSE ? BUCKET_ROWS * sizeof(float) : 0);
}

static dibit_status make_spaces(scanner *s, const model *m)
{
    const size_t rows = tile_rows(m);
    if (s->spaces) return pool_status(&s->memory);
    thread_space *spaces = s->spaces = pool_take(&s->memory, (size_t)s->threads, sizeof *spaces);
    if (!spaces) return out_of_memory();
    for (thread_space *space = spaces; space < spaces + s->threads; space++) {
        sweep_space_init(&space->sweep, model_stride(m), rows / BLOCK_ROWS, &s->memory);
        space->levels = pool_take(&s->memory, rows, model_stride(m));
        space->scales = pool_take(&s->memory, rows, sizeof(float));
        space->offsets = pool_take(&s->memory, rows, sizeof(float));
        space->tails = pool_take(&s->memory, rows, sizeof(float));
        space->picks = pool_take(&s->memory, rows, sizeof(uint32_t));
        space->ids = pool_take(&s->memory, rows, sizeof(uint64_t));
        space->labels = pool_take(&s->memory, rows, sizeof(uint64_t));
        space->dots = pool_take(&s->memory, m->shape.type == DIBIT_SPARSE ? BUCKET_ROWS : 0, sizeof(float));
        space->tables = pool_take(&s->memory, m->table_count > 0, sizeof(table_space));
    }
    return pool_status(&s->memory);
}

static thread_space *own_space(const scanner *s)
{
    return s->spaces + omp_get_thread_num();
}

static void tick(const scanner *s)
{
    if (s->tick && omp_get_thread_num() == 0) s->tick(s->context);
}

static cell_tile make_tile(const model *m, const page *p, uint32_t cell, size_t count, bool by_id,
                           thread_space *space)
{
    const size_t stride = model_stride(m), padded = round_up(count, CODE_ROWS);
    kernels()->scan->widen(p->codes, code_words(m->projections), space->picks, count, stride, space->levels);
    for (size_t i = 0; i < count; i++) {
        float norm = p->norms[space->picks[i]], extra = p->extras[space->picks[i]];
        /* The key has -2 v . r, and a level of the code is twice a value of the tile. */
        space->scales[i] = -4 * p->scales[space->picks[i]];
        space->offsets[i] = norm * norm + (m->metric == DIBIT_INNER_PRODUCT ? extra : extra * extra);
        space->tails[i] = extra;
        if (by_id) space->ids[i] = p->ids[space->picks[i]];
        if (p->labels) space->labels[i] = p->labels[space->picks[i]];
        space->picks[i] = page_place(p, space->picks[i]);
    }
    for (size_t i = count; i < padded; i++) space->offsets[i] = NAN;
    return (cell_tile){
        .tile = {space->levels, space->scales, space->offsets, space->tails, padded / BLOCK_ROWS, stride, 3},
        .centre = m->centres + cell * stride,
        .places = space->picks,
        .ids = space->ids,
        .labels = space->labels};
}

/* The id that pairs with the most members: a member that it cannot pair with is of no use to any query. */
static uint64_t freest_id(pair_rule rule, const routed_query *queries, const uint32_t *indexes, size_t count)
{
    uint64_t id = queries[indexes[0]].id;
    for (size_t v = 1; v < count && rule >= PAIR_LATER; v++)
        if (pair_allowed(rule, queries[indexes[v]].id, id)) id = queries[indexes[v]].id;
    return id;
}

static uint64_t scan_cell(const scanning *s, const page *p, uint32_t cell, routed_query *queries,
                          const uint32_t *indexes, size_t query_count)
{
    const model *m = s->source->pages->model;
    thread_space *space = own_space(s->scanner);
    const uint64_t start = s->source->first_position + p->first,
                   id = freest_id(s->rules->rule, queries, indexes, query_count);
    const size_t end = clamp_size(s->source->cell_starts[cell + 1], start, start + p->count) - start,
                 most = tile_rows(m);
    uint64_t pairs = 0;
    for (size_t row = max_size(s->source->cell_starts[cell], start) - start; row < end;) {
        size_t count = 0;
        for (; row < end && count < most; row++) {
            space->picks[count] = (uint32_t)row;
            count += p->copies[row] <= s->rules->copy_limit &&
                     (s->rules->rule < PAIR_LATER || pair_allowed(s->rules->rule, id, p->ids[row]));
        }
        if (!count) continue;
        cell_tile b = make_tile(m, p, cell, count, s->rules->rule >= PAIR_LATER, space);
        sweep_bucket(&space->sweep, s->rules, &b, queries, indexes, query_count);
        pairs += count * query_count;
    }
    return pairs;
}

static uint64_t scan_pass(const scanning *s, const page *p, const slice *part, size_t pass)
{
    uint64_t pairs = 0;
    for (uint32_t cell = p->first_cell; cell < p->end_cell; cell++) {
        const uint32_t *indexes;
        size_t query_count = queries_of_cell(part->by_cell, pass, cell, &indexes);
        if (query_count) pairs += scan_cell(s, p, cell, part->queries, indexes, query_count);
    }
    const bool last_page = p->first + p->count == s->source->pages->rows;
    const size_t most = s->rules->depth + (pass + 1 < SWEEP_PASSES ? s->rules->depth / 4 : 0);
    for (size_t i = 0; i < part->count && last_page && s->rules->depth; i++)
        shortlist_cut(&part->queries[i].list, s->rules->depth, most);
    tick(s->scanner);
    return pairs;
}

static slice slice_of(const scanning *s, size_t index, size_t slices)
{
    size_t first = share_start(s->count, index, slices);
    return (slice){s->sorted + first, share_start(s->count, index + 1, slices) - first,
                   (cell_queries *)s->scanner->by_cell.data + index};
}

/* A slice is small enough for its queries to stay in the cache, and large enough to share each widened tile.
 * A threshold's queries have short lists, so more of them fit. */
static size_t slice_size(const scanning *s, size_t count, size_t cells)
{
    uint64_t probes = 1;
    for (size_t i = 0; i < count; i++) probes += s->sorted[i].probe_count;
    return clamp_size(QUERIES_FOR_A_TILE * cells * count / probes, LEAST_SLICE,
                      max_size(USUAL_SLICE, cells) * (s->rules->depth ? 1 : 4));
}

static dibit_status scan_cells(const scanning *s)
{
    const size_t count = s->count;
    page_set *set = s->source->pages;
    const uint32_t first_cell = set->pages[0].first_cell,
                   cells = set->pages[set->page_count - 1].end_cell - first_cell;
    const size_t slices =
        min_size(round_up(divide_up(count, slice_size(s, count, cells)), (size_t)s->scanner->threads), count);
    while (s->scanner->by_cell.size < slices * sizeof(cell_queries) && !s->scanner->by_cell.failed)
        buffer_append(&s->scanner->by_cell, &(cell_queries){0}, sizeof(cell_queries));
    if (s->scanner->by_cell.failed) return out_of_memory();

    /* One page in memory serves both passes of a slice in a row; pages on disk are read once for each pass.
     */
    const size_t passes_at_once = set->page_count == 1 ? SWEEP_PASSES : 1,
                 first_step = s->rules->depth || set->page_count == 1 ? 0 : set->page_count;
    failure failed = {0};
    uint64_t pairs = 0;
    for (size_t step = first_step;
         step < SWEEP_PASSES / passes_at_once * set->page_count && failed.status == DIBIT_OK; step++) {
        const page *p;
        dibit_status status = pages_fetch(set, step % set->page_count, PAGE_CODES, &p);
        if (status != DIBIT_OK) return status;
#pragma omp parallel for num_threads(s->scanner->threads) schedule(dynamic) reduction(+ : pairs) if (slices > 1)
        for (size_t i = 0; i < slices; i++) {
            slice part = slice_of(s, i, slices);
            dibit_status made = step > first_step ? DIBIT_OK
                                                  : cell_queries_make(part.by_cell, part.queries, part.count,
                                                                      !s->rules->depth, first_cell, cells);
            failure_note(&failed, i, made);
            for (size_t pass = 0; pass < passes_at_once && made == DIBIT_OK; pass++)
                pairs += scan_pass(s, p, &part, step / set->page_count + pass);
        }
    }
    s->scanner->pairs += pairs;
    return failure_status(&failed);
}

/* For hash tables and terms, of which every page has its own. */
static dibit_status scan_all_pages(const scanning *s)
{
    const size_t count = s->count;
    uint64_t pairs = 0;
    for (size_t index = 0; index < s->source->pages->page_count; index++) {
        const page *p;
        dibit_status status =
            pages_fetch(s->source->pages, index, PAGE_CODES | (s->source->by_terms ? PAGE_POSTINGS : 0), &p);
        if (status != DIBIT_OK) return status;
        const uint64_t start = s->source->first_position + p->first,
                       fill = clamp_size(s->rules->depth, start, start + p->count) - start;
        const size_t group = clamp_size(count / (size_t)s->scanner->threads, 1, TABLE_QUERIES);
#pragma omp parallel for num_threads(s->scanner->threads) schedule(dynamic) reduction(+ : pairs) if (count > 8)
        for (size_t first = 0; first < count; first += group) {
            routed_query *queries = s->sorted + first;
            const size_t size = min_size(group, count - first);
            for (size_t i = 0; i < size && s->source->by_terms; i++)
                pairs += scan_terms(s->rules, p, fill, &queries[i], own_space(s->scanner)->dots);
            if (!s->source->by_terms)
                pairs += scan_tables(&(table_scan){s->rules, p, s->source->estimator, s->source->pages->model,
                                                   s->source->first_key, own_space(s->scanner)->tables},
                                     queries, size);
        }
        tick(s->scanner);
    }
    s->scanner->pairs += pairs;
    return DIBIT_OK;
}

/* Queries with the same first cell probe much the same cells, so a slice of them touches few. Returns each
 * one's place in `sorted`, or NULL without memory. */
static uint32_t *sort_queries(scanning *s, const routed_query *queries, arena *memory)
{
    const size_t count = s->count,
                 cells = count > 64 && !s->source->by_terms ? s->source->pages->model->cell_count : 0;
    uint32_t *starts = arena_take(memory, cells + 1, sizeof *starts),
             *order = arena_take(memory, count, sizeof *order);
    s->sorted = arena_take(memory, count, sizeof *s->sorted);
    if (!starts || !order || !s->sorted) return NULL;
    memset(starts, 0, (cells + 1) * sizeof *starts);
    for (size_t i = 0; i < count; i++) order[i] = cells && queries[i].probe_count ? queries[i].probes[0] : 0;
    for (size_t i = 0; i < count && cells; i++) starts[order[i] + 1]++;
    for (size_t cell = 1; cell < cells; cell++) starts[cell] += starts[cell - 1];
    for (size_t i = 0; i < count; i++) {
        order[i] = starts[order[i]]++;
        s->sorted[order[i]] = queries[i];
    }
    return order;
}

dibit_status scan_queries(scanner *s, const scan_source *source, const sweep_rules *rules,
                          routed_query *queries, size_t count, arena *memory)
{
    const model *m = source->pages->model;
    const size_t capacity = rules->depth ? shortlist_capacity(rules->depth) : 0;
    if (!count || !source->pages->rows) return DIBIT_OK;
    scanning work = {s, source, rules, NULL, count};
    float *keys = arena_take(memory, count * capacity, sizeof *keys);
    uint32_t *places = arena_take(memory, count * capacity, sizeof *places);
    const uint32_t *order = sort_queries(&work, queries, memory);
    dibit_status status = order && keys && places ? make_spaces(s, m) : out_of_memory();
    if (status != DIBIT_OK) return status;

    for (size_t i = 0; i < count && rules->depth; i++)
        work.sorted[i].list = (shortlist){keys + i * capacity, places + i * capacity, 0, (uint32_t)capacity,
                                          work.sorted[i].list.cutoff};
    status = m->cell_count && !source->by_terms ? scan_cells(&work) : scan_all_pages(&work);
    for (size_t i = 0; i < count; i++) queries[i].list = work.sorted[order[i]].list;
    return status;
}

void scanner_free(scanner *s)
{
    for (size_t i = 0; i < s->by_cell.size / sizeof(cell_queries); i++)
        cell_queries_free((cell_queries *)s->by_cell.data + i);
    buffer_free(&s->by_cell);
    pool_free(&s->memory);
    s->spaces = NULL;
}
