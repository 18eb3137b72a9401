#include "join/progress.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/files.h"
#include "checkpoint.pb-c.h"
#include "store/frame.h"

static const frame_kind progress_kind = {.magic = {'D', 'I', 'B', 'I', 'T', 'J', 'O', 'N'},
                                         .version = 2,
                                         .noun = "checkpoint",
                                         .descriptor = &dibit__join_progress__descriptor};

enum { RUN_BYTES = 384 << 10, LIST_HEAD = 2, IS_CROWDED = 1, IS_NEAR_CROWD = 2 };

typedef enum { PAIRS, LISTS, FILE_KINDS } file_kind;

static const char *const kind_names[FILE_KINDS] = {"pairs", "lists"};

/* Each rank has files of its own, so no two write near each other. */
typedef struct {
    size_t record_bytes;
    char path[PATH_BYTES];
    int fd;
    uint64_t size, checksum;
    buffer pending;
} record_file;

static record_file file_of(const join_rows *rows, file_kind kind)
{
    return (record_file){.record_bytes = kind == PAIRS ? sizeof(found_pair)
                                                       : (LIST_HEAD + rows->shape.depth) * sizeof(uint64_t)};
}

/* Two names take turns, so the files that the checkpoint speaks of are never those being written. */
static dibit_status name_file(const char *folder, file_kind kind, uint64_t generation, uint64_t number,
                              char path[PATH_BYTES])
{
    return make_path(path, "%s/%s-%d-%llu", folder, kind_names[kind], (int)(generation % 2),
                     (unsigned long long)number);
}

static uint64_t fingerprint(const join_rows *rows)
{
    return XXH3_64bits_withSeed(rows->buckets.centres.data, rows->buckets.centres.size,
                                1 + rows->shape.depth);
}

static void add_to_checksum(record_file *f)
{
    for (size_t at = 0; at < f->pending.size; at += f->record_bytes)
        f->checksum += XXH3_64bits(f->pending.data + at, f->record_bytes);
}

static dibit_status flush_records(record_file *f)
{
    if (f->pending.failed) return out_of_memory();
    const dibit_status status = file_write(f->fd, f->path, f->size, f->pending.data, f->pending.size);
    add_to_checksum(f);
    f->size += f->pending.size;
    f->pending.size = 0;
    return status;
}

static dibit_status write_pairs(void *context, const void *records, size_t count)
{
    record_file *f = context;
    buffer_append(&f->pending, records, count * sizeof(found_pair));
    return f->pending.size >= RUN_BYTES ? flush_records(f) : DIBIT_OK;
}

static dibit_status write_lists(const found_store *found, home_block block, record_file *f)
{
    const join_rows *rows = found->rows;
    const tile_entry *lists;
    dibit_status status = array_read_run(&rows->lists, block, &found->home->spaces->lists, &lists);
    for (size_t i = 0; i < block.count && status == DIBIT_OK; i++) {
        const uint64_t head[LIST_HEAD] = {block.first + i,
                                          has_bit(rows->crowded, block.place + i) * IS_CROWDED +
                                              has_bit(rows->near_crowd, block.place + i) * IS_NEAR_CROWD};
        buffer_append(&f->pending, head, sizeof head);
        buffer_append(&f->pending, lists + i * rows->shape.depth, rows->lists.item_bytes);
        if (f->pending.size >= RUN_BYTES) status = flush_records(f);
    }
    return status;
}

static dibit_status save_records(found_store *found, file_kind kind, record_file *f)
{
    f->fd = open(f->path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (f->fd < 0) return fail_on_file(f->path, "create");
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < (kind == PAIRS ? found->arrived.count : found->home->steps) && status == DIBIT_OK;
         i++)
        status = kind == PAIRS ? found_read_bin(found, i, write_pairs, f)
                               : write_lists(found, home_block_at(found->home, i), f);
    if (status == DIBIT_OK) status = flush_records(f);
    buffer_free(&f->pending);
    if (status == DIBIT_OK) return file_finish(f->fd, f->path);
    close(f->fd);
    unlink(f->path);
    return status;
}

