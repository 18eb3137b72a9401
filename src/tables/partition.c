#include "tables/partition.h"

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

size_t partition_learning_bytes(size_t count, size_t stride)
{
    return sum_count(count, stride) * sizeof(double) + 3 * stride * sizeof(float) +
           PANEL_ROWS * point_bytes(stride) + 64;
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
    const tile_point *rows[PANEL_ROWS];
    for (size_t i = 0; i < run.count; i++)
        rows[i] = (const tile_point *)(run.points + i * point_bytes(p->stride));
    kernels()->tile->pack(rows, run.count, p->stride, tile);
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
        const float correction = run.corrections ? run.corrections[i] : 0;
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
static void assign_points(partition *p, const partition_sample *sample, bool measures, void *tile)
{
    const size_t count = measures ? min_size(MARGIN_PLACES, p->count) : 1;
    double sums[3] = {0, (double)sample->count, 0};
    for (size_t first = 0; first < sample->count; first += PANEL_ROWS) {
        const point_run run = {sample->points + first * point_bytes(p->stride), NULL,
                               min_size(PANEL_ROWS, sample->count - first), 0};
        key_lanes found[MARGIN_PLACES];
        find_nearest(p, run, count, tile, found);
        for (size_t i = 0; i < run.count; i++) {
            sample->centres[first + i] = (uint16_t)(found[0][i] & centre_mask(p->count));
            sums[0] += (uint32_t)(margin_between(found[count > 2][i], found[count - 1][i], 0) * MARGIN_GRAIN);
            sums[2] += found[count > 2][i] & INT32_MAX;
        }
    }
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
        const tile_point *point = (const tile_point *)(sample->points + i * point_bytes(stride));
        const int8_t *values = (const int8_t *)(point + 1);
        double *restrict sum = sums + sample->centres[i] * (stride + 1);
        double step = point->step * M_SQRT1_2, squared = point->offset;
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

static double centre_length(const double *sum, size_t stride)
{
    double squares[4] = {0};
    for (size_t d = 0; d < stride; d += 4)
        for (size_t i = 0; i < 4; i++) squares[i] += sum[d + i] * sum[d + i];
    return sum[stride] > 0 ? sqrt(squares[0] + squares[1] + squares[2] + squares[3]) / sum[stride] : 0;
}

static void move_centres(partition *p, const double *sums, size_t fewest, float *floats)
{
    const size_t stride = p->stride;
    double lengths = 0, squares = 0, points = 0;
    for (const double *sum = sums; sum < sums + p->count * (stride + 1); sum += stride + 1) {
        const double length = centre_length(sum, stride);
        lengths += length * sum[stride];
        squares += length * length * sum[stride];
        points += sum[stride];
    }
    const double all = sums[sum_count(p->count, stride) - 1], explained = all > 0 ? squares / all : 1;
    float *zeros = memset(floats + stride, 0, stride * sizeof *floats);
    for (size_t c = 0; c < p->count; c++, sums += stride + 1) {
        const double length = centre_length(sums, stride);
        const double scale =
            length > 0 ? evening_scale(length, lengths / points, explained) / sums[stride] : 0;
        tile_point *centre = centre_at(p, c);
        for (size_t d = 0; d < stride; d++) floats[d] = (float)(sums[d] * scale);
        kernels()->tile->round(floats, 1, zeros, stride, zeros + stride, centre);
        centre->step *= (float)M_SQRT2;
        if (sums[stride] < (double)fewest) centre->offset = EMPTY_OFFSET;
    }
}

/* Empties the centres that rounding cannot tell from a near one with a lower number, which inherits their
 * `weights`. Returns whether there were any. */
static bool merge_centres(partition *p, double *weights, void *tile)
{
    const size_t count = min_size(MERGED_PLACES, p->count);
    bool merged = false;
    for (size_t first = 0; first < p->count; first += PANEL_ROWS) {
        const point_run run = {(const uint8_t *)centre_at(p, first), NULL,
                               min_size(PANEL_ROWS, p->count - first), 0};
        key_lanes found[MERGED_PLACES];
        find_nearest(p, run, count, tile, found);
        for (size_t i = run.count; i--;) {
            tile_point *centre = centre_at(p, first + i);
            for (size_t place = 0; place < count && centre->offset < EMPTY_OFFSET; place++) {
                const size_t other = found[place][i] & centre_mask(p->count);
                if (other >= first + i ||
                    !(key_from_bits(found[place][i]) <= rounding_blur(centre, p->stride)))
                    continue;
                centre->offset = EMPTY_OFFSET;
                weights[other] += weights[first + i];
                merged = true;
            }
        }
    }
    return merged;
}

/* Centres that coincide would each get a copy of the same rows. */
static void merge_crowds(partition *p, double *weights, void *tile)
{
    for (size_t c = 0; c < p->count; c++) weights[c] = 1;
    while (merge_centres(p, weights, tile)) continue;
    p->crowded = 0;
    for (size_t c = 1; c < p->count; c++)
        if (weights[c] > weights[p->crowded]) p->crowded = c;
    p->crowd = (size_t)weights[p->crowded];
}

void partition_learn(partition *p, const partition_sample *sample, void *space)
{
    double *sums = space;
    float *floats = (float *)(sums + sum_count(p->count, p->stride));
    uint8_t *tile = (uint8_t *)(floats + 3 * p->stride);
    tile += -(uintptr_t)tile % 64;
    for (int iteration = 0; iteration <= sample->iterations; iteration++) {
        if (iteration) assign_points(p, sample, iteration == sample->iterations, tile);
        add_points(p, sample, sums);
        move_centres(p, sums, iteration + 1 < sample->iterations ? 1 : max_size(sample->fewest, 1), floats);
    }
    merge_crowds(p, sums, tile);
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
