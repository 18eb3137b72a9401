#include "tables/partition.h"

#include "base/parallel.h"
#include "kernels/kernels.h"
#include "tables/kmeans.h"

/* The offset of an empty centre, which only a row that goes to every centre reaches. */
#define EMPTY_OFFSET 1e36F
/* In units: with 2^21 points of 7 bits, sums stay within a double's 53. */
#define HEAVIEST_STEP 0x1p25F

/* Margins are added up as whole multiples of its inverse, so exactly. */
#define MARGIN_GRAIN 0x1p20F
/* At a fan-out of 1 + f, the highest price is f. The unit makes the mean about right on real rows. A point
 * gets from 1 + f / LEAST_SPREAD to 2 + f x MOST_SPREAD centres. */
#define PRICE_UNIT 0.42F
#define LEAST_SPREAD 6.0F
#define MOST_SPREAD 2.0F

/* It halves a usual point's centres, which leaves room under the most for those in dense places. */
#define DENSITY_UNIT 2.0F

enum { MARGIN_PLACES = 5, MERGED_PLACES = 4 };

/* Each centre has `stride` sums and then its count. The points' squared lengths come last. */
static size_t sum_count(size_t count, size_t stride)
{
    return count * (stride + 1) + 1;
}

size_t partition_learning_bytes(size_t count, size_t stride, size_t threads)
{
    return (sum_count(count, stride) + stride) * sizeof(double) + stride * sizeof(float) +
           threads * PANEL_ROWS * point_bytes(stride) + 64;
}

size_t most_choices(float fanout)
{
    return fanout > 1 ? min_size((uint64_t)(2 + MOST_SPREAD * (fanout - 1)), MOST_FANOUT) : 1;
}

/* The least fan-out that buys the choice in `place`. */
static float fanout_buying(size_t place, float price)
{
    if (!place) return 0;
    const float places = (float)place;
    return 1 + fmaxf(fminf(price, places * LEAST_SPREAD), (places - 1) / MOST_SPREAD);
}

typedef uint32_t key_lanes[PANEL_ROWS];

static void find_nearest(const partition *p, point_run run, size_t count, void *tile, key_lanes *found)
{
    kernels()->tile->pack(run.points, run.count, p->stride, tile);
    kernels()->tile->nearest(&(tile_panel){tile, run.count, p->stride, NULL},
                             (const tile_point *)p->centres.data, p->count, count, found[0]);
}

static float key_from_bits(uint32_t bits)
{
    float key;
    memcpy(&key, &bits, sizeof key);
    return key;
}

/* The share of the farther key's squared distance that the nearer lacks. */
static float margin_between(uint32_t nearer, uint32_t farther, float correction)
{
    const float near = key_from_bits(nearer), far = key_from_bits(farther);
    return far + correction > far - near ? (far - near) / (far + correction) : 1;
}

void partition_route(const partition *p, point_run run, float fanout, void *tile, centre_choice *choices)
{
    const size_t most = most_choices(fanout), known = min_size(most, p->count);
    const uint32_t mask = centre_mask(p->count);
    const float beyond = fmaxf(fanout - 1, 0), unit = PRICE_UNIT / p->margin;
    key_lanes found[MOST_FANOUT];
    find_nearest(p, run, known, tile, found);
    for (size_t i = 0; i < run.count; i++, choices += most) {
        const float correction = -run.points[i]->shift;
        size_t place = 0;
        for (; place < known; place++) {
            float price =
                (float)(place + 1) * sqrtf(margin_between(found[0][i], found[place][i], correction) * unit);
            if (run.usual_distance > 0)
                price *= fminf(DENSITY_UNIT * fmaxf(key_from_bits(found[place][i]) + correction, 0) /
                                   run.usual_distance,
                               1e9F);
            if (price > beyond && (float)place * LEAST_SPREAD > beyond) break;
            choices[place] = (centre_choice){found[place][i] & mask, price};
        }
        for (; place < most; place++) choices[place] = (centre_choice){NO_CENTRE, INFINITY};
    }
}

/* Gives each point its nearest centre. The margin is measured from the second nearest, since a point has
 * drawn its own towards it. */