static dibit_status write_progress(const char *folder, const join_rows *rows, const join_progress *p,
                                   const uint64_t checksums[FILE_KINDS])
{
    Dibit__JoinProgress message = DIBIT__JOIN_PROGRESS__INIT;
    message.fingerprint = fingerprint(rows);
    message.pass = p->plan.pass;
    message.hops = p->plan.iterations;
    message.descending = p->plan.kind == DESCENT_PASS;
    message.in_crowds = p->plan.kind == CROWD_PASS;
    message.widenings = p->plan.widenings;
    message.bucket_effort = p->plan.bucket_effort;
    message.leaf_effort = p->plan.leaf_effort;
    message.depth = (uint32_t)rows->shape.depth;
    message.recall = p->plan.recall;
    message.done = (ProtobufCBinaryData){rows->shape.buckets, p->done};
    message.generation = p->generation + 1;
    message.files = rows->shape.ranks;
    message.checksum = checksums[PAIRS];
    message.list_checksum = checksums[LISTS];
    char path[PATH_BYTES];
    dibit_status status = make_path(path, "%s/join", folder);
    if (status == DIBIT_OK) status = sync_parent(path);
    return status == DIBIT_OK ? frame_write(&progress_kind, path, &message.base) : status;
}

dibit_status progress_save(const char *folder, found_store *found, join_progress *p)
{
    const join_rows *rows = found->rows;
    team *t = rows->job->team;
    uint64_t checksums[FILE_KINDS] = {0};
    dibit_status status = DIBIT_OK;
    for (file_kind kind = 0; kind < (rows->shape.top ? FILE_KINDS : LISTS) && status == DIBIT_OK; kind++) {
        record_file f = file_of(rows, kind);
        status = name_file(folder, kind, p->generation + 1, (uint64_t)t->rank, f.path);
        if (status == DIBIT_OK) status = save_records(found, kind, &f);
        checksums[kind] = f.checksum;
    }
    status = agree(t, status);
    team_sum_each(t, checksums, FILE_KINDS);
    if (status == DIBIT_OK)
        status = agree(t, t->rank == 0 ? write_progress(folder, rows, p, checksums) : DIBIT_OK);
    char path[PATH_BYTES];
    for (file_kind kind = 0; kind < FILE_KINDS && status == DIBIT_OK; kind++)
        if (name_file(folder, kind, p->generation, (uint64_t)t->rank, path) == DIBIT_OK) unlink(path);
    p->generation += status == DIBIT_OK;
    return status;
}

typedef struct {
    join_plan plan;
    uint64_t generation, files, checksums[FILE_KINDS];
    bool fits; /* this run's buckets and lists */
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
    const pass_kind kind = m->in_crowds ? CROWD_PASS : m->descending ? DESCENT_PASS : BUCKET_PASS;
    *saved =
        (saved_progress){{m->pass, m->hops, m->widenings, kind, m->bucket_effort, m->leaf_effort, m->recall},
                         m->generation,
                         m->files,
                         {m->checksum, m->list_checksum},
                         m->fingerprint == fingerprint(rows) && m->done.len == rows->shape.buckets};
    if (saved->fits) memcpy(done, m->done.data, m->done.len);
    protobuf_c_message_free_unpacked(parsed, NULL);
    return DIBIT_OK;
}

