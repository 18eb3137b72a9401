#include "tuning/cost.h"

#include "query/outline.h"
#include "query/refit.h"
#include "query/second_cells.h"

/* The exact search: a dense pair is scanned in tiles, and a sparse one through an inverted index. */
#define EXACT_DIMENSIONS_A_CYCLE 40
#define EXACT_SPARSE_BYTES_A_CYCLE 100

static double exact_pair_cycles(row_shape shape, size_t exact_bytes)
{
    return shape.type == DIBIT_SPARSE ? 1 + (double)exact_bytes / EXACT_SPARSE_BYTES_A_CYCLE
                                      : (double)round_up(shape.dimension, 32) / EXACT_DIMENSIONS_A_CYCLE;
}

/* keep_near and the offers around it: 3 cycles for 256 bits of text embeddings. */
#define SLICED_BITS_FOR_A_CYCLE 128

static double sliced_pair_cycles(row_shape shape)
{
    return 1 + (double)shape.dimension / SLICED_BITS_FOR_A_CYCLE;
}

/* Comparing a query with so many rows of bits costs what a row of the easiest join by buckets does. */
#define MOST_COMPARED_BIT_ROWS 40000

bool pays_to_compare_all_bits(uint64_t rows)
{
    return rows <= MOST_COMPARED_BIT_ROWS;
}

double exact_cost(const shard *rows)
{
    if (rows->sliced_bits) return (double)rows->rows * sliced_pair_cycles(rows->model->shape);
    return (double)rows->rows * exact_pair_cycles(rows->model->shape, rows->exact_bytes);
}

/* A join's constants are fitted to profiles of the benchmark's sift, text and code sets, on two Zen 3 cores
 * with AVX2. Each says which functions' time it is. */

/* list_hits and list_nearest, for a pair. */
#define PAIR_CYCLES 1.0
#define PAIR_DIMENSIONS_A_CYCLE 44
/* Listing a row in a bucket, and fetching its code there. */
#define COPY_CYCLES 300
/* Gathering and packing a row for one leaf, or for one circle. */
#define ENTRY_CYCLES 60
#define ENTRY_CYCLES_A_DIMENSION 0.35
#define ENTRIES_IN_A_HOP 20
#define PAIRS_IN_A_HOP 200
/* The exact score of a pair. */
#define SCORE_PAIR_CYCLES 100
#define SCORE_PAIR_CYCLES_A_BYTE 0.45
/* read_into_lists and insert, for an offer to a list. Each place gets so many. */
#define OFFER_CYCLES 40
#define OFFERS_A_PLACE 6
/* Reading, hashing and coding a row. */
#define LOAD_CYCLES 500
#define LOAD_CYCLES_A_BYTE 1.5
#define LOAD_CYCLES_A_DIMENSION 6
#define PROJECTED_PRODUCTS_A_CYCLE 14
/* Writing one result. */
#define WRITE_CYCLES 60
/* Each leaf's centre is learned from so many rows, in all its iterations. */
#define LEAF_TRAINING_ROWS 16
/* Pairs in leaves of uneven size, over those in even ones: 1.0 for sift, 1.1 for text and 1.45 for code. */
#define UNEVEN_LEAVES 1.15
/* The efforts grow as these powers of the row count: from samples of 100,000 to all of sift, code and 6
 * million generated rows. */
#define BUCKET_GROWTH 0.04
#define LEAF_GROWTH 0.06
/* A bucket outgrows the caches, so its work slows by this power of its rows over sift's: from the same three
 * runs. */
#define CACHE_GROWTH 0.12
#define SIFT_BUCKET_ROWS 6700
#define LEAST_CACHE_SHARE 0.25 /* of sift's bucket; smaller ones are no quicker */
/* The exact search's constant is that of an idle core, and the tiles' that of a busy one. It must also code
 * the rows first, so it is preferred only where it seems this many times quicker. */
