#include "join/pass.h"

#include <stdatomic.h>

#include "base/parallel.h"
#include "join/shuffle.h"

/* What the ranks poll while they join their buckets. */
enum { WORKING, HALTED, COPIES };

typedef struct {
    shuffle shuffle;
    job *job;
    bucket_worker *workers; /* [threads] */
    uint64_t *finished;     /* a bit for each bucket that this rank has finished in this wave */
    uint64_t all_copies;
    pool memory;
} pass_run;

/* One wave's work on this rank. */
typedef struct {
    team_poll poll;
    atomic_bool halted;
    _Atomic uint64_t copies;
    double share_before;
    failure failed;
} wave_work;

static uint64_t copies_in(const routing *routes, size_t bucket)
{
    return routes->counts[bucket][MEMBERS] + routes->counts[bucket][QUERIES];
}

double share_done(const join_rows *rows, const routing *routes, const uint8_t *done)
{
    uint64_t sums[2] = {0};
    for (size_t i = 0; i < rows->shape.buckets; i++) sums[done[i] != 0] += copies_in(routes, i);
    return sums[0] ? (double)sums[1] / (double)(sums[0] + sums[1]) : 1;
}

static void polled_values(const pass_run *r, wave_work *w, uint64_t values[POLLED])
{
    if (r->job->options.stop && *r->job->options.stop) w->halted = true;
    values[WORKING] = 1;
    values[HALTED] = w->halted;
    values[COPIES] = w->copies;
}

static void read_poll(const pass_run *r, wave_work *w)
{
    const uint64_t rows = query_home(r->shuffle.rows)->count;
    const double share = w->share_before + (double)w->poll.sums[COPIES] / (double)max_size(r->all_copies, 1);
    if (w->poll.sums[HALTED]) w->halted = true;
    job_progress(r->job, (uint64_t)(fmin(share, 1) * (double)rows), rows);
}

static void work_on(pass_run *r, wave_work *w, uint32_t number)
{
    const join_pass *pass = r->shuffle.pass;
    const bucket_rows bucket = shuffled_bucket(&r->shuffle, number);
    bucket_worker *worker = &r->workers[omp_get_thread_num()];
    const dibit_status status =
        pass->trial ? try_bucket(worker, &bucket, pass->trial) : join_bucket(worker, &bucket);
    failure_note(&w->failed, number, status);
    if (status != DIBIT_OK) w->halted = true;
#pragma omp atomic
    r->finished[number / 64] |= (uint64_t)1 << number % 64;
    w->copies += copies_in(r->shuffle.routes, number);
    if (omp_get_thread_num() != 0) return;
    uint64_t values[POLLED];
    polled_values(r, w, values);
    poll_while_working(r->job->team, &w->poll, values);
    read_poll(r, w);
}

/* Each thread takes whole buckets, the largest first, so no two share a list. A stop on any rank ends the
 * wave early on all. */
static dibit_status join_wave(pass_run *r)
{
    const wave_dealer *d = &r->shuffle.dealer;
    const int threads = (int)r->job->options.threads;
    wave_work w = {.share_before = share_done(r->shuffle.rows, r->shuffle.routes, r->shuffle.pass->done)};
#pragma omp parallel for num_threads(threads) schedule(dynamic) if (threads > 1)
    for (size_t i = 0; i < d->count; i++)
        if (d->owners[d->buckets[i].number] == r->job->team->rank && !w.halted)
            work_on(r, &w, d->buckets[i].number);
    /* A spilled wave's buffers take the chunks' memory. */
    for (int i = 0; i < threads && r->shuffle.budget.spilled; i++) bucket_worker_free(&r->workers[i]);
    for (bool waiting = true; waiting; read_poll(r, &w)) {
        uint64_t values[POLLED];
        polled_values(r, &w, values);
        waiting = poll_when_idle(r->job->team, &w.poll, values);
    }
    return failure_status(&w.failed);
}

static dibit_status run_wave(pass_run *r)
{
    team *t = r->job->team;
    const join_pass *pass = r->shuffle.pass;
    const size_t buckets = r->shuffle.dealer.count, words = divide_up(buckets, 64);
    memset(r->finished, 0, words * sizeof *r->finished);
    dibit_status status = agree(t, shuffle_wave(&r->shuffle));
    if (status != DIBIT_OK) return status;
    status = join_wave(r);
    status = pass->found ? found_deliver(pass->found, status) : agree(t, status);
    if (status != DIBIT_OK) return status;
    team_sum_each(t, r->finished, words);
    for (size_t i = 0; i < buckets; i++) pass->done[i] |= r->finished[i / 64] >> i % 64 & 1;
    return pass->pause ? pass->pause(pass->context) : job_check_stop(r->job);
}

dibit_status run_pass(join_rows *rows, routing *routes, const join_pass *pass, pass_tally *tally)
{
    pass_run r = {.job = rows->job};
    const uint32_t threads = r.job->options.threads;
    dibit_status status = shuffle_open(&r.shuffle, rows, routes, pass);
    r.workers = pool_take(&r.memory, threads, sizeof *r.workers);
    r.finished = pool_take(&r.memory, divide_up(rows->shape.buckets, 64), sizeof *r.finished);
    if (status == DIBIT_OK) status = agree(r.job->team, pool_status(&r.memory));
    for (size_t i = 0; i < threads && r.workers; i++)
        r.workers[i] = (bucket_worker){.rules = &pass->rules,
                                       .budget = r.shuffle.budget.worker,
                                       .emit = found_add,
                                       .context = pass->found};
    for (size_t i = 0; i < rows->shape.buckets; i++) r.all_copies += copies_in(routes, i);

    for (; status == DIBIT_OK && deal_wave(&r.shuffle.dealer, pass->done, r.shuffle.budget.capacity);
         tally->waves++)
        status = run_wave(&r);

    tally->scratch = max_size(tally->scratch, spill_scratch_bytes(&r.shuffle.store) +
                                                  spill_scratch_bytes(&routes->routes[MEMBERS]) +
                                                  spill_scratch_bytes(&routes->routes[QUERIES]));
    for (size_t i = 0; i < threads && r.workers; i++) {
        tally->pairs += r.workers[i].pairs;
        tally->chunked_buckets += r.workers[i].chunked;
        bucket_worker_free(&r.workers[i]);
    }
    shuffle_close(&r.shuffle);
    pool_free(&r.memory);
    return status;
}