static dibit_status read_records(record_file *f, spool *out)
{
    struct stat about;
    f->fd = open(f->path, O_RDONLY | O_CLOEXEC);
    if (f->fd < 0) return fail_on_file(f->path, "open");
    dibit_status status = fstat(f->fd, &about) == 0 ? DIBIT_OK : fail_on_file(f->path, "read");
    const uint64_t size =
                       status == DIBIT_OK ? (uint64_t)about.st_size / f->record_bytes * f->record_bytes : 0,
                   run = round_up(RUN_BYTES, f->record_bytes);
    for (uint64_t first = 0; first < size && status == DIBIT_OK; first += run) {
        void *records = buffer_resize(&f->pending, min_size(run, size - first));
        status = records ? file_read(f->fd, f->path, first, records, f->pending.size) : out_of_memory();
        if (status == DIBIT_OK) add_to_checksum(f);
        if (status == DIBIT_OK) status = spool_append(out, records, f->pending.size);
    }
    close(f->fd);
    return status;
}

/* Leaves this rank's share of the files' records among those that `found` is to send. */
static dibit_status read_files(const char *folder, const saved_progress *saved, file_kind kind,
                               found_store *found)
{
    team *t = found->rows->job->team;
    record_file f = file_of(found->rows, kind);
    dibit_status status = DIBIT_OK;
    for (uint64_t file = (uint64_t)t->rank; file < saved->files && status == DIBIT_OK;
         file += (uint64_t)t->size) {
        status = name_file(folder, kind, saved->generation, file, f.path);
        if (status == DIBIT_OK) status = read_records(&f, &found->outgoing);
    }
    buffer_free(&f.pending);
    status = agree(t, status);
    return status == DIBIT_OK && team_sum(t, f.checksum) != saved->checksums[kind]
               ? fail("%s/%s-%d-*: the checksum does not match", folder, kind_names[kind],
                      (int)(saved->generation % 2))
               : status;
}

static dibit_status restore_lists(void *context, const void *records, size_t count)
{
    join_rows *rows = context;
    const home *h = query_home(rows);
    const size_t words = LIST_HEAD + rows->shape.depth;
    dibit_status status = DIBIT_OK;
    for (const uint64_t *record = records; count && status == DIBIT_OK;) {
        home_block run = home_row(h, *record);
        while (run.count < count && (run.first + run.count) % h->block &&
               record[run.count * words] == run.first + run.count)
            run.count++;
        tile_entry *lists;
        status = array_claim_run(&rows->lists, run, &h->spaces->lists, &lists);
        for (size_t i = 0; i < run.count && status == DIBIT_OK; i++, record += words, count--) {
            if (record[1] & IS_CROWDED) set_bit(rows->crowded, run.place + i);
            if (record[1] & IS_NEAR_CROWD) set_bit(rows->near_crowd, run.place + i);
            memcpy(lists + i * rows->shape.depth, record + LIST_HEAD, rows->lists.item_bytes);
        }
        if (status == DIBIT_OK) status = array_write_run(&rows->lists, run, lists);
    }
    return status;
}

static dibit_status advise(dibit_status status)
{
    return status == DIBIT_OK ? status
                              : fail("%s; remove the checkpoint to start again", dibit_error_message());
}

dibit_status progress_load(const char *folder, found_store *found, join_progress *p)
{
    join_rows *rows = found->rows;
    team *t = rows->job->team;
    saved_progress saved = {0};
    dibit_status status =
        advise(agree(t, t->rank == 0 ? read_progress(folder, rows, &saved, p->done) : DIBIT_OK));
    team_broadcast(t, &saved, sizeof saved, 0);
    team_broadcast(t, p->done, rows->shape.buckets, 0);
    if (status != DIBIT_OK || !saved.generation) return status;
    p->generation = saved.generation;
    p->is_resumed = saved.fits;
    if (saved.fits) p->plan = saved.plan;
    status = found_deliver(found, advise(read_files(folder, &saved, PAIRS, found)));
    if (status != DIBIT_OK || !saved.fits || !rows->shape.top) return status;
    return send_home(found->home, &found->outgoing, file_of(rows, LISTS).record_bytes, restore_lists, rows,
                     advise(read_files(folder, &saved, LISTS, found)));
}