#define EXACT_JOIN_HANDICAP 8

static double pair_cycles(const join_shape *shape)
{
    return PAIR_CYCLES + (double)shape->space->stride / PAIR_DIMENSIONS_A_CYCLE;
}

static double entry_cycles(const join_shape *shape)
{
    return ENTRY_CYCLES + ENTRY_CYCLES_A_DIMENSION * (double)shape->space->stride;
}

static double bucket_members(const join_shape *shape, const join_work *work)
{
    return fmax(work->copies[MEMBERS] * (double)shape->counts[MEMBERS] / (double)shape->buckets, 1);
}

static double leaves_in_bucket(const join_shape *shape, const join_work *work)
{
    return (double)leaf_count((size_t)bucket_members(shape, work), shape->top);
}

/* 468,064 SIFT descriptors take so many probes at top 10 and recall 0.95. The powers come from other tops and
 * recalls. */
#define SIFT_PROBES 24.0
#define SIFT_TOP 10.0
#define SIFT_MISSES 0.05
#define PROBE_GROWTH_WITH_RECALL 0.45
#define PROBE_GROWTH_WITH_TOP 0.3

uint32_t assumed_probes(uint32_t top, double recall)
{
    return (uint32_t)ceil(SIFT_PROBES * pow(SIFT_MISSES / fmax(1 - recall, 1e-4), PROBE_GROWTH_WITH_RECALL) *
                          pow(top / SIFT_TOP, PROBE_GROWTH_WITH_TOP));
}

join_work expected_work(const join_shape *shape, const join_plan *plan)
{
    float fanouts[SIDES];
    join_work work = {0};
    const join_side asking = asking_side(shape);
    effort_fanouts(shape, plan->bucket_effort, fanouts);
    for (join_side side = 0; side <= asking; side++)
        work.copies[side] = fmin(fanouts[side], (double)shape->buckets);
    effort_fanouts(shape, plan->leaf_effort, fanouts);
    const double met =
        fmin(UNEVEN_LEAVES * fanouts[MEMBERS] * fanouts[QUERIES] / leaves_in_bucket(shape, &work), 1);
    work.pairs = work.copies[asking] * bucket_members(shape, &work) * met / (asking == MEMBERS ? 2 : 1);
    work.hops = plan->iterations;
    work.pairs += work.hops * PAIRS_IN_A_HOP;
    work.scored = (double)(shape->top + shape->depth) / 2;
    return work;
}

join_work scale_work(const join_shape *sample, const join_work *work, const join_shape *whole, bool tuned,
                     join_plan *plan)
{
    const double growth = tuned ? (double)whole->counts[MEMBERS] / (double)sample->counts[MEMBERS] : 1;
    const join_work before = expected_work(sample, plan);
    plan->bucket_effort *= (float)pow(growth, BUCKET_GROWTH);
    plan->leaf_effort *= (float)pow(growth, LEAF_GROWTH);
    const join_work after = expected_work(whole, plan);
    return (join_work){.copies = {work->copies[MEMBERS] * after.copies[MEMBERS] / before.copies[MEMBERS]},
                       .pairs = work->pairs * after.pairs / before.pairs,
                       .scored = work->scored,
                       .hops = work->hops};
}

