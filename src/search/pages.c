#include "search/pages.h"

#include <string.h>
#include <xxhash.h>

#include "coding/codes.h"
#include "coding/record.h"
#include "coding/slices.h"
#include "tables/buckets.h"

static size_t key_count(const model *m, page_contents has)
{
    return has.tables ? m->table_count : 0;
}

static size_t slice_bytes(const model *m, page_contents has, size_t rows)
{
    const bool sliced = has.tables && m->projections <= MOST_SLICED_PROJECTIONS;
    return sliced * divide_up(rows, SLICE_ROWS) * slice_words(m->projections) * sizeof(uint64_t);
}

/* Of PAGE_CODES, but for its slices and hash tables. */
static size_t code_row_bytes(const model *m, page_contents has)
{
    return sizeof(uint64_t) * (1 + has.labels + 2 * code_words(m->projections)) + 3 * sizeof(float) +
           sizeof(uint32_t) * (2 + has.ghosts * (1 + key_count(m, has)));
}

size_t page_row_bytes(const model *m, page_contents has)
{
    return code_row_bytes(m, has) + sizeof(uint32_t) * key_count(m, has) +
           slice_bytes(m, has, SLICE_ROWS) / SLICE_ROWS +
           has.exact_bytes * (1 + has.postings * POSTINGS_GROWTH);
}

static void point_into_codes(const page_set *set, page *p, uint8_t *bytes)
{
    const model *m = set->model;
    const size_t sliced = slice_bytes(m, set->has, p->count);
    p->slices = sliced ? (uint64_t *)bytes : NULL;
    bytes += sliced;
    p->labels = set->has.labels ? (uint64_t *)bytes : NULL;
    p->ids = (uint64_t *)bytes + (set->has.labels ? p->count : 0);
    p->codes = p->ids + p->count;
    p->norms = (float *)(p->codes + (size_t)p->count * 2 * code_words(m->projections));
    p->extras = p->norms + p->count;
    p->scales = p->extras + p->count;
    p->cells = (uint32_t *)(p->scales + p->count);
    p->copies = p->cells + p->count;
    p->buckets = p->copies + p->count;
    if (!set->has.ghosts) return;
    p->owned_positions = p->copies + p->count;
    p->keys = set->has.tables ? p->owned_positions + p->count : NULL;
    p->buckets += p->count * (1 + key_count(m, set->has));
}

static dibit_status start_page(page_set *set, page *p)
{
    const model *m = set->model;
    size_t plain = slice_bytes(m, set->has, p->count) + p->count * code_row_bytes(m, set->has);
    size_t tables = set->has.tables ? buckets_words(p->count, m->table_count) * sizeof(uint32_t) : 0;
    size_t vector_width = !set->has.exact_bytes ? 0 : p->vector_width ? p->vector_width : sizeof(uint64_t);
    if (!buffer_resize(&p->parts[0], plain + tables) ||
        !buffer_resize(&p->parts[1], p->count * vector_width) ||
        !buffer_resize(&set->hashes, p->count * sizeof(uint32_t)) ||
        !buffer_resize(&set->keys, (size_t)p->count * key_count(m, set->has) * sizeof(uint32_t)))
        return out_of_memory();
    point_into_codes(set, p, p->parts[0].data);
    memset(p->buckets, 0, tables);
    return DIBIT_OK;
}

static page_set pages_outline(const model *m, page_contents has, size_t rows, uint64_t budget)
{
    page_set set = {.model = m, .has = has, .shape = exact_shape(m->shape), .rows = rows};
    const uint64_t row_bytes = page_row_bytes(m, has), total = rows * row_bytes;
    const bool has_tables = has.tables || has.postings;
    /* Rows held in memory leave room for their records while they arrive, and then for rounds. */
    set.spilled = total > (has_tables ? budget / 3 : budget / 10 * 7);
    set.page_rows = max_size(rows, 1);
    if (set.spilled) {
        /* Small pages are read into the cache; but many pages need many buffers while rows arrive. */
        uint64_t page_bytes = min_size(budget / 10, has_tables ? total : max_size(4 * MIB, total / 2048));
        set.page_rows = max_size(page_bytes / row_bytes, 1);
    }
    if (has_tables) set.page_rows = min_size(set.page_rows, BUCKET_ROWS);
    set.page_count = divide_up(rows, set.page_rows);
    set.memory_bytes = set.spilled ? set.page_rows * row_bytes : total;
    return set;
}

