/* The machine's speeds: the engine's from small joins with cells of the forecast's size, the rest from its
 * kernels. */
#include <string.h>

#include "base/spool.h"
#include "coding/gaussian.h"
#include "kernels/kernels.h"
#include "tuning/forecast.h"

enum { TRIAL_CELLS = 24, FEW_PROBES = 3, MANY_PROBES = 18, TILE_BLOCKS = 16, SCRATCH_MIB = 64 };

static double phase_seconds(const dibit_report *report, const char *name)
{
    for (size_t i = 0; i < report->phase_count; i++)
        if (strcmp(report->phases[i].name, name) == 0) return report->phases[i].seconds;
    return 0;
}

static bool discard(void *context, const dibit_results *results)
{
    (void)context;
    (void)results;
    return true;
}

static dibit_status time_joins(const forecast *f, const dibit_array *array, unit_times *times)
{
    dibit_options options = DIBIT_OPTIONS_INIT;
    dibit_report few = DIBIT_REPORT_INIT, many = DIBIT_REPORT_INIT;
    options.threads = 1;
    options.top = f->top;
    options.depth = f->plan.depth;
    options.cells = TRIAL_CELLS;
    options.projections = f->model.projections;
    options.on_results = discard;
    dibit_data *data;
    dibit_status status = dibit_data_wrap(MPI_COMM_SELF, array, &data);
    options.probes = FEW_PROBES;
    if (status == DIBIT_OK) status = dibit_join(data, NULL, &options, &few);
    options.probes = MANY_PROBES;
    if (status == DIBIT_OK) status = dibit_join(data, NULL, &options, &many);
    dibit_data_close(data);

    const double rows = (double)array->count, in_cell = rows / TRIAL_CELLS;
    const double probe = fmax(phase_seconds(&many, "search") - phase_seconds(&few, "search"), 0) / rows /
                         (MANY_PROBES - FEW_PROBES);
    times->encode = fmin(phase_seconds(&few, "encode"), phase_seconds(&many, "encode")) / rows;
    times->load = fmin(phase_seconds(&few, "load"), phase_seconds(&many, "load")) / rows;
    times->query = fmax(phase_seconds(&few, "search") / rows - FEW_PROBES * probe, 0);
    times->probe = probe * (f->rows_in_cell + VISIT_COST_IN_ROWS) / (in_cell + VISIT_COST_IN_ROWS);
    return status;
}

/* Seconds for one pair of the scan, with no hits. */
static double time_scan(size_t stride, int top_level, pool *memory)
{
    const size_t members = (size_t)TILE_BLOCKS * BLOCK_ROWS;
    float *zeros = pool_take(memory, members, sizeof *zeros);
    const scan_tile tile = {
        pool_take(memory, members, stride), zeros, zeros, zeros, TILE_BLOCKS, stride, top_level};
    scan_visitor visitors[SCAN_VISITORS];
    scan_hit hits[SCAN_VISITORS * TILE_BLOCKS];
    for (size_t v = 0; v < SCAN_VISITORS; v++)
        visitors[v] = (scan_visitor){.values = pool_take(memory, stride, 1), .cutoff = -1};
    double start = MPI_Wtime(), pairs = 0;
    for (; !memory->failed && MPI_Wtime() < start + 0.02; pairs += (double)(members * SCAN_VISITORS))
        kernels()->scan->scan(&tile, visitors, SCAN_VISITORS, hits);
    return (MPI_Wtime() - start) / fmax(pairs, 1);
}

static double time_multiply(pool *memory)
{
    enum { SIDE = 96 };
    float *values = pool_take(memory, (size_t)3 * SIDE * SIDE, sizeof *values);
    double start = MPI_Wtime(), products = 0;
    for (; !memory->failed && MPI_Wtime() < start + 0.02; products += SIDE * SIDE * SIDE)
        kernels()->dense->multiply(values, SIDE, SIDE, values + SIDE * SIDE, SIDE, values + 2 * SIDE * SIDE);
    return (MPI_Wtime() - start) / fmax(products, 1);
}

static dibit_status time_scratch(const char *folder, unit_times *times, pool *memory)
{
    spool_space space = {.folder = folder};
    spool file = {.space = &space};
    void *bytes = pool_take(memory, 8, MIB);
    dibit_status status = pool_status(memory);
    double start = MPI_Wtime();
    for (size_t i = 0; i < SCRATCH_MIB / 8 && status == DIBIT_OK; i++)
        status = spool_append(&file, bytes, 8 * MIB);
    times->write = (MPI_Wtime() - start) / (double)(SCRATCH_MIB * MIB);
    if (status == DIBIT_OK) memset(bytes, 1, 8 * MIB);
    start = MPI_Wtime();
    for (size_t i = 0; i < SCRATCH_MIB / 8 && status == DIBIT_OK; i++)
        status = spool_read(&file, i * 8 * MIB, bytes, 8 * MIB);
    times->read = (MPI_Wtime() - start) / (double)(SCRATCH_MIB * MIB);
    spool_free(&file);
    return status;
}

dibit_status measure_machine(const forecast_question *q, const forecast *f, unit_times *times)
{
    /* The principal subspace of very wide rows would take longer than the rest, so they are timed narrower.
     */
    const size_t dimension = min_size(q->shape.dimension, 1024),
                 size = q->shape.type == DIBIT_UINT8 || q->shape.type == DIBIT_INT8 ? 1 : sizeof(float);
    const size_t count = TRIAL_CELLS * clamp_size((uint64_t)f->rows_in_cell, 256, 768);
    pool memory = {0};
    float *row = pool_take(&memory, dimension, sizeof *row);
    uint8_t *values = pool_take(&memory, count * dimension, size);
    for (size_t i = 0; i < count && !memory.failed; i++) {
        gaussian_row(q->options.seed + 1, i, dimension, row);
        for (size_t d = 0; d < dimension && size == 1; d++)
            values[i * dimension + d] = (uint8_t)(128 + 25 * row[d]);
        if (size > 1) memcpy(values + i * dimension * size, row, dimension * size);
    }
    const dibit_array array = {
        sizeof array, size == 1 ? DIBIT_UINT8 : DIBIT_FLOAT32, dimension, count, values, NULL};
    dibit_status status = memory.failed ? out_of_memory() : time_joins(f, &array, times);
    if (status == DIBIT_OK) {
        const double wider = (double)q->shape.dimension / (double)dimension;
        times->encode *= wider;
        times->load *= wider;
        times->query *= wider;
        times->centre = time_scan(model_stride(&f->model), 31, &memory);
        times->exact = time_scan(round_up(dimension, 32), 127, &memory) * wider;
        times->multiply = time_multiply(&memory);
        status = time_scratch(q->options.scratch, times, &memory);
    }
    pool_free(&memory);
    return status;
}