join_cost join_cycles(const join_shape *shape, const join_plan *plan, const join_work *work)
{
    const join_side asking = asking_side(shape);
    const join_space *s = shape->space;
    const double pair = pair_cycles(shape), members = (double)shape->counts[MEMBERS],
                 queries = (double)shape->counts[asking], buckets = (double)shape->buckets,
                 leaves = leaves_in_bucket(shape, work), stride = (double)s->stride,
                 coding = LOAD_CYCLES + LOAD_CYCLES_A_DIMENSION * stride +
                          (s->stride < s->width ? stride * (double)s->width / PROJECTED_PRODUCTS_A_CYCLE : 0),
                 scoring = SCORE_PAIR_CYCLES + SCORE_PAIR_CYCLES_A_BYTE * (double)whole_row_bytes(s, MEMBERS);
    float fanouts[SIDES];
    effort_fanouts(shape, plan->leaf_effort, fanouts);
    join_cost c = {.train = fmin(members, buckets * TRAINING_ROWS_FOR_A_BUCKET) * BUCKET_ITERATIONS *
                            buckets * pair,
                   .calibrate = members * ((double)shape->sample * pair + entry_cycles(shape)),
                   .search = buckets * leaves * LEAF_TRAINING_ROWS * leaves * pair +
                             queries * (work->pairs * pair + work->scored * scoring +
                                        work->hops * ENTRIES_IN_A_HOP * entry_cycles(shape) +
                                        (double)shape->depth * OFFERS_A_PLACE * OFFER_CYCLES),
                   .write = queries * shape->top * WRITE_CYCLES};
    for (join_side side = 0; side <= asking; side++) {
        const double rows = (double)shape->counts[side];
        c.load += rows * (coding + LOAD_CYCLES_A_BYTE * (double)whole_row_bytes(s, side));
        c.route += rows * (buckets * pair + entry_cycles(shape));
        c.search += rows * work->copies[side] *
                    (COPY_CYCLES + leaves * pair + (1 + fanouts[side]) * entry_cycles(shape));
    }
    c.search *= pow(fmax(bucket_members(shape, work) / SIFT_BUCKET_ROWS, LEAST_CACHE_SHARE), CACHE_GROWTH);
    return c;
}

double exact_join_cycles(const join_shape *shape, row_shape rows, bool sliced_bits)
{
    return (double)shape->counts[MEMBERS] * (double)shape->counts[asking_side(shape)] *
           (sliced_bits ? sliced_pair_cycles(rows) : EXACT_JOIN_HANDICAP * exact_pair_cycles(rows, 0));
}

/* A query's constants are fitted in the same way, to batches of queries on sift, text and fashion. */

/* A query's messages and lists, whatever it finds. */
#define QUERY_CYCLES 2000
#define TERM_QUERY_CYCLES 4000
/* project_rows, for each projection. */
#define PROJECTED_DIMENSIONS_A_CYCLE 14
#define PROJECTED_SPARSE_BYTES_A_CYCLE 2
/* route, whose beam grows with the root of the probes; or a comparison with all refitted centres. */
#define ROUTING_CYCLES_A_PROJECTION 4
#define ROUTING_EXTRA_PROJECTIONS 60
#define ROUTING_BEAM_DIVISOR 30
#define CENTRE_VALUES_A_CYCLE 30
/* Queries favour the larger cells. A hash table's bucket holds one row in so many. */
#define PROBED_CELL_EXCESS 1.2
#define ROWS_FOR_A_RETRIEVED 20
/* sweep_bucket: its start, rounding the query for the cell, and scanning the codes. */
#define PROBE_CYCLES 120
#define PROBE_CYCLES_A_PROJECTION 0.6
#define SCANNED_CODES_A_CYCLE 60
/* scan_terms, which reads a posting twice. */
#define POSTING_CYCLES 6
/* A candidate: listing and sending it, its MLE, and its exact score. A merge of two sparse rows mispredicts a
 * branch for each few entries. */
#define LISTING_CYCLES 80
#define SECOND_CELL_LISTING_CYCLES 160
#define MLE_CYCLES_A_PROJECTION 4
#define SCORE_CYCLES 80
#define SCORE_CYCLES_A_DENSE_BYTE 0.2
#define SCORE_CYCLES_A_SPARSE_BYTE 1
/* choose_second, two records, and dealing them out. */
#define RECODING_CYCLES 5000
#define RECODING_CYCLES_A_PROJECTION 30

