#include "join/progress.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/files.h"
#include "checkpoint.pb-c.h"
#include "store/frame.h"

static const frame_kind progress_kind = {.magic = {'D', 'I', 'B', 'I', 'T', 'J', 'O', 'N'},
                                         .version = 1,
                                         .noun = "checkpoint",
                                         .descriptor = &dibit__join_progress__descriptor};

enum { RUN_PAIRS = 1 << 14 };

/* Each rank has a file of its own, so no two write near each other. */
typedef struct {
    char path[PATH_BYTES];
    int fd;
    uint64_t size, checksum;
    buffer pending;
} pair_file;

/* Two names take turns, so the files that the checkpoint speaks of are never those being written. */
static dibit_status name_pairs(const char *folder, uint64_t generation, uint64_t number,
                               char path[PATH_BYTES])
{
    return make_path(path, "%s/pairs-%d-%llu", folder, (int)(generation % 2), (unsigned long long)number);
}

static uint64_t fingerprint(const join_rows *rows)
{
    return XXH3_64bits(rows->buckets.centres.data, rows->buckets.centres.size);
}

static uint64_t sum_of_hashes(const found_pair *pairs, size_t count)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++) sum += XXH3_64bits(&pairs[i], sizeof *pairs);
    return sum;
}

static dibit_status flush_pairs(pair_file *f)
{
    dibit_status status = buffer_status(&f->pending);
    if (status == DIBIT_OK) status = file_write(f->fd, f->path, f->size, f->pending.data, f->pending.size);
    f->checksum += sum_of_hashes((const found_pair *)f->pending.data, f->pending.size / sizeof(found_pair));
    f->size += f->pending.size;
    f->pending.size = 0;
    return status;
}

static dibit_status write_pairs(void *context, const void *records, size_t count)
{
    pair_file *f = context;
    buffer_append(&f->pending, records, count * sizeof(found_pair));
    return f->pending.size >= RUN_PAIRS * sizeof(found_pair) ? flush_pairs(f) : DIBIT_OK;
}

static dibit_status write_found(found_store *found, pair_file *f)
{
    const home *h = found->home;
    dibit_status status = DIBIT_OK;
    for (size_t bin = 0; !found->top && bin < found->arrived.count && status == DIBIT_OK; bin++)
        status = found_read_bin(found, bin, write_pairs, f);
    for (size_t step = 0; found->top && step < h->steps && status == DIBIT_OK; step++) {
        const home_block block = home_block_at(h, step);
        const candidate *lists;
        status = found_lists(found, block.place, block.count, &lists);
        for (size_t i = 0; i < block.count * found->top && status == DIBIT_OK; i++)
            if (lists[i].packed)
                status = write_pairs(f, &(found_pair){block.first + i / found->top, lists[i]}, 1);
    }
    return status == DIBIT_OK ? flush_pairs(f) : status;
}