dibit_status pages_open(page_set *set, const model *m, page_contents has, size_t rows, uint64_t budget,
                        const char *scratch)
{
    *set = pages_outline(m, has, rows, budget);
    set->space.folder = scratch;
    set->store.space = &set->space;
    set->pages = pool_take(&set->memory, set->page_count, sizeof(page));
    if (set->memory.failed) return out_of_memory();

    for (size_t i = 0; i < set->page_count; i++) {
        page *p = &set->pages[i];
        p->first = (uint32_t)(i * set->page_rows);
        p->count = (uint32_t)min_size(set->page_rows, rows - p->first);
        if (set->shape.type != DIBIT_SPARSE) p->vector_width = has.exact_bytes;
    }
    if (set->page_count == 1) return start_page(set, set->pages);
    set->space.memory_left = set->spilled ? 0 : budget / 3;
    return bins_open(&set->arriving, set->page_count, budget / 8, &set->space);
}

static dibit_status place_entry(page_set *set, page *p, const page_entry *entry)
{
    const model *m = set->model;
    const size_t row = entry->place - p->first, keys = key_count(m, set->has) * sizeof(uint32_t);
    const uint8_t *record = (const uint8_t *)(entry + 1), *vector = record + round_up(record_bytes(m), 8);
    const size_t vector_size = set->has.ghosts ? 0 : (size_t)((const uint8_t *)entry + entry->size - vector);
    const record_head head = record_read_head(record);
    p->ids[row] = entry->id;
    if (p->labels) p->labels[row] = entry->label;
    p->cells[row] = head.cell;
    p->norms[row] = head.norm;
    p->extras[row] = head.extra;
    p->scales[row] = record_scale(m, &head);
    record_read_code(m, record, p->codes + row * 2 * code_words(m->projections));
    memcpy(set->keys.data + row * keys, record + record_keys_offset(m), keys);
    if (p->owned_positions) p->owned_positions[row] = (uint32_t) * (const uint64_t *)vector;
    if (p->keys) memcpy(p->keys + row * m->table_count, record + record_keys_offset(m), keys);

    uint64_t hash = XXH3_64bits(record, record_bytes(m)) ^ entry->label;
    if (vector_size) hash ^= XXH3_64bits(vector + sizeof entry->id, vector_size - sizeof entry->id);
    ((uint32_t *)set->hashes.data)[row] = (uint32_t)hash;
    if (p->vector_width) {
        memcpy(p->parts[1].data + row * p->vector_width, vector, vector_size);
    } else if (vector_size) {
        ((uint64_t *)p->parts[1].data)[row] = p->parts[1].size;
        buffer_append(&p->parts[1], vector, vector_size);
    }
    return buffer_status(&p->parts[1]);
}

dibit_status pages_add(page_set *set, const page_entry *entry)
{
    if (set->page_count == 1) return place_entry(set, set->pages, entry);
    return bins_add(&set->arriving, entry->place / set->page_rows, entry, entry->size);
}

static bool rows_equal(const page_set *set, const page *p, size_t a, size_t b)
{
    const size_t words = 2 * code_words(set->model->projections),
                 keys = key_count(set->model, set->has) * sizeof(uint32_t);
    if (p->norms[a] != p->norms[b] || p->extras[a] != p->extras[b] || p->scales[a] != p->scales[b] ||
        memcmp(p->codes + a * words, p->codes + b * words, words * sizeof *p->codes) != 0 ||
        memcmp(set->keys.data + a * keys, set->keys.data + b * keys, keys) != 0)
        return false;
    if (p->labels && p->labels[a] != p->labels[b]) return false;
    if (!set->has.exact_bytes) return true;
    const exact_row *first = page_row(p, a), *second = page_row(p, b);
    size_t size = exact_row_size(set->shape, first);
    return size == exact_row_size(set->shape, second) &&
           memcmp(first + 1, second + 1, size - sizeof *first) == 0;
}

/* Equal rows share a cell, so each cell gets a small table of the latest row with each content. */
static dibit_status count_copies(const page_set *set, page *p)
{
    const uint32_t *hashes = (const uint32_t *)set->hashes.data;
    buffer table = {0};
    for (size_t first = 0, end = 0; first < p->count; first = end) {
        while (end < p->count && p->cells[end] == p->cells[first]) end++;
        const size_t slots = 2 * (end - first);
        uint32_t *latest = buffer_resize(&table, slots * sizeof *latest);
        if (!latest) break;
        memset(latest, 0xff, table.size);
        for (size_t row = first; row < end; row++) {
            size_t slot = hashes[row] * (slots / 2) >> 31;
            while (latest[slot] != UINT32_MAX &&
                   (hashes[latest[slot]] != hashes[row] || !rows_equal(set, p, latest[slot], row)))
                slot = slot + 1 < slots ? slot + 1 : 0;
            p->copies[row] = latest[slot] == UINT32_MAX ? 0 : p->copies[latest[slot]] + 1;
            latest[slot] = (uint32_t)row;
        }
    }
    dibit_status status = buffer_status(&table);
    buffer_free(&table);
    return status;
}

