/* The bound for dense rows. Both sides are rounded to 7 bits, a = a' + e and b = b' + f, and the scan
 * computes a' . b'. By Cauchy-Schwarz, |a . b - a' . b'| <= |e| |b| + |a'| |f| <= (|e| + |a'| max(|f| / |b|))
 * |b|. */
#include <string.h>

#include "base/parallel.h"
#include "kernels/kernels.h"
#include "search/exhaustive.h"

enum { TOP_LEVEL = 127, MEAN_ROWS = 128, TRIED_SEEKERS = 32, WIDEST_SHORTENED = 4096 };

typedef struct {
    uint8_t *levels;
    float *scales, *offsets, *lengths;
    uint32_t *rows;
    size_t count;
    float relative_error; /* the largest |f| / |b| */
} dense_tile;

typedef struct {
    scan_visitor visitor;
    float length, error; /* |a'| and |e| */
} dense_seeker;

typedef struct {
    float *floats, *spare;
    int8_t *rounded;
    scan_hit *hits;
} thread_space;

typedef struct {
    const exact_rules *rules;
    const page *page;
    size_t dimension; /* the leading dimensions that the bound looks at */
    size_t stride, tile_rows, tile_count;
    float rounding; /* the relative error that float32 sums of this dimension may have */
    float *mean;    /* subtracted from the rows, to make them and so their errors short */
    float mean_length;
    dense_tile *tiles;
    dense_seeker *seekers;
    int8_t *values;
    thread_space *spaces;
    pool memory;
} dense_search;

static void read_row(const dense_search *s, row_shape shape, const exact_row *row, bool centred,
                     float *restrict out)
{
    const float scale = s->rules->scoring.metric == DIBIT_COSINE ? (float)(1 / sqrt(row->squared_length)) : 1;
    const float *restrict mean = s->mean, share = centred;
    values_to_floats(shape.type, row + 1, s->dimension, out);
    for (size_t d = 0; d < s->dimension; d++) out[d] = out[d] * scale - share * mean[d];
}

/* Rounds to (level - middle) x step, with levels from 0 to 2 x middle. Returns the length of the error. */
static float round_row(const float *restrict row, size_t count, float middle, int8_t *restrict levels,
                       float *step_out)
{
    float largest = SMALLEST_SPREAD, squares = 0;
#pragma omp simd reduction(max : largest)
    for (size_t d = 0; d < count; d++) largest = largest > fabsf(row[d]) ? largest : fabsf(row[d]);
    const float step = *step_out = largest / middle, scale = middle / largest;
#pragma omp simd reduction(+ : squares)
    for (size_t d = 0; d < count; d++) {
        float exact = row[d] * scale + middle;
        int32_t level = (int32_t)(exact + 0.5F);
        levels[d] = (int8_t)level;
        squares += (exact - (float)level) * (exact - (float)level);
    }
    return (sqrtf(squares) + 0.01F * sqrtf((float)count)) * step;
}

static void make_seeker(const dense_search *s, const exact_row *row, size_t index, thread_space *space)
{
    const bool product = s->rules->scoring.metric == DIBIT_INNER_PRODUCT;
    const dense_kernels *dense = kernels()->dense;
    dense_seeker *made = &s->seekers[index];
    int8_t *values = s->values + index * s->stride;
    read_row(s, s->rules->scoring.queries, row, !product, space->floats);
    const float squared = dense->dot(space->floats, space->floats, s->dimension), length = sqrtf(squared);
    made->error = round_row(space->floats, s->dimension, VISITOR_RANGE, values, &made->visitor.step) +
                  s->rounding * length;
    made->length = length + made->error;
    int sum = 0;
    for (size_t d = 0; d < s->dimension; d++) sum += values[d] -= VISITOR_RANGE;
    made->visitor.values = values;
    made->visitor.sum = (float)sum;
    made->visitor.base = product ? -2 * (dense->dot(space->floats, s->mean, s->dimension) +
                                         2 * s->rounding * length * s->mean_length)
                                 : squared * (1 - s->rounding);
}

