#include <stdio.h>
#include <time.h>

#include "coding/codes.h"
#include "estimate/estimator.h"
#include "estimate/tabulate.h"
#include "harness.h"

enum {
    PAIRS = 1024,
    CELL_ROWS = 192,
    LEAF_ROWS = 256,
    PAIR_PROJECTIONS = 256,
    ONE_SIDED_PAIRS = 64,
    ONE_SIDED_PROJECTIONS = 128,
    PEAK_ROUNDS = 1000
};

typedef struct {
    pair_table pairs;
    one_sided_table one_sided;
    const kernel_set *set;
    const float *query;
    const uint64_t *codes, *short_codes;
    const uint32_t *picks;
    scan_tile tile;
    scan_query queries[SCAN_QUERIES];
    scan_hit *hits;
    tile_panel panel;
    const tile_point **points;
} workload;

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + (double)t.tv_nsec * 1e-9;
}

/* Seconds for one call: the best of many short runs, which other work on the machine rarely spoils. */
static double best_time(void (*run)(const workload *), const workload *work)
{
    double best = INFINITY;
    for (double end = now() + 0.5; now() < end;) {
        double start = now();
        for (int i = 0; i < 16; i++) run(work);
        best = fmin(best, (now() - start) / 16);
    }
    return best;
}

static void run_create(const workload *work)
{
    (void)work;
    estimator *e;
    if (estimator_create(DIBIT_ESTIMATOR_MLE, PAIR_PROJECTIONS, 0.75, &e) == DIBIT_OK) estimator_free(e);
}

static void run_pairs(const workload *work)
{
    for (size_t first = 0; first < PAIRS; first += PAIR_BATCH) {
        pair_counts counts;
        float rho[PAIR_BATCH];
        work->set->likelihood->count_cells(work->codes, work->codes, work->picks + first, PAIR_BATCH,
                                           PAIR_PROJECTIONS, &counts);
        work->set->likelihood->maximise(&work->pairs, &counts, PAIR_BATCH, rho);
    }
}

static void run_one_sided(const workload *work)
{
    for (size_t i = 0; i < ONE_SIDED_PAIRS; i++)
        work->set->likelihood->one_sided(&work->one_sided, work->query,
                                         work->short_codes + i * 2 * code_words(ONE_SIDED_PROJECTIONS),
                                         ONE_SIDED_PROJECTIONS);
}

static void run_scan(const workload *work)
{
    work->set->scan->scan(&work->tile, work->queries, SCAN_QUERIES, work->hits);
}

#ifdef __x86_64__
/* Twelve independent copies of the scan's main instruction, on registers alone. Assembly, because a
 * compiler would hoist intrinsics out of the loop. */
