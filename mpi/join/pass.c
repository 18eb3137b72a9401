#include "join/pass.h"

#include <stdatomic.h>

#include "base/machine.h"
#include "base/parallel.h"
#include "join/circles.h"
#include "join/wave.h"

/* What the ranks poll while they work. */
enum { WORKING, HALTED, MEMBERS_DONE };

typedef struct {
    wave wave;
    const join_pass *pass;
    job *job;
    join_worker *workers; /* [threads] */
    uint64_t *finished;   /* a bit for each bucket */
    pool memory;
} pass_run;

/* One wave's work on this rank. */
typedef struct {
    team_poll poll;
    atomic_bool halted;
    _Atomic uint64_t members;
    double share_before;
    failure failed;
} wave_work;

double share_done(const roster *members, const uint8_t *done)
{
    uint64_t sums[2] = {0};
    for (size_t i = 0; i < members->rows->shape.buckets; i++)
        sums[done[i] != 0] += members->counts[i][MEMBERS] + members->counts[i][QUERIES];
    return sums[0] ? (double)sums[1] / (double)(sums[0] + sums[1]) : 1;
}

static void polled_values(const pass_run *r, wave_work *w, uint64_t values[POLLED])
{
    if (r->job->options.stop && *r->job->options.stop) w->halted = true;
    values[WORKING] = 1;
    values[HALTED] = w->halted;
    values[MEMBERS_DONE] = w->members;
}

static void read_poll(const pass_run *r, wave_work *w)
{
    const uint64_t rows = query_home(r->wave.roster->rows)->count;
    const double share =
        w->share_before + (double)w->poll.sums[MEMBERS_DONE] / (double)max_size(r->wave.members, 1);
    if (w->poll.sums[HALTED]) w->halted = true;
    job_progress(r->job, (uint64_t)(fmin(share, 1) * (double)rows), rows);
}

static void take_tasks(pass_run *r, wave_work *w)
{
    const join_pass *pass = r->pass;
    join_worker *worker = &r->workers[omp_get_thread_num()];
    for (bucket_task task; !w->halted && wave_take(&r->wave, &task);) {
        const dibit_status status = pass->descends ? join_circles(worker, r->wave.roster, &task)
                                    : pass->trial  ? try_bucket(worker, &task, pass->trial)
                                                   : join_bucket(worker, &task);
        failure_note(&w->failed, task.number, status);
        if (status != DIBIT_OK) w->halted = true;
        w->members += task.count;
        if (omp_get_thread_num() != 0) continue;
        uint64_t values[POLLED];
        polled_values(r, w, values);
        poll_while_working(r->job->team, &w->poll, values);
        read_poll(r, w);
    }
}

/* A stop on any rank ends the wave early on all. */
static dibit_status join_wave(pass_run *r)
{
    const int threads = (int)r->job->options.threads;
    wave_work w = {.share_before = share_done(r->wave.roster, r->pass->done)};
#pragma omp parallel num_threads(threads) if (threads > 1)
    take_tasks(r, &w);
    for (bool waiting = true; waiting; read_poll(r, &w)) {
        uint64_t values[POLLED];
        polled_values(r, &w, values);
        waiting = poll_when_idle(r->job->team, &w.poll, values);
    }
    peak_resident_bytes();
    return failure_status(&w.failed);
}

static dibit_status run_wave(pass_run *r)
{
    const join_pass *pass = r->pass;
    const size_t buckets = r->wave.roster->rows->shape.buckets, words = divide_up(buckets, 64);
    dibit_status status = wave_fill(&r->wave);
    if (status != DIBIT_OK) return status;
    status = store_return_lists(r->wave.store, join_wave(r));
    if (status == DIBIT_OK && !pass->rules.top && !pass->trial) status = found_deliver(pass->found, status);
    if (status != DIBIT_OK) return status;
    memset(r->finished, 0, words * sizeof *r->finished);
    wave_finished(&r->wave, r->finished);
    team_sum_each(r->job->team, r->finished, words);
    for (size_t i = 0; i < buckets; i++) pass->done[i] |= has_bit(r->finished, i);
    return pass->pause ? pass->pause(pass->context) : job_check_stop(r->job);
}

dibit_status run_pass(roster *members, node_store *store, const join_pass *pass, pass_tally *tally)
{
    join_rows *rows = members->rows;
    const uint32_t threads = rows->job->options.threads;
    const holding holds = pass->trial         ? HOLDS_CODES
                          : pass->rules.exact ? HOLDS_ROWS | HOLDS_LISTS
                                              : usual_holding(&rows->shape);
    pass_run r = {.pass = pass, .job = rows->job};
    r.wave = (wave){members,
                    store,
                    pass->done,
                    pass->descends,
                    pass->pauses_often,
                    .task_rows = task_rows(&rows->shape, pass->trial ? usual_holding(&rows->shape) : holds)};
    r.workers = pool_take(&r.memory, threads, sizeof *r.workers);
    r.finished = pool_take(&r.memory, divide_up(rows->shape.buckets, 64), sizeof *r.finished);
    dibit_status status = agree(r.job->team, pool_status(&r.memory));
    if (status == DIBIT_OK) status = wave_open(&r.wave, holds);
    for (size_t i = 0; i < threads && r.workers; i++)
        r.workers[i] = (join_worker){
            .rules = &pass->rules, .store = &store->view, .emit = found_add, .context = pass->found};

    for (; status == DIBIT_OK && memchr(pass->done, 0, rows->shape.buckets); tally->waves++)
        status = run_wave(&r);

    tally->chunked_buckets += r.wave.chunked;
    for (size_t i = 0; i < threads && r.workers; i++) {
        tally->pairs += r.workers[i].pairs;
        worker_free(&r.workers[i]);
    }
    wave_close(&r.wave);
    pool_free(&r.memory);
    return status;
}