static void make_tile(const dense_search *s, size_t first, dense_tile *tile, thread_space *space)
{
    const page *p = s->page;
    tile->count = 0;
    tile->relative_error = 0;
    for (size_t row = first; row < min_size(first + s->tile_rows, p->count); row++) {
        if (p->copies[row] > s->rules->copy_limit) continue;
        size_t member = tile->count++;
        read_row(s, s->rules->scoring.members, page_row(p, row), true, space->floats);
        float step, squared = kernels()->dense->dot(space->floats, space->floats, s->dimension);
        float error = round_row(space->floats, s->dimension, TOP_LEVEL / 2.0F, space->rounded, &step);
        uint8_t *levels = tile->levels + tile_place(member, 0, s->stride);
        for (size_t d = 0; d < s->stride; d += 4) memcpy(levels + d * BLOCK_ROWS, space->rounded + d, 4);
        tile->rows[member] = (uint32_t)row;
        tile->scales[member] = -2 * step;
        tile->offsets[member] =
            s->rules->scoring.metric == DIBIT_INNER_PRODUCT ? 0 : squared * (1 - s->rounding);
        tile->lengths[member] = sqrtf(squared) + (squared < 1e-30F ? 1e-15F : 0);
        if (error > tile->relative_error * tile->lengths[member])
            tile->relative_error = error / tile->lengths[member];
    }
    for (size_t member = tile->count; member % BLOCK_ROWS; member++) tile->offsets[member] = NAN;
}

/* A limit on exact keys, as one on the scan's: the squared distance, or -2 x the inner product. */
static float scan_limit(const dense_search *s, float limit)
{
    if (s->rules->scoring.metric == DIBIT_COSINE) return 2 + 2 * limit + 4 * s->rounding;
    if (s->rules->scoring.metric == DIBIT_INNER_PRODUCT) return 2 * limit;
    return limit * fabsf(limit) * (1 + s->rounding) + 1e-36F;
}

static void scan_tile_for(const dense_search *s, const dense_tile *tile, exact_seeker *seekers, size_t first,
                          size_t end, thread_space *space)
{
    const scan_tile members = {
        tile->levels, tile->scales, tile->offsets, tile->lengths, divide_up(tile->count, BLOCK_ROWS),
        s->stride,    TOP_LEVEL};
    for (; first < end && tile->count; first += SCAN_VISITORS) {
        scan_visitor visitors[SCAN_VISITORS];
        size_t group = min_size(end - first, SCAN_VISITORS);
        for (size_t v = 0; v < group; v++) {
            const dense_seeker *seeking = &s->seekers[first + v];
            visitors[v] = seeking->visitor;
            visitors[v].tail = -2 * (seeking->error + seeking->length * tile->relative_error);
            visitors[v].cutoff = scan_limit(s, seekers[first + v].limit);
        }
        size_t found = kernels()->scan->scan(&members, visitors, group, space->hits);
        for (const scan_hit *hit = space->hits; hit < space->hits + found; hit++) {
            exact_seeker *seeking = &seekers[first + hit->visitor];
            for (unsigned mask = hit->mask; mask; mask &= mask - 1) {
                size_t lane = (size_t)__builtin_ctz(mask);
                if (hit->keys[lane] <= scan_limit(s, seeking->limit))
                    exact_offer(s->rules, seeking,
                                page_row(s->page, tile->rows[hit->block * BLOCK_ROWS + lane]), space->spare);
            }
        }
    }
}

/* A distance over some of the dimensions is a bound too. Under a tight threshold, a few rule out nearly every
 * pair: this finds the fewest that do so in a sample. */
static dibit_status shorten(dense_search *s, const exact_seeker *seekers, size_t count)
{
    const size_t full = s->dimension, tried = min_size(count, TRIED_SEEKERS),
                 rows = min_size(MEAN_ROWS, s->page->count);
    if (s->rules->top || s->rules->scoring.metric == DIBIT_INNER_PRODUCT || full <= 32 ||
        full > WIDEST_SHORTENED || count < 8 * TRIED_SEEKERS)
        return DIBIT_OK;
    pool memory = {0};
    float *queries = pool_take(&memory, (tried + 1) * full, sizeof *queries);
    size_t *passing = pool_take(&memory, full / 32, sizeof *passing);
    if (memory.failed) {
        pool_free(&memory);
        return out_of_memory();
    }
    float *member = queries + tried * full;
    for (size_t q = 0; q < tried; q++)
        read_row(s, s->rules->scoring.queries, seekers[share_start(count, q, tried)].row, false,
                 queries + q * full);
    for (size_t row = 0; row < rows; row++) {
        read_row(s, s->rules->scoring.members, page_row(s->page, share_start(s->page->count, row, rows)),
                 false, member);
        for (size_t q = 0; q < tried; q++) {
            float left = 1.2F * scan_limit(s, seekers->limit);
            for (size_t part = 0; part < full / 32; passing[part++]++)
                if ((left -= kernels()->dense->squared_distance(queries + q * full + 32 * part,
                                                                member + 32 * part, 32)) < 0)
                    break;
        }
    }
    /* A pair that passes costs about as much as 30 that are scanned in full. */
    double least = 1;
    for (size_t part = 0; part < full / 32; part++) {
        double cost = 32 * (double)(part + 1) / (double)full +
                      30 * (double)(passing[part] + 1) / (double)(rows * tried);
        if (cost < least) s->dimension = 32 * (part + 1);
        least = fmin(least, cost);
    }
    pool_free(&memory);
    return DIBIT_OK;
}

