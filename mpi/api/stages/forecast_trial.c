#include "api/stages/forecast_trial.h"

#include "api/stages/bucket_join.h"
#include "base/options.h"
#include "coding/gaussian.h"
#include "kernels/kernels.h"
#include "query/engine.h"

enum { MOST_ROWS = 100000, MOST_BYTES = 64 << 20, GENERATED_ROWS = 16000, LATENT = 16, SCRATCH_MIB = 64 };

/* Normal points of a few dimensions, lifted to many. */
static dibit_status generate_rows(const forecast_question *q, row_block *rows)
{
    const row_shape shape =
        exact_shape((row_shape){q->shape.type, min_size(q->shape.dimension, WIDEST_JOINED)});
    const size_t dimension = shape.dimension, width = shape_width(shape),
                 count = min_size(min_size(q->rows, GENERATED_ROWS), MOST_BYTES / 4 / max_size(width, 1));
    pool memory = {0};
    float *lift = pool_take(&memory, (LATENT + 1) * dimension, sizeof *lift), latent[LATENT];
    rows_reset(rows, shape);
    uint8_t *values = buffer_resize(&rows->data, count * width);
    if (!values || !lift) {
        pool_free(&memory);
        return out_of_memory();
    }
    float *row = lift + LATENT * dimension;
    gaussian_row(q->options.seed, 0, LATENT * dimension, lift);
    for (rows->count = 0; rows->count < count; rows->count++, values += width) {
        gaussian_row(q->options.seed, rows->count + 1, LATENT, latent);
        for (size_t d = 0; d < dimension; d++)
            row[d] = kernels()->dense->dot(latent, lift + d * LATENT, LATENT);
        for (size_t d = 0; d < dimension && width == dimension; d++)
            values[d] = (uint8_t)((int)(5 * row[d]) + (q->shape.type == DIBIT_UINT8 ? 128 : 0));
        if (width > dimension) memcpy(values, row, width);
    }
    pool_free(&memory);
    return DIBIT_OK;
}

typedef struct {
    bucket_join join;
    forecast_trial *trial;
} watched_join;

/* The roster goes when a pass ends, so the first wave notes it. */
static dibit_status note_buckets(void *context)
{
    const watched_join *w = context;
    const bucket_join *b = &w->join;
    forecast_trial *t = w->trial;
    if (t->largest_bucket > 0) return DIBIT_OK;
    t->plan = b->progress.plan;
    uint64_t all = 1, most = 1;
    for (size_t i = 0; i < b->rows.shape.buckets; i++) {
        all += b->roster.counts[i][MEMBERS];
        most = max_size(most, b->roster.counts[i][MEMBERS]);
    }
    t->largest_bucket = (double)(most * b->rows.shape.buckets) / (double)all;
    return DIBIT_OK;
}

static double phase_seconds(const dibit_report *report, const char *name)
{
    for (size_t i = 0; i < report->phase_count; i++)
        if (strcmp(report->phases[i].name, name) == 0) return report->phases[i].seconds;
    return 0;
}

static void read_outcome(const bucket_join *b, forecast_trial *t)
{
    const dibit_report *r = &b->job->report;
    const join_space *s = &b->rows.space;
    const double rows = (double)b->rows.shape.counts[MEMBERS];
    t->shape = b->rows.shape;
    t->outline = (join_space){.metric = s->metric,
                              .shapes = {s->shapes[0], s->shapes[1]},
                              .width = s->width,
                              .stride = s->stride,
                              .bits = s->bits};
    t->shape.space = &t->outline;
    t->by_descent = is_by_descent(b);
    t->plan.iterations = r->hops;
    t->work = (join_work){
        {(double)r->copies / rows}, (double)r->pairs_scored / rows, (double)b->scored / rows, r->hops};
    t->cycle = (phase_seconds(r, "search") + phase_seconds(r, "hop") + phase_seconds(r, "score")) /
               join_cycles(&t->shape, &t->plan, &t->work).search;
}

