/* Estimates of row i of one data set with row i of another. In each round every rank takes the next run of
 * rows, so the results come out in order. */
#include "data/compatible.h"
#include "data/data.h"
#include "estimate/coder.h"
#include "output/output.h"

enum { MOST_ROUND_PAIRS = 65536, THREAD_BYTES = 1 << 20 };

typedef struct {
    job *job;
    dibit_data *sides[2];
    data_views views;
    dibit_coder *coder;
    size_t round_pairs; /* for each rank */
    row_block rows[2], unconverted;
    coder_space *spaces; /* [threads] */
    pair_estimate *pairs;
    uint64_t *starts, *ids;
    float *scores, *errors;
    uint64_t left_out;
    pool memory;
} estimation;

static bool is_sparse(const dibit_data *data)
{
    return data->shape.type == DIBIT_SPARSE;
}

static dibit_status check_sides(const dibit_data *a, const dibit_data *b)
{
    if (a->vectors.count != a->row_count || b->vectors.count != b->row_count)
        return fail("%s: the index keeps no vectors, and estimate codes rows afresh; give it the data files",
                    a->vectors.count != a->row_count ? a->name : b->name);
    if (a->removed.count || b->removed.count)
        return fail("%s: the index has removed rows, and estimate pairs all rows; give it the data files",
                    a->removed.count ? a->name : b->name);
    if (a->row_count != b->row_count)
        return fail("%s has %llu rows and %s has %llu, but estimate pairs them one to one", a->name,
                    (unsigned long long)a->row_count, b->name, (unsigned long long)b->row_count);
    /* A sparse file's dimension is only the largest index that it happens to hold. */
    if (a->shape.dimension != b->shape.dimension &&
        !is_sparse(a->shape.dimension < b->shape.dimension ? a : b))
        return fail("%s has dimension %llu, but %s has %llu", a->name, (unsigned long long)a->shape.dimension,
                    b->name, (unsigned long long)b->shape.dimension);
    return DIBIT_OK;
}

static dibit_status open_coder(estimation *e)
{
    const dibit_data *a = e->sides[0], *b = e->sides[1];
    dibit_options options = e->job->options;
    if (!options.metric) options.metric = a->metric ? a->metric : b->metric;
    options.metric = scoring_metric(options.metric);
    row_shape shape = {is_sparse(a) || is_sparse(b) ? DIBIT_SPARSE : DIBIT_FLOAT32,
                       max_size(a->shape.dimension, b->shape.dimension)};
    return coder_open(shape, &options, &e->coder);
}

static dibit_status take_memory(estimation *e)
{
    job *j = e->job;
    const model *m = &e->coder->model;
    /* A dense row that meets sparse ones is held twice, the second time as entries. */
    uint64_t pair_bytes = 64;
    for (int side = 0; side < 2; side++)
        pair_bytes += column_row_bytes(&e->sides[side]->vectors) +
                      (m->shape.type == DIBIT_SPARSE && !is_sparse(e->sides[side])
                           ? m->shape.dimension * sizeof(dibit_entry)
                           : 0);
    uint64_t widest = projection_columns(m) + (m->shape.type == DIBIT_SPARSE ? 0 : m->shape.dimension);
    uint64_t fixed = model_bytes(m) + j->options.threads * (THREAD_BYTES + 64 * widest);
    dibit_status status = job_require_memory(j, 2 * (fixed + 4 * pair_bytes + MIB));
    if (status != DIBIT_OK) return status;
    uint64_t room = min_size((job_budget(j) - fixed - output_memory(j)) / 4, 32 * MIB);
    size_t count = e->round_pairs = clamp_size(room / pair_bytes, 1, MOST_ROUND_PAIRS);

    e->pairs = pool_take(&e->memory, count, sizeof *e->pairs);
    e->starts = pool_take(&e->memory, count + 1, sizeof *e->starts);
    e->ids = pool_take(&e->memory, count, sizeof *e->ids);
    e->scores = pool_take(&e->memory, count, sizeof *e->scores);
    e->errors = pool_take(&e->memory, count, sizeof *e->errors);
    e->spaces = pool_take(&e->memory, j->options.threads, sizeof *e->spaces);
    for (size_t t = 0; e->spaces && t < j->options.threads; t++)
        coder_space_init(&e->spaces[t], e->coder, &e->memory);
    return pool_status(&e->memory);
}

/* Collective, but the status is this rank's own. */
static dibit_status read_side(estimation *e, int side, uint64_t first, size_t count)
{
    column *vectors = &e->sides[side]->vectors;
    row_shape shape = e->coder->model.shape;
    if (shape.type != DIBIT_SPARSE || is_sparse(e->sides[side]))
        return column_read(vectors, first, count, &e->rows[side]);
    dibit_status status = column_read(vectors, first, count, &e->unconverted);
    if (status != DIBIT_OK) return status;
    rows_reset(&e->rows[side], shape);
    rows_append_from(&e->rows[side], &e->unconverted, 0, count);
    return rows_status(&e->rows[side]);
}

