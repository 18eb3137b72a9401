#include "search/bound.h"

#include <string.h>

#include "kernels/kernels.h"

enum {
    MEAN_ROWS = 128,
    CENTRE_ROWS = 12,
    TRIED_QUERIES = 32,
    WIDEST_SHORTENED = 4096,
    WIDEST_CENTRED = 4096
};

static void read_row(const bound_frame *f, row_shape shape, const exact_row *row, bool centred,
                     float *restrict out)
{
    const float scale = f->scoring.metric == DIBIT_COSINE ? (float)(1 / sqrt(row->squared_length)) : 1;
    const float *restrict mean = f->mean, share = centred;
    values_to_floats(shape.type, row + 1, f->dimension, out);
    for (size_t d = 0; d < f->dimension; d++) out[d] = out[d] * scale - share * mean[d];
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

float bound_limit(const bound_frame *f, float limit)
{
    if (f->scoring.metric == DIBIT_COSINE) return (float)(2 * cosine_distance(limit)) + 4 * f->rounding;
    if (f->scoring.metric == DIBIT_INNER_PRODUCT) return 2 * limit;
    return limit * fabsf(limit) * (1 + f->rounding) + 1e-36F;
}

/* A distance over some of the dimensions is a bound too. Under a tight threshold, a few rule out nearly every
 * pair: this finds the fewest that do so in a sample. */
static dibit_status shorten(bound_frame *f, const exact_rules *rules, const page *p,
                            const exact_query *queries, size_t count)
{
    const size_t full = f->dimension, tried = min_size(count, TRIED_QUERIES),
                 rows = min_size(MEAN_ROWS, p->count);
    if (rules->top || f->scoring.metric == DIBIT_INNER_PRODUCT || full <= 32 || full > WIDEST_SHORTENED ||
        count < 8 * TRIED_QUERIES)
        return DIBIT_OK;
    pool memory = {0};
    float *sampled = pool_take(&memory, (tried + 1) * full, sizeof *sampled);
    size_t *passing = pool_take(&memory, full / 32, sizeof *passing);
    if (memory.failed) {
        pool_free(&memory);
        return out_of_memory();
    }
    float *member = sampled + tried * full;
    for (size_t q = 0; q < tried; q++)
        read_row(f, f->scoring.queries, queries[share_start(count, q, tried)].row, false, sampled + q * full);
    for (size_t row = 0; row < rows; row++) {
        read_row(f, f->scoring.members, page_row(p, share_start(p->count, row, rows)), false, member);
        for (size_t q = 0; q < tried; q++) {
            float left = 1.2F * bound_limit(f, queries->limit);
            for (size_t part = 0; part < full / 32; passing[part++]++)
                if ((left -= kernels()->dense->squared_distance(sampled + q * full + 32 * part,
                                                                member + 32 * part, 32)) < 0)
                    break;
        }
    }
    /* A pair that passes costs about as much as 30 that are scanned in full. */
    double least = 1;
    for (size_t part = 0; part < full / 32; part++) {
        double cost = 32 * (double)(part + 1) / (double)full +
                      30 * (double)(passing[part] + 1) / (double)(rows * tried);
        if (cost < least) f->dimension = 32 * (part + 1);
        least = fmin(least, cost);
    }
    pool_free(&memory);
    return DIBIT_OK;
}

/* The mean of `count` rows spread from `first` to `end`. `mean` starts as zeros. */
static void add_mean(const bound_frame *f, const page *p, size_t first, size_t end, size_t count,
                     bool centred, float *floats, float *restrict mean)
{
    count = min_size(count, end - first);
    const float share = 1 / (float)count;
    for (size_t i = 0; i < count; i++) {
        read_row(f, f->scoring.members, page_row(p, first + share_start(end - first, i, count)), centred,
                 floats);
        for (size_t d = 0; d < f->dimension; d++) mean[d] += floats[d] * share;
    }
}

static void order_by_length(const page *p, uint32_t *order)
{
    uint32_t starts[LENGTH_CLASSES + 1] = {0};
    for (size_t row = 0; row < p->count; row++)
        starts[LENGTH_CLASSES - length_class(page_row(p, row)->squared_length)]++;
    for (size_t i = 0; i < LENGTH_CLASSES; i++) starts[i + 1] += starts[i];
    for (uint32_t row = 0; row < p->count; row++)
        order[starts[LENGTH_CLASSES - 1 - length_class(page_row(p, row)->squared_length)]++] = row;
}

float bound_longest(const bound_frame *f, const page *p, size_t place)
{
    return (float)sqrt(page_row(p, f->order[place])->squared_length * 1.25 + 1e-37) * (1 + 2 * f->rounding);
}

dibit_status bound_frame_make(const exact_rules *rules, const page *p, const exact_query *queries,
                              size_t count, pool *memory, bound_frame *f)
{
    *f = (bound_frame){.scoring = rules->scoring, .dimension = rules->scoring.members.dimension};
    f->has_centres = f->scoring.metric != DIBIT_INNER_PRODUCT && p->end_cell > p->first_cell + 1 &&
                     f->dimension <= WIDEST_CENTRED;
    f->rounding = sum_rounding(f->dimension);
    /* Until the mean is known, rows are read with a mean of zeros. */
    f->mean = pool_take(memory, f->dimension, sizeof(float));
    float *floats = pool_take(memory, f->dimension, sizeof(float)),
          *mean = pool_take(memory, f->dimension, sizeof(float));
    if (f->scoring.metric == DIBIT_INNER_PRODUCT) f->order = pool_take(memory, p->count, sizeof *f->order);
    if (f->order) order_by_length(p, f->order);
    /* Centres rule out more with all dimensions than a few dimensions do without them. */
    if (memory->failed || (!f->has_centres && shorten(f, rules, p, queries, count) != DIBIT_OK))
        return out_of_memory();
    f->stride = round_up(f->dimension, 32);
    add_mean(f, p, 0, p->count, MEAN_ROWS, false, floats, mean);
    f->mean = mean;
    f->mean_length = sqrtf(kernels()->dense->dot(mean, mean, f->dimension));
    return DIBIT_OK;
}

void bound_query_make(const bound_frame *f, const exact_row *row, float *floats, int8_t *values,
                      bound_query *made)
{
    const bool product = f->scoring.metric == DIBIT_INNER_PRODUCT;
    const dense_kernels *dense = kernels()->dense;

    read_row(f, f->scoring.queries, row, !product, floats);
    const float squared = dense->dot(floats, floats, f->dimension), length = sqrtf(squared);
    made->error =
        round_row(floats, f->dimension, QUERY_RANGE, values, &made->query.step) + f->rounding * length;
    made->length = length + made->error;
    int sum = 0;
    for (size_t d = 0; d < f->dimension; d++) sum += values[d] -= QUERY_RANGE;
    made->query.values = values;
    made->query.sum = (float)sum;
    made->query.base =
        product ? -2 * (dense->dot(floats, f->mean, f->dimension) + 2 * f->rounding * length * f->mean_length)
                : squared * (1 - f->rounding);
}

void bound_tile_init(const bound_frame *f, size_t rows, pool *memory, bound_tile *tile)
{
    tile->levels = pool_take(memory, rows, f->stride);
    tile->scales = pool_take(memory, rows, sizeof(float));
    tile->offsets = pool_take(memory, rows, sizeof(float));
    tile->lengths = pool_take(memory, rows, sizeof(float));
    tile->rows = pool_take(memory, rows, sizeof(uint32_t));
    tile->centre = pool_take(memory, f->dimension, sizeof(float));
}

/* Lists the rows, the longest residuals first. That order is only a guess at their distances from the centre.
 */
static void list_rows(const bound_frame *f, const page *p, size_t first, size_t end, uint32_t copy_limit,
                      bound_tile *tile)
{
    enum { CLASSES = 32 };
    tile->count = 0;
    for (size_t place = first; f->order && place < end; place++)
        if (p->copies[f->order[place]] <= copy_limit) tile->rows[tile->count++] = f->order[place];
    if (f->order) return;
    uint8_t classes[MOST_TILE_ROWS];
    uint16_t starts[CLASSES + 1] = {0};
    float squares[MOST_TILE_ROWS], largest = SMALLEST_SPREAD;
    for (size_t row = first; row < end; row++) {
        const float square = squares[row - first] =
            f->has_centres ? p->norms[row] * p->norms[row] + p->extras[row] * p->extras[row] : 0;
        if (square > largest) largest = square;
    }
    for (size_t row = first; row < end; row++) {
        const float share = squares[row - first] / largest;
        classes[row - first] = share < 1 ? (uint8_t)((1 - share) * (CLASSES - 1)) : 0;
        starts[classes[row - first] + 1] += p->copies[row] <= copy_limit;
    }
    for (size_t i = 0; i < CLASSES; i++) starts[i + 1] += starts[i];
    tile->count = starts[CLASSES];
    for (size_t row = first; row < end; row++)
        if (p->copies[row] <= copy_limit) tile->rows[starts[classes[row - first]]++] = (uint32_t)row;
}

static void add_member(const bound_frame *f, const float *floats, int8_t *rounded, size_t member,
                       bound_tile *tile)
{
    const dense_kernels *dense = kernels()->dense;
    float step, squared = dense->dot(floats, floats, f->dimension);
    float error = round_row(floats, f->dimension, BOUND_TOP_LEVEL / 2.0F, rounded, &step);
    uint8_t *levels = tile->levels + tile_place(member, 0, f->stride);
    for (size_t d = 0, stride = f->stride; d < stride; d += 4)
        memcpy(levels + d * BLOCK_ROWS, rounded + d, 4);
    tile->scales[member] = -2 * step;
    tile->offsets[member] = f->scoring.metric == DIBIT_INNER_PRODUCT ? 0 : squared * (1 - f->rounding);
    const float length = tile->lengths[member] = sqrtf(squared) + (squared < 1e-30F ? 1e-15F : 0);
    if (error > tile->relative_error * length) tile->relative_error = error / length;
}

static void note_radius(const bound_frame *f, const float *floats, size_t member, bound_tile *tile)
{
    const dense_kernels *dense = kernels()->dense;
    const float length = tile->lengths[member];
    const float radius =
        sqrtf(dense->squared_distance(floats, tile->centre, f->dimension)) * (1 + f->rounding) +
        f->rounding * length + 1e-15F;
    if (radius > tile->radii[member / BLOCK_ROWS]) tile->radii[member / BLOCK_ROWS] = radius;
}

void bound_tile_fill(const bound_frame *f, const page *p, size_t first, size_t end, uint32_t copy_limit,
                     float *floats, int8_t *rounded, bound_tile *tile)
{
    list_rows(f, p, first, end, copy_limit, tile);
    tile->relative_error = 0;
    memset(tile->radii, 0, sizeof tile->radii);
    memset(tile->centre, 0, f->dimension * sizeof *tile->centre);
    if (f->order) tile->longest = bound_longest(f, p, first);
    for (size_t line = 0; !f->order && !p->picks && line < (end - first) * p->vector_width; line += 64)
        __builtin_prefetch((const char *)page_row(p, first) + line, 0, 2);
    if (f->has_centres) add_mean(f, p, first, end, CENTRE_ROWS, true, floats, tile->centre);
    for (size_t member = 0; member < tile->count; member++) {
        read_row(f, f->scoring.members, page_row(p, tile->rows[member]), true, floats);
        add_member(f, floats, rounded, member, tile);
        if (f->has_centres) note_radius(f, floats, member, tile);
    }
    for (size_t member = tile->count; member % BLOCK_ROWS; member++) tile->offsets[member] = NAN;
    for (size_t block = MOST_TILE_ROWS / BLOCK_ROWS - 1; block; block--)
        if (tile->radii[block] > tile->radii[block - 1]) tile->radii[block - 1] = tile->radii[block];
}

void bound_list_centres(const bound_frame *f, const bound_tile *tiles, size_t count, int8_t *rounded,
                        bound_tile *centres)
{
    centres->count = count;
    centres->relative_error = 0;
    for (size_t i = 0; i < count; i++) add_member(f, tiles[i].centre, rounded, i, centres);
    for (size_t i = count; i < BLOCK_ROWS; i++) centres->offsets[i] = NAN;
}

size_t bound_blocks(const bound_frame *f, const bound_tile *tile, const bound_query *query, float key,
                    float limit)
{
    const size_t all = divide_up(tile->count, BLOCK_ROWS);
    if (f->order && -2 * query->length * tile->longest > limit) return 0;
    if (!(key > limit && limit >= 0)) return all;
    const float gap =
        sqrtf(key) * (1 - f->rounding) - f->rounding * query->length - sqrtf(limit) * (1 + f->rounding);
    uint32_t blocks = 0;
    for (size_t block = 0; block < MOST_TILE_ROWS / BLOCK_ROWS; block++) blocks += tile->radii[block] >= gap;
    return min_size(blocks, all);
}
