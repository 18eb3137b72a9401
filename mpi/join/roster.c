#include "join/roster.h"

dibit_status roster_open(roster *r, join_rows *rows, size_t words)
{
    const size_t buckets = rows->shape.buckets;
    roster_close(r);
    *r = (roster){.rows = rows, .words = words};
    r->space = (spool_space){.folder = rows->job->options.scratch, .memory_left = rows->budget.part};
    r->counts = pool_take(&r->memory, buckets, sizeof *r->counts);
    /* A rank has only its share of the bins in use. Small pieces are copied while they are in the cache. */
    const uint64_t buffers = min_size(rows->budget.part * rows->shape.ranks, buckets * words * 2 * KIB);
    const dibit_status status =
        r->counts ? bins_open(&r->members, buckets * SIDES, buffers, &r->space) : out_of_memory();
    return agree(rows->job->team, status) == DIBIT_OK ? exchange_open(rows->job->team, &r->exchange)
                                                      : DIBIT_FAILED;
}

uint64_t *roster_add(roster *r, size_t bucket, join_side side)
{
    uint64_t *record =
        buffer_extend(&r->exchange.out[r->rows->owners[bucket]], (1 + r->words) * sizeof *record);
    if (!record) return NULL;
    *record = bucket * SIDES + side;
    return record + 1;
}

static dibit_status list_members(void *context, const void *records, size_t count)
{
    roster *r = context;
    dibit_status status = DIBIT_OK;
    for (const uint64_t *record = records; count-- && status == DIBIT_OK; record += 1 + r->words) {
        r->counts[*record / SIDES][*record % SIDES]++;
        status = bins_add(&r->members, *record, record + 1, r->words * sizeof *record);
    }
    return status;
}

bool roster_send(roster *r, dibit_status *status)
{
    const uint64_t block = r->rows->budget.block;
    const record_stream stream = {(1 + r->words) * sizeof(uint64_t), block, 3 * block, list_members, r};
    *status = job_own_stop(r->rows->job, *status);
    return exchange_stream(&r->exchange, &stream, status);
}

dibit_status roster_finish(roster *r, dibit_status status)
{
    team *t = r->rows->job->team;
    exchange_close(&r->exchange);
    r->rows->most_scratch = max_size(r->rows->most_scratch, r->space.spilled);
    status = agree(t, status);
    if (status == DIBIT_OK) team_sum_each(t, r->counts[0], r->rows->shape.buckets * SIDES);
    return status;
}

dibit_status roster_read(roster *r, size_t bucket, join_side side, uint64_t first, uint64_t count,
                         buffer *out)
{
    const size_t bytes = r->words * sizeof(uint64_t), each = max_size(r->members.piece_bytes / bytes, 1);
    for (size_t taken; count; first += taken, count -= taken) {
        r->piece.size = 0;
        taken = min_size(count, each - first % each);
        const dibit_status status = bins_read(&r->members, bucket * SIDES + side, first / each, &r->piece);
        if (status != DIBIT_OK) return status;
        buffer_append(out, r->piece.data + first % each * bytes, taken * bytes);
    }
    return buffer_status(out);
}

void roster_close(roster *r)
{
    bins_close(&r->members);
    exchange_close(&r->exchange);
    buffer_free(&r->piece);
    pool_free(&r->memory);
    r->counts = NULL;
}