/* A pair with a zero row under the cosine, or with an invalid row that may be skipped, gets an empty list. */
static dibit_status list_results(estimation *e, uint64_t first, size_t count)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        const pair_estimate *pair = &e->pairs[i];
        for (int side = 0; side < 2 && !e->job->options.skip_invalid; side++) {
            if (pair->states[side] <= ROW_ZERO) continue;
            char place[MESSAGE_BYTES / 2];
            column_place(&e->sides[side]->vectors, first + i, place, sizeof place);
            return fail("%s %s; --skip-invalid leaves such rows out", place, row_fault(pair->states[side]));
        }
        e->ids[found] = first + i;
        e->scores[found] = pair->score;
        e->errors[found] = pair->error;
        found += !isnan(pair->score);
        e->starts[i + 1] = found;
    }
    e->left_out += count - found;
    return DIBIT_OK;
}

/* Collective. */
static dibit_status estimate_round(estimation *e, output *out, uint64_t first, size_t count)
{
    team *t = e->job->team;
    dibit_status status = agree(t, read_side(e, 0, first, count));
    if (status == DIBIT_OK) status = agree(t, read_side(e, 1, first, count));
    if (status != DIBIT_OK) return status;
    size_t threads = e->job->options.threads;
#pragma omp parallel for num_threads(threads)
    for (size_t part = 0; part < threads; part++) {
        size_t start = share_start(count, part, threads);
        coder_compare(e->coder, &e->spaces[part], e->rows, start,
                      share_start(count, part + 1, threads) - start, e->pairs + start);
    }
    status = agree(t, list_results(e, first, count));
    dibit_results results = {.first_query = first,
                             .query_count = count,
                             .starts = e->starts,
                             .ids = e->ids,
                             .scores = e->scores,
                             .errors = e->errors};
    return status == DIBIT_OK ? output_write(out, &results) : status;
}

/* Collective. */
static dibit_status estimate_all(estimation *e)
{
    job *j = e->job;
    uint64_t total = e->sides[0]->row_count, ranks = (uint64_t)j->team->size, rank = (uint64_t)j->team->rank;
    output_shape shape = {.results = {.kind = OUTPUT_LISTS,
                                      .metric = e->coder->model.metric,
                                      .query_count = total,
                                      .row_count = total,
                                      .top = 1,
                                      .estimates = true},
                          .query_names = &e->sides[0]->names,
                          .row_names = &e->sides[1]->names,
                          .views = e->views.bits ? &e->views : NULL};
    output *out = NULL;
    dibit_status status = output_open(j, &shape, NULL, &out);
    job_phase(j, "estimate");
    for (uint64_t done = 0; done < total && status == DIBIT_OK;) {
        job_progress(j, done, total);
        uint64_t round = min_size(total - done, e->round_pairs * ranks),
                 start = share_start(round, rank, ranks);
        status = estimate_round(e, out, done + start, share_start(round, rank + 1, ranks) - start);
        done += round;
        if (status == DIBIT_OK && done < total && job_check_stop(j) != DIBIT_OK)
            status = fail("stopped before the end; estimate keeps no checkpoint");
    }
    j->report.skipped_rows = team_sum(j->team, e->left_out);
    if (status == DIBIT_OK && j->report.skipped_rows)
        job_say(j, DIBIT_EVENT_WARNING,
                "no estimate for %llu of %llu pairs, which hold a zero or invalid row",
                (unsigned long long)j->report.skipped_rows, (unsigned long long)total);
    return output_close(out, status);
}

dibit_status dibit_estimate(dibit_data *a, dibit_data *b, const dibit_options *options, dibit_report *report)
{
    job j;
    estimation e = {.job = &j, .sides = {a, b}};
    dibit_status status = job_start(&j, &a->team, options);
    settle_metric(&j.options, a, a);
    if (status == DIBIT_OK) status = check_sides(a, b);
    if (status == DIBIT_OK && j.options.metric == DIBIT_HAMMING) {
        status = views_open(&j, a, b, VIEW_TO_CODE, &e.views);
        e.sides[0] = e.views.rows;
        e.sides[1] = e.views.queries;
    }
    if (status == DIBIT_OK) status = agree(j.team, open_coder(&e));
    if (status == DIBIT_OK) status = agree(j.team, take_memory(&e));
    if (status == DIBIT_OK) {
        j.report.rows = j.report.queries = a->row_count;
        j.report.dimension = e.coder->model.shape.dimension;
        j.report.metric = e.coder->model.metric;
        j.report.projections = e.coder->model.projections;
        status = estimate_all(&e);
    }
    rows_free(&e.rows[0]);
    rows_free(&e.rows[1]);
    rows_free(&e.unconverted);
    pool_free(&e.memory);
    views_close(&e.views);
    dibit_coder_free(e.coder);
    return job_finish(&j, status, report);
}