static dibit_status start(dense_search *s, const exact_seeker *seekers, size_t seeker_count)
{
    pool *memory = &s->memory;
    s->dimension = s->rules->scoring.members.dimension;
    s->rounding = ((float)s->dimension / LANES + 16) * 0x1p-22F;
    s->mean = pool_take(memory, s->dimension, sizeof(float));
    if (memory->failed || shorten(s, seekers, seeker_count) != DIBIT_OK) return out_of_memory();
    s->stride = round_up(s->dimension, 32);
    s->tile_rows = round_up(clamp_size(96 * KIB / s->stride, BLOCK_ROWS, 256), BLOCK_ROWS);
    s->tile_count =
        clamp_size(2 * MIB / (s->tile_rows * (s->stride + 16)), 1, divide_up(s->page->count, s->tile_rows));

    s->seekers = pool_take(memory, seeker_count, sizeof(dense_seeker));
    s->values = pool_take(memory, seeker_count, s->stride);
    s->tiles = pool_take(memory, s->tile_count, sizeof(dense_tile));
    s->spaces = pool_take(memory, (size_t)s->rules->threads, sizeof(thread_space));
    for (size_t i = 0; i < s->tile_count && !memory->failed; i++) {
        dense_tile *tile = &s->tiles[i];
        tile->levels = pool_take(memory, s->tile_rows, s->stride);
        tile->scales = pool_take(memory, s->tile_rows, sizeof(float));
        tile->offsets = pool_take(memory, s->tile_rows, sizeof(float));
        tile->lengths = pool_take(memory, s->tile_rows, sizeof(float));
        tile->rows = pool_take(memory, s->tile_rows, sizeof(uint32_t));
    }
    for (int i = 0; i < s->rules->threads && !memory->failed; i++) {
        thread_space *space = &s->spaces[i];
        space->floats = pool_take(memory, s->dimension, sizeof(float));
        space->spare = pool_take(memory, exact_spare_count(&s->rules->scoring), sizeof(float));
        space->rounded = pool_take(memory, s->stride, 1);
        space->hits = pool_take(memory, SCAN_VISITORS * s->tile_rows / BLOCK_ROWS, sizeof(scan_hit));
    }
    if (memory->failed) return out_of_memory();

    const size_t sampled = min_size(MEAN_ROWS, s->page->count);
    for (size_t i = 0; i < sampled; i++) {
        read_row(s, s->rules->scoring.members, page_row(s->page, share_start(s->page->count, i, sampled)),
                 false, s->spaces->floats);
        for (size_t d = 0; d < s->dimension; d++) s->mean[d] += s->spaces->floats[d] / (float)sampled;
    }
    s->mean_length = sqrtf(kernels()->dense->dot(s->mean, s->mean, s->dimension));
    return DIBIT_OK;
}

/* Rows lie in order of cells, and limits tighten soonest when they are met in a scattered order instead. */
static size_t scattered(size_t index, size_t count)
{
    const uint64_t prime = 2654435761U;
    return index * (prime % count) % count;
}

dibit_status search_dense(const exact_rules *rules, const page *p, exact_seeker *seekers, size_t count)
{
    dense_search s = {.rules = rules, .page = p};
    dibit_status status = start(&s, seekers, count);
#pragma omp parallel num_threads(rules->threads) if (status == DIBIT_OK)
    if (status == DIBIT_OK) {
        const size_t thread = (size_t)omp_get_thread_num(), threads = (size_t)omp_get_num_threads();
        const size_t first = share_start(count, thread, threads),
                     end = share_start(count, thread + 1, threads);
        const size_t all_tiles = divide_up(p->count, s.tile_rows);
        thread_space *space = &s.spaces[thread];
        for (size_t i = first; i < end; i++) make_seeker(&s, seekers[i].row, i, space);
        for (size_t done = 0; done < all_tiles; done += s.tile_count) {
            const size_t tiles = min_size(s.tile_count, all_tiles - done);
#pragma omp for
            for (size_t t = 0; t < tiles; t++)
                make_tile(&s, scattered(done + t, all_tiles) * s.tile_rows, &s.tiles[t], space);
            for (size_t t = 0; t < tiles; t++) scan_tile_for(&s, &s.tiles[t], seekers, first, end, space);
#pragma omp barrier
        }
    }
    pool_free(&s.memory);
    return status;
}