#define TWELVE_TIMES(instruction)                                                                            \
    for (int round = 0; round < PEAK_ROUNDS; round++)                                                        \
    __asm__ volatile(".irp r,0,1,2,3,4,5,6,7,8,9,10,11\n" instruction "\n.endr" ::                           \
                         : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9",   \
                           "xmm10", "xmm11", "xmm13")

static void run_peak(const workload *work)
{
    if (work->set->scan == &scan_avx2)
        TWELVE_TIMES("vpshufb %%ymm14, %%ymm15, %%ymm\\r");
    else if (work->set->scan == &scan_avx512bw)
        TWELVE_TIMES("vpshufb %%zmm14, %%zmm15, %%zmm\\r");
    else
        TWELVE_TIMES("vpdpbusd %%zmm14, %%zmm15, %%zmm\\r");
    __asm__ volatile("vzeroupper");
}
#endif

/* Products a second: VNNI makes one in each byte, and a look-up two. 0 for a set with no such instruction to
 * measure. */
static double peak_rate(const workload *work)
{
#ifdef __x86_64__
    const double products = work->set->scan == &scan_avx512bw ? 128 : 64;
    if (work->set->scan != &scan_scalar) return PEAK_ROUNDS * 12 * products / best_time(run_peak, work);
#endif
    (void)work;
    return 0;
}

static void time_likelihood(workload *work)
{
    query_bins bins = make_query_bins(0.75);
    tabulate_pairs(DIBIT_ESTIMATOR_MLE, 0.75, &work->pairs);
    tabulate_one_sided(&bins, &work->one_sided);
    work->query = random_floats(PAIR_PROJECTIONS);
    work->codes = random_codes(work->query, PAIR_PROJECTIONS, PAIRS, 0.75F);
    work->picks = random_picks(PAIRS, PAIRS);
    /* Codes at the very ends return early, so these are of rows at rho = 0.7. */
    float *near = random_floats(ONE_SIDED_PROJECTIONS);
    size_t length = 2 * code_words(ONE_SIDED_PROJECTIONS);
    uint64_t *codes = random_bytes(ONE_SIDED_PAIRS * length * sizeof *codes);
    for (size_t i = 0; i < ONE_SIDED_PAIRS; i++) {
        for (size_t j = 0; j < ONE_SIDED_PROJECTIONS; j++)
            near[j] = 0.7F * work->query[j] + 0.714F * random_normal();
        dense_scalar.pack_code(near, ONE_SIDED_PROJECTIONS, 0.75F, codes + i * length);
    }
    work->short_codes = codes;

    double reference = 0;
    for (size_t i = 0; (work->set = kernels_available(i)); i++) {
        double rate = PAIRS / best_time(run_pairs, work);
        if (i == 0) reference = rate;
        printf("%-8s MLE, k=%d: %.1f million pairs a second, %.1f x scalar\n", work->set->name,
               PAIR_PROJECTIONS, rate / 1e6, rate / reference);
        printf("%-8s one-sided MLE, k=%d: %.0f ns a pair\n", work->set->name, ONE_SIDED_PROJECTIONS,
               best_time(run_one_sided, work) / ONE_SIDED_PAIRS * 1e9);
    }
    printf("making the MLE's tables: %.1f ms\n", best_time(run_create, work) * 1e3);
    release_arrays();
}

/* 2-bit codes in a tile as large as a usual cell. The cut-off test is included. */
static void time_scan(workload *work, size_t stride)
{
    const size_t members = CELL_ROWS, words = code_words(stride);
    work->tile = random_tile(members / BLOCK_ROWS, stride, 3);
    uint8_t *room = random_bytes(members * stride + 64),
            *levels = room + -(uintptr_t)room % 64; /* as a pool gives it */
    work->tile.levels = levels;
    work->hits = random_bytes(work->tile.blocks * SCAN_QUERIES * sizeof *work->hits);
    const uint64_t *codes = random_bytes(members * 2 * words * sizeof *codes);
    const uint32_t *picks = random_picks(members, members);
    const float *centre = random_floats(stride);
    void *space = random_bytes(coarse_space_bytes(stride));
    scan_point points[SCAN_QUERIES];
    random_points(centre, stride, SCAN_QUERIES, points);
    for (size_t i = 0; (work->set = kernels_available(i)); i++) {
        work->set->scan->widen(codes, words, picks, members, stride, levels);
        work->set->scan->prepare_coarse(points, SCAN_QUERIES, centre, stride, space, work->queries);
        double rate = (double)(work->tile.blocks * BLOCK_ROWS * SCAN_QUERIES) / best_time(run_scan, work),
               peak = peak_rate(work);
        printf("%-8s scan, k=%zu: %.0f million pairs a second", work->set->name, stride, rate / 1e6);
        if (peak > 0)
            printf(", %.0f%% of the peak of %.0f billion products a second",
                   100 * rate * (double)stride / peak, peak / 1e9);
        putchar('\n');
    }
    release_arrays();
}

static void run_leaf(const workload *work)
{
    tile_hit hits[PANEL_HITS];
    for (size_t first = 0; first < LEAF_ROWS; first += PANEL_QUERIES)
        work->set->tile->hits(&work->panel, work->points + first, work->panel.cutoffs, PANEL_QUERIES,
                              -PANEL_ROWS, hits);
}

#ifdef __x86_64__
/* Without VNNI, each multiplication needs an addition. */
static void run_leaf_peak(const workload *work)
{
    if (work->set->tile == &tile_avx2)
        TWELVE_TIMES("vpmaddubsw %%ymm14, %%ymm15, %%ymm13\nvpaddw %%ymm13, %%ymm\\r, %%ymm\\r");
    else if (work->set->tile == &tile_avx512bw)
        TWELVE_TIMES("vpmaddubsw %%zmm14, %%zmm15, %%zmm13\nvpaddw %%zmm13, %%zmm\\r, %%zmm\\r");
    else
        TWELVE_TIMES("vpdpbusd %%zmm14, %%zmm15, %%zmm\\r");
    __asm__ volatile("vzeroupper");
}
#endif

/* A leaf's rows against one panel, with the keys, the cut-off test and the list of hits. */
static void time_leaf(workload *work, size_t stride)
{
    uint8_t *room = random_bytes(PANEL_ROWS * point_bytes(stride) + 64), *tile = room + -(uintptr_t)room % 64;
    work->points = random_tile_points(LEAF_ROWS, stride);
    work->panel = (tile_panel){tile, PANEL_ROWS, stride, random_floats(PANEL_ROWS)};
    for (size_t i = 0; (work->set = kernels_available(i)); i++) {
        work->set->tile->pack(work->points, PANEL_ROWS, stride, tile);
        const double rate = LEAF_ROWS * PANEL_ROWS / best_time(run_leaf, work);
        printf("%-8s leaf, %zu dimensions: %.0f million pairs a second", work->set->name, stride, rate / 1e6);
#ifdef __x86_64__
        const double peak = PEAK_ROUNDS * 12 * (work->set->tile == &tile_avx2 ? 32 : 64);
        if (i)
            printf(", %.0f%% of the peak",
                   100 * rate * (double)stride * best_time(run_leaf_peak, work) / peak);
#endif
        putchar('\n');
    }
    release_arrays();
}

void time_sets(void)
{
    static workload work;
    time_likelihood(&work);
    time_scan(&work, 128);
    time_scan(&work, 256);
    time_leaf(&work, 128);
    time_leaf(&work, 256);
}