static dibit_status fill_page(page_set *set, size_t index)
{
    buffer piece = {0};
    dibit_status status = start_page(set, &set->pages[index]);
    for (size_t i = 0; i < bins_piece_count(&set->arriving, index) && status == DIBIT_OK; i++) {
        piece.size = 0;
        status = bins_read(&set->arriving, index, i, &piece);
        for (size_t at = 0; at < piece.size && status == DIBIT_OK;
             at += ((const page_entry *)(piece.data + at))->size)
            status = place_entry(set, &set->pages[index], (const page_entry *)(piece.data + at));
    }
    buffer_free(&piece);
    return status;
}

static dibit_status invert_page(const page_set *set, page *p)
{
    buffer list = {0};
    const exact_row **rows = buffer_resize(&list, p->count * sizeof(const exact_row *));
    for (size_t row = 0; rows && row < p->count; row++) rows[row] = page_row(p, row);
    const dibit_status status =
        rows ? postings_make(set->model->metric, set->shape.dimension, rows, p->count, &p->parts[2])
             : out_of_memory();
    p->postings = (const postings *)p->parts[2].data;
    buffer_free(&list);
    return status;
}

static dibit_status finish_page(page_set *set, page *p)
{
    p->vectors = p->parts[1].data;
    p->first_cell = p->cells[0];
    p->end_cell = p->cells[p->count - 1] + 1;
    const size_t projections = set->model->projections;
    for (size_t row = 0; p->slices && row < p->count; row += SLICE_ROWS)
        slice_codes(p->codes + row * 2 * code_words(projections), min_size(SLICE_ROWS, p->count - row),
                    projections, p->slices + row / SLICE_ROWS * slice_words(projections));
    dibit_status status = count_copies(set, p);
    if (status == DIBIT_OK && set->has.tables)
        status =
            buckets_make((const uint32_t *)set->keys.data, p->count, set->model->table_count, p->buckets);
    if (status == DIBIT_OK && set->has.postings) status = invert_page(set, p);
    for (size_t part = 0; part < PAGE_PARTS && set->spilled && status == DIBIT_OK; part++) {
        p->offsets[part] = set->store.size;
        p->sizes[part] = p->parts[part].size;
        status = spool_append(&set->store, p->parts[part].data, p->parts[part].size);
        buffer_free(&p->parts[part]);
    }
    return status;
}

dibit_status pages_seal(page_set *set)
{
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < set->page_count && status == DIBIT_OK; i++) {
        if (set->page_count > 1) status = fill_page(set, i);
        if (status == DIBIT_OK) status = finish_page(set, &set->pages[i]);
    }
    bins_close(&set->arriving);
    buffer_free(&set->hashes);
    buffer_free(&set->keys);
    return status;
}

dibit_status pages_fetch(page_set *set, size_t index, unsigned parts, const page **out)
{
    page *p = &set->pages[index];
    *out = p;
    for (size_t part = 0; part < PAGE_PARTS && set->spilled; part++) {
        if (!(parts >> part & 1)) continue;
        uint8_t *bytes = buffer_resize(&set->loaded[part], p->sizes[part]);
        dibit_status status =
            bytes ? spool_read(&set->store, p->offsets[part], bytes, p->sizes[part]) : out_of_memory();
        if (status != DIBIT_OK) return status;
        if (part == 0)
            point_into_codes(set, p, bytes);
        else if (part == 2)
            p->postings = (const postings *)bytes;
        else
            p->vectors = bytes;
    }
    return DIBIT_OK;
}

void pages_close(page_set *set)
{
    for (size_t part = 0; part < PAGE_PARTS; part++) {
        for (size_t i = 0; set->pages && i < set->page_count; i++) buffer_free(&set->pages[i].parts[part]);
        buffer_free(&set->loaded[part]);
    }
    bins_close(&set->arriving);
    buffer_free(&set->hashes);
    buffer_free(&set->keys);
    spool_free(&set->store);
    pool_free(&set->memory);
    *set = (page_set){0};
}