static void assign_points(partition *p, const partition_sample *sample, bool measures, uint8_t *tiles)
{
    const size_t count = measures ? min_size(MARGIN_PLACES, p->count) : 1;
    uint64_t margins = 0, distances = 0;
#pragma omp parallel for num_threads(sample->threads) reduction(+ : margins, distances) if (sample->threads > 1)
    for (size_t first = 0; first < sample->count; first += PANEL_ROWS) {
        const point_run run = {sample->points + first, min_size(PANEL_ROWS, sample->count - first), 0};
        key_lanes found[MARGIN_PLACES];
        find_nearest(p, run, count,
                     tiles + (size_t)omp_get_thread_num() * PANEL_ROWS * point_bytes(p->stride), found);
        for (size_t i = 0; i < run.count; i++) {
            const float correction = -run.points[i]->shift,
                        distance = fabsf(key_from_bits(found[count > 2][i]) + correction);
            uint32_t bits;
            memcpy(&bits, &distance, sizeof bits);
            sample->centres[first + i] = (uint16_t)(found[0][i] & centre_mask(p->count));
            margins += (uint32_t)(margin_between(found[count > 2][i], found[count - 1][i], correction) *
                                  MARGIN_GRAIN);
            distances += bits;
        }
    }
    double sums[3] = {(double)margins, (double)sample->count, (double)distances};
    if (measures && sample->add_up) sample->add_up(sample->context, sums, 3);
    p->margin = (float)((sums[0] + 1) / (sums[1] + 1) / MARGIN_GRAIN);
    /* The mean of floats' bits is close to their geometric mean. */
    p->distance = key_from_bits((uint32_t)(sums[2] / fmax(sums[1], 1)));
}

static void add_points(const partition *p, const partition_sample *sample, double *sums)
{
    const size_t stride = p->stride, total = sum_count(p->count, stride);
    memset(sums, 0, total * sizeof *sums);
    for (size_t i = 0; i < sample->count; i++) {
        if (sample->centres[i] == NO_CENTRE) continue;
        const tile_point *point = sample->points[i];
        const int8_t *values = (const int8_t *)(point + 1);
        double *restrict sum = sums + sample->centres[i] * (stride + 1);
        double step = point->step * M_SQRT1_2, squared = fmaxf(point->offset - point->shift, 0);
        if (sample->add_up) {
            const double grain = (double)sample->unit * sample->unit * 0x1p35;
            step = fmin(rint(step / sample->unit), HEAVIEST_STEP) * sample->unit;
            squared = fmin(rint(squared / grain), 0x1p31) * grain;
        }
        for (size_t d = 0; d < stride; d++) sum[d] += values[d] * step;
        sum[stride]++;
        sums[total - 1] += squared;
    }
    if (sample->add_up) sample->add_up(sample->context, sums, total);
}

static tile_point *centre_at(const partition *p, size_t centre)
{
    return (tile_point *)(p->centres.data + centre * point_bytes(p->stride));
}

/* The distance from `mean` to the mean of a centre's points. */
static double centre_length(const double *sum, const double *mean, size_t stride)
{
    const double each = 1 / fmax(sum[stride], 1);
    double squares[4] = {0};
    for (size_t d = 0; d < stride; d += 4)
        for (size_t i = 0; i < 4; i++)
            squares[i] += (sum[d + i] * each - mean[d + i]) * (sum[d + i] * each - mean[d + i]);
    return sqrt(squares[0] + squares[1] + squares[2] + squares[3]);
}

/* Returns the number of the points. */
static double find_mean(const partition *p, const double *sums, double *restrict mean)
{
    double points = 0;
    memset(mean, 0, p->stride * sizeof *mean);
    for (size_t c = 0; c < p->count; c++, sums += p->stride + 1) {
        for (size_t d = 0; d < p->stride; d++) mean[d] += sums[d];
        points += sums[p->stride];
    }
    for (size_t d = 0; d < p->stride; d++) mean[d] /= fmax(points, 1);
    return points;
}

static void set_centre(partition *p, size_t centre, const float *values, bool is_empty)
{
    tile_point *point = centre_at(p, centre);
    kernels()->tile->round(values, p->stride, POINT_RANGE, point);
    point->step *= (float)M_SQRT2;
    if (is_empty) point->offset = EMPTY_OFFSET;
}