static dibit_status join_rows_given(const forecast_question *q, const row_block *rows, dibit_metric metric,
                                    forecast_trial *t)
{
    const dibit_array array = {sizeof array, rows->shape.type, rows->shape.dimension,
                               rows->count,  rows->data.data,  NULL};
    const uint32_t top = q->options.top ? q->options.top : DEFAULT_TOP;
    dibit_options o = DIBIT_OPTIONS_INIT;
    o.threads = 1;
    o.skip_invalid = true;
    o.seed = q->options.seed;
    o.recall = q->options.recall;
    o.depth = q->options.depth;
    o.projections = q->options.projections;
    o.cells = rows->count == q->rows ? q->options.cells : 0;
    o.probes = q->options.probes || !t->generated ? q->options.probes
                                                  : assumed_probes(top, options_recall(&q->options));
    o.hops = o.probes || o.depth ? DIBIT_NO : q->options.hops;
    job j;
    dibit_data *data;
    dibit_status status = dibit_data_wrap(MPI_COMM_SELF, &array, &data);
    if (status != DIBIT_OK) return status;
    watched_join w = {
        {.job = &j,
         .data = {data, data},
         .goal = {(uint32_t)min_size(top, MOST_JOINED_TOP), INFINITY, PAIR_OTHERS, false, DIBIT_MATCH_ANY},
         .metric = metric,
         .self = true,
         .insists = true,
         .pause = note_buckets,
         .context = &w},
        t};
    status = job_start(&j, &data->team, &o);
    if (status == DIBIT_OK) status = bucket_join_run(&w.join);
    status = job_finish(&j, status, NULL);
    if (status == DIBIT_OK) read_outcome(&w.join, t);
    bucket_join_close(&w.join);
    dibit_data_close(data);
    return status;
}

static dibit_status time_scratch(const char *folder, forecast_trial *t)
{
    spool_space space = {.folder = folder};
    spool file = {.space = &space};
    void *bytes = pool_take(&t->memory, 8, MIB);
    if (!bytes) return out_of_memory();
    memset(bytes, 1, 8 * MIB);
    dibit_status status = DIBIT_OK;
    double start = MPI_Wtime();
    for (size_t i = 0; i < SCRATCH_MIB / 8 && status == DIBIT_OK; i++)
        status = spool_append(&file, bytes, 8 * MIB);
    t->write = (MPI_Wtime() - start) / (double)(SCRATCH_MIB * MIB);
    start = MPI_Wtime();
    for (size_t i = 0; i < SCRATCH_MIB / 8 && status == DIBIT_OK; i++)
        status = spool_read(&file, i * 8 * MIB, bytes, 8 * MIB);
    t->read = (MPI_Wtime() - start) / (double)(SCRATCH_MIB * MIB);
    spool_free(&file);
    return status;
}

dibit_status run_forecast_trial(const forecast_question *q, dibit_data *data, forecast_trial *trial)
{
    *trial = (forecast_trial){.generated = !data};
    row_block rows = {0};
    dibit_status status;
    if (data) {
        const uint64_t size = min_size(min_size(data->row_count, MOST_ROWS),
                                       MOST_BYTES / max_size(shape_width(exact_shape(data->shape)), 1));
        status = column_sample(&data->vectors, q->options.seed, STREAM_SUBSPACE_SAMPLE, size, 0,
                               data->team.rank ? 0 : size, &rows);
    } else {
        status = generate_rows(q, &rows);
    }
    const dibit_metric metric = q->options.metric      ? q->options.metric
                                : data && data->metric ? data->metric
                                                       : DIBIT_COSINE;
    if (status == DIBIT_OK && rows.count) status = join_rows_given(q, &rows, scoring_metric(metric), trial);
    if (status == DIBIT_OK && rows.count) status = time_scratch(q->options.scratch, trial);
    rows_free(&rows);
    return data ? agree(&data->team, status) : status;
}