static dibit_status save_pairs(found_store *found, pair_file *f)
{
    f->fd = open(f->path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (f->fd < 0) return fail_on_file(f->path, "create");
    dibit_status status = write_found(found, f);
    buffer_free(&f->pending);
    if (status == DIBIT_OK) return file_finish(f->fd, f->path);
    close(f->fd);
    unlink(f->path);
    return status;
}

static dibit_status write_progress(const char *folder, const join_rows *rows, const join_progress *p,
                                   uint64_t checksum)
{
    Dibit__JoinProgress message = DIBIT__JOIN_PROGRESS__INIT;
    message.fingerprint = fingerprint(rows);
    message.pass = p->plan.pass;
    message.hops = p->plan.iterations;
    message.descending = p->plan.descending;
    message.bucket_effort = p->plan.bucket_effort;
    message.leaf_effort = p->plan.leaf_effort;
    message.tail_weight = p->plan.tail_weight;
    message.depth = p->plan.depth;
    message.recall = p->plan.recall;
    message.done = (ProtobufCBinaryData){rows->shape.buckets, p->done};
    message.generation = p->generation + 1;
    message.files = rows->shape.ranks;
    message.checksum = checksum;
    char path[PATH_BYTES];
    dibit_status status = make_path(path, "%s/join", folder);
    if (status == DIBIT_OK) status = sync_parent(path);
    return status == DIBIT_OK ? frame_write(&progress_kind, path, &message.base) : status;
}

dibit_status progress_save(const char *folder, const join_rows *rows, found_store *found, join_progress *p)
{
    team *t = rows->job->team;
    pair_file f = {0};
    dibit_status status = name_pairs(folder, p->generation + 1, (uint64_t)t->rank, f.path);
    status = agree(t, status == DIBIT_OK ? save_pairs(found, &f) : status);
    const uint64_t checksum = team_sum(t, f.checksum);
    if (status == DIBIT_OK)
        status = agree(t, t->rank == 0 ? write_progress(folder, rows, p, checksum) : DIBIT_OK);
    if (status == DIBIT_OK && name_pairs(folder, p->generation++, (uint64_t)t->rank, f.path) == DIBIT_OK)
        unlink(f.path);
    return status;
}

typedef struct {
    join_plan plan;
    uint64_t generation, files, checksum;
} saved_progress;

static dibit_status read_progress(const char *folder, const join_rows *rows, saved_progress *saved,
                                  uint8_t *done)
{
    char path[PATH_BYTES];
    ProtobufCMessage *parsed;
    dibit_status status = make_path(path, "%s/join", folder);
    if (status != DIBIT_OK || access(path, F_OK) != 0) return status;
    status = frame_read(&progress_kind, path, &parsed, &(uint64_t){0});
    if (status != DIBIT_OK) return status;
    const Dibit__JoinProgress *m = (const Dibit__JoinProgress *)parsed;
    *saved = (saved_progress){{m->pass, m->hops, m->descending, m->bucket_effort, m->leaf_effort,
                               m->tail_weight, m->depth, m->recall},
                              m->generation,
                              m->files,
                              m->checksum};
    if (m->fingerprint == fingerprint(rows) && m->done.len == rows->shape.buckets)
        memcpy(done, m->done.data, m->done.len);
    protobuf_c_message_free_unpacked(parsed, NULL);
    return DIBIT_OK;
}

static dibit_status read_pairs(pair_file *f, found_store *found)
{
    struct stat about;
    f->fd = open(f->path, O_RDONLY | O_CLOEXEC);
    if (f->fd < 0) return fail_on_file(f->path, "open");
    dibit_status status = fstat(f->fd, &about) == 0 ? DIBIT_OK : fail_on_file(f->path, "read");
    const uint64_t all = status == DIBIT_OK ? (uint64_t)about.st_size / sizeof(found_pair) : 0;
    for (uint64_t first = 0; first < all && status == DIBIT_OK; first += RUN_PAIRS) {
        const size_t count = min_size(RUN_PAIRS, all - first);
        found_pair *pairs = buffer_resize(&f->pending, count * sizeof *pairs);
        status = pairs ? file_read(f->fd, f->path, first * sizeof *pairs, pairs, f->pending.size)
                       : out_of_memory();
        if (status == DIBIT_OK) f->checksum += sum_of_hashes(pairs, count);
        if (status == DIBIT_OK) status = found_add(found, pairs, count);
    }
    close(f->fd);
    return status;
}

dibit_status progress_load(const char *folder, const join_rows *rows, found_store *found, join_progress *p)
{
    team *t = rows->job->team;
    saved_progress saved = {0};
    pair_file f = {0};
    dibit_status status = agree(t, t->rank == 0 ? read_progress(folder, rows, &saved, p->done) : DIBIT_OK);
    team_broadcast(t, &saved, sizeof saved, 0);
    team_broadcast(t, p->done, rows->shape.buckets, 0);
    for (uint64_t file = (uint64_t)t->rank; file < saved.files && status == DIBIT_OK;
         file += (uint64_t)t->size) {
        status = name_pairs(folder, saved.generation, file, f.path);
        if (status == DIBIT_OK) status = read_pairs(&f, found);
    }
    buffer_free(&f.pending);
    status = agree(t, status);
    if (status == DIBIT_OK && team_sum(t, f.checksum) != saved.checksum)
        status = fail("%s/pairs-%d-*: the checksum does not match", folder, (int)(saved.generation % 2));
    if (status != DIBIT_OK) return fail("%s; remove the checkpoint to start again", dibit_error_message());
    p->generation = saved.generation;
    if (p->generation) p->plan = saved.plan;
    return p->generation ? found_deliver(found, DIBIT_OK) : DIBIT_OK;
}