static void move_centres(partition *p, const double *sums, size_t fewest, double *mean, float *floats)
{
    const size_t stride = p->stride;
    const double points = find_mean(p, sums, mean);
    double lengths = 0, squares = 0, all = sums[sum_count(p->count, stride) - 1];
    for (const double *sum = sums; sum < sums + p->count * (stride + 1); sum += stride + 1) {
        const double length = centre_length(sum, mean, stride);
        lengths += length * sum[stride];
        squares += length * length * sum[stride];
    }
    for (size_t d = 0; d < stride; d++) all -= points * mean[d] * mean[d];
    const double explained = all > 0 ? squares / all : 1;
    for (size_t c = 0; c < p->count; c++, sums += stride + 1) {
        const double length = centre_length(sums, mean, stride), each = 1 / fmax(sums[stride], 1),
                     scale = evening_scale(length, lengths / fmax(points, 1), explained);
        for (size_t d = 0; d < stride; d++) floats[d] = (float)(mean[d] + (sums[d] * each - mean[d]) * scale);
        set_centre(p, c, floats, sums[stride] < (double)fewest);
    }
}

/* The squared distance from a centre within which rounding hides where another lies. */
static float rounding_blur(const tile_point *centre, size_t stride)
{
    return (float)stride * centre->step * centre->step / 2;
}

/* Empties the centres that rounding cannot tell from a near one with a lower number, since they would all get
 * the same rows. Returns whether there were any. */
static bool merge_centres(partition *p, void *tile)
{
    const size_t count = min_size(MERGED_PLACES, p->count);
    bool merged = false;
    for (size_t first = 0; first < p->count; first += PANEL_ROWS) {
        const tile_point *centres[PANEL_ROWS];
        const point_run run = {centres, min_size(PANEL_ROWS, p->count - first), 0};
        key_lanes found[MERGED_PLACES];
        for (size_t i = 0; i < run.count; i++) centres[i] = centre_at(p, first + i);
        find_nearest(p, run, count, tile, found);
        for (size_t i = run.count; i--;) {
            tile_point *centre = centre_at(p, first + i);
            for (size_t place = 0; place < count && centre->offset < EMPTY_OFFSET; place++) {
                if ((found[place][i] & centre_mask(p->count)) >= first + i ||
                    !(key_from_bits(found[place][i]) <= rounding_blur(centre, p->stride)))
                    continue;
                centre->offset = EMPTY_OFFSET;
                merged = true;
            }
        }
    }
    return merged;
}

void partition_learn(partition *p, const partition_sample *sample, void *space)
{
    double *sums = space, *mean = sums + sum_count(p->count, p->stride);
    float *floats = (float *)(mean + p->stride);
    uint8_t *tiles = (uint8_t *)(floats + p->stride);
    tiles += -(uintptr_t)tiles % 64;
    for (int iteration = 0; iteration <= sample->iterations; iteration++) {
        if (iteration) assign_points(p, sample, iteration == sample->iterations, tiles);
        add_points(p, sample, sums);
        move_centres(p, sums, iteration + 1 < sample->iterations ? 1 : max_size(sample->fewest, 1), mean,
                     floats);
    }
    while (merge_centres(p, tiles)) continue;
}

dibit_status partition_order(partition *p)
{
    pool memory = {0};
    float *values = pool_take(&memory, p->count * p->stride, sizeof *values);
    size_t used = 0;
    for (size_t c = 0; values && c < p->count; c++) {
        const tile_point *centre = centre_at(p, c);
        if (centre->offset >= EMPTY_OFFSET) continue;
        for (size_t d = 0; d < p->stride; d++)
            values[used * p->stride + d] =
                ((const int8_t *)(centre + 1))[d] * centre->step * (float)M_SQRT1_2;
        used++;
    }
    const dibit_status status = values ? order_centres(values, used, p->stride) : out_of_memory();
    for (size_t c = 0; status == DIBIT_OK && c < p->count; c++)
        set_centre(p, c, values + c * p->stride, c >= used);
    pool_free(&memory);
    return status;
}

float collision_effort(const routed_row *a, const routed_row *b)
{
    float least = INFINITY;
    for (size_t i = 0; i < a->count && a->choices[i].centre != NO_CENTRE; i++) {
        const float first = fanout_buying(i, a->choices[i].price) / a->share;
        if (first >= least) break;
        for (size_t j = 0; j < b->count; j++) {
            if (b->choices[j].centre != a->choices[i].centre) continue;
            least = fminf(least, fmaxf(first, fanout_buying(j, b->choices[j].price) / b->share));
            break;
        }
    }
    return least;
}