/* Projecting a query, and choosing so many probes. */
static double placing_cycles(const shard *rows, double probes, bool second_cells)
{
    const model *m = rows->model;
    const double stride = (double)model_stride(m);
    return stride * (m->shape.type == DIBIT_SPARSE
                         ? (double)rows->exact_bytes / PROJECTED_SPARSE_BYTES_A_CYCLE
                         : (double)m->shape.dimension / PROJECTED_DIMENSIONS_A_CYCLE) +
           (second_cells && refit_bytes(m)
                ? m->cell_count * stride / CENTRE_VALUES_A_CYCLE
                : ROUTING_CYCLES_A_PROJECTION * (stride + ROUTING_EXTRA_PROJECTIONS) *
                      sqrt(probes * sqrt(m->cell_count) / ROUTING_BEAM_DIVISOR));
}

/* For one query in one cell or bucket. */
static double probe_cycles(const shard *rows, const search_plan *plan)
{
    const model *m = rows->model;
    const double members = m->cell_count ? PROBED_CELL_EXCESS * (double)rows->rows / m->cell_count
                                         : (double)rows->rows / ROWS_FOR_A_RETRIEVED;
    return PROBE_CYCLES +
           (double)model_stride(m) *
               (PROBE_CYCLES_A_PROJECTION + members * (1 + plan->second_cells) / SCANNED_CODES_A_CYCLE);
}

double scan_cost(const shard *rows, const search_plan *plan, double probes, double candidates)
{
    const model *m = rows->model;
    const double scoring = SCORE_CYCLES + (double)rows->exact_bytes * (m->shape.type == DIBIT_SPARSE
                                                                           ? SCORE_CYCLES_A_SPARSE_BYTE
                                                                           : SCORE_CYCLES_A_DENSE_BYTE);
    if (plan->by_terms)
        return TERM_QUERY_CYCLES + probes * POSTINGS_FOR_A_PROBE * POSTING_CYCLES + candidates * 2 * scoring;
    const double listing = plan->second_cells ? SECOND_CELL_LISTING_CYCLES : LISTING_CYCLES,
                 estimating = plan->rerank ? MLE_CYCLES_A_PROJECTION * (double)model_stride(m) : 0;
    return QUERY_CYCLES + placing_cycles(rows, plan->probes, plan->second_cells) +
           probes * probe_cycles(rows, plan) + candidates * (listing + estimating) +
           (plan->refine ? candidates * scoring * (plan->rerank ? RERANKED_SHARE : 1) : 0);
}

/* The share of the scan that second cells save: 0.6 on text, which probes 328 cells. On fashion, with 12,
 * they save nothing. */
#define SECOND_CELL_SAVING 0.5
#define FEWEST_SAVED_PROBES 40

double cost_worth_second_cells(const shard *rows, uint32_t top, uint64_t queries)
{
    const model *m = rows->model;
    const double stride = (double)model_stride(m), count = (double)rows->rows,
                 placing = placing_cycles(rows, SECOND_CELL_CHOICES, true),
                 refitted = refit_bytes(m) ? REFIT_ITERATIONS *
                                                 fmin(count, (double)m->cell_count * REFIT_ROWS_FOR_A_CELL)
                                           : 0;
    const double recoding = RECODING_CYCLES + RECODING_CYCLES_A_PROJECTION * stride;
    const search_plan plan = {.probes = FEWEST_SAVED_PROBES, .refine = true};
    const double scan =
        ((count + refitted) * placing + count * recoding) / (SECOND_CELL_SAVING * (double)queries);
    return scan_cost(rows, &plan, fmax(scan / probe_cycles(rows, &plan), FEWEST_SAVED_PROBES), 4.0 * top);
}

/* A row or a query has fewer owners than tables: about 0.63 as many where there are as many ranks. */
bool pays_to_deal_buckets(const model *m, uint64_t rows, uint64_t queries, int ranks)
{
    return m->table_count && rows <= MOST_GHOSTED_ROWS &&
           2.0 * (double)queries * ranks > (double)(rows + queries) * m->table_count;
}
