#include "comm/exchange.h"

#include "base/invariant.h"

dibit_status exchange_open(team *t, exchange *m)
{
    *m = (exchange){.team = t};
    m->out = pool_take(&m->memory, (size_t)t->size, sizeof *m->out);
    m->in = pool_take(&m->memory, (size_t)t->size, sizeof *m->in);
    m->sizes = pool_take(&m->memory, 2 * (size_t)t->size, sizeof *m->sizes);
    return agree(t, pool_status(&m->memory));
}

uint64_t exchange_announce(exchange *m)
{
    team *t = m->team;
    double start = MPI_Wtime();
    DIBIT_ASSERT(!m->requests.size); /* the last exchange has finished */
    for (int rank = 0; rank < t->size; rank++) m->sizes[rank] = m->out[rank].size;
    MPI_Alltoall(m->sizes, 1, MPI_UINT64_T, m->sizes + t->size, 1, MPI_UINT64_T, t->comm);
    t->collectives++;
    t->seconds_waiting += MPI_Wtime() - start;
    uint64_t total = 0;
    for (int rank = 0; rank < t->size; rank++) total += m->sizes[t->size + rank];
    return total;
}

static dibit_status make_room(exchange *m)
{
    team *t = m->team;
    size_t messages = 0;
    bool failed = false;
    for (int rank = 0; rank < t->size; rank++) {
        failed |= m->out[rank].failed;
        DIBIT_ASSERT(m->sizes[rank] == m->out[rank].size); /* as announced */
        if (rank == t->rank) continue;
        failed |= !buffer_resize(&m->in[rank], m->sizes[t->size + rank]);
        messages +=
            divide_up(m->in[rank].size, t->message_limit) + divide_up(m->out[rank].size, t->message_limit);
    }
    failed |= !buffer_resize(&m->requests, messages * sizeof(MPI_Request));
    return failed ? out_of_memory() : DIBIT_OK;
}

dibit_status exchange_start(exchange *m, dibit_status status)
{
    team *t = m->team;
    status = agree(t, status == DIBIT_OK ? make_room(m) : status);
    if (status != DIBIT_OK) {
        exchange_discard(m);
        return status;
    }
    MPI_Request *request = (MPI_Request *)m->requests.data;
    for (int step = 1; step < t->size; step++) {
        int from = (t->rank + t->size - step) % t->size, to = (t->rank + step) % t->size;
        const buffer *in = &m->in[from], *out = &m->out[to];
        for (size_t i = 0; i < in->size; i += t->message_limit)
            MPI_Irecv(in->data + i, (int)min_size(in->size - i, t->message_limit), MPI_BYTE, from, 0, t->comm,
                      request++);
        for (size_t i = 0; i < out->size; i += t->message_limit)
            MPI_Isend(out->data + i, (int)min_size(out->size - i, t->message_limit), MPI_BYTE, to, 0, t->comm,
                      request++);
        t->bytes_sent += out->size;
    }
    DIBIT_ASSERT((uint8_t *)request == m->requests.data + m->requests.size);
    buffer own = m->out[t->rank];
    m->out[t->rank] = m->in[t->rank];
    m->in[t->rank] = own;
    return DIBIT_OK;
}

void exchange_advance(exchange *m)
{
    int done;
    if (m->requests.size)
        MPI_Testall((int)(m->requests.size / sizeof(MPI_Request)), (MPI_Request *)m->requests.data, &done,
                    MPI_STATUSES_IGNORE);
}

void exchange_finish(exchange *m)
{
    double start = MPI_Wtime();
    MPI_Waitall((int)(m->requests.size / sizeof(MPI_Request)), (MPI_Request *)m->requests.data,
                MPI_STATUSES_IGNORE);
    m->requests.size = 0;
    for (int rank = 0; rank < m->team->size; rank++) m->out[rank].size = 0;
    m->team->seconds_waiting += MPI_Wtime() - start;
}

dibit_status exchange_run(exchange *m, dibit_status status)
{
    exchange_announce(m);
    status = exchange_start(m, status);
    if (status == DIBIT_OK) exchange_finish(m);
    return status;
}

dibit_status exchange_ask(exchange *m, dibit_status status, request_server *serve, void *context)
{
    status = exchange_run(m, status);
    return status == DIBIT_OK ? exchange_run(m, serve(context, m)) : status;
}

void exchange_discard(exchange *m)
{
    for (int rank = 0; m->out && m->in && rank < m->team->size; rank++) {
        buffer_free(&m->out[rank]);
        buffer_free(&m->in[rank]);
    }
    buffer_free(&m->requests);
}

void exchange_close(exchange *m)
{
    exchange_discard(m);
    pool_free(&m->memory);
    *m = (exchange){0};
}

/* What a rank that has failed announces in place of a size. */
#define FAILED_SIZE UINT64_MAX

/* Makes room, and tells each rank what it will get. False if any rank has failed. */
static bool announce_stream(exchange *m, size_t record_bytes, size_t piece, dibit_status *status)
{
    team *t = m->team;
    size_t messages = (size_t)t->size;
    bool failed = !buffer_resize(&m->in[t->rank], t->size > 1 ? piece : 0);
    for (int rank = 0; rank < t->size; rank++) {
        failed |= m->out[rank].failed;
        DIBIT_ASSERT(failed || *status != DIBIT_OK || m->out[rank].size % record_bytes == 0);
        messages += divide_up(m->out[rank].size, piece);
    }
    failed |= !buffer_resize(&m->requests, messages * sizeof(MPI_Request));
    if (failed && *status == DIBIT_OK) *status = out_of_memory();
    const double start = MPI_Wtime();
    for (int rank = 0; rank < t->size; rank++)
        m->sizes[rank] = *status == DIBIT_OK ? m->out[rank].size : FAILED_SIZE;
    MPI_Alltoall(m->sizes, 1, MPI_UINT64_T, m->sizes + t->size, 1, MPI_UINT64_T, t->comm);
    t->collectives++;
    t->seconds_waiting += MPI_Wtime() - start;
    for (int rank = 0; rank < t->size; rank++)
        if (m->sizes[t->size + rank] == FAILED_SIZE) return false;
    return true;
}

static void wait_for(team *t, MPI_Request *requests, size_t count)
{
    const double start = MPI_Wtime();
    MPI_Waitall((int)count, requests, MPI_STATUSES_IGNORE);
    t->seconds_waiting += MPI_Wtime() - start;
}

/* Messages that wait for a later window stay with their senders. After a failure they are only drained. */
static dibit_status receive_stream(exchange *m, const record_stream *stream, size_t piece,
                                   MPI_Request *requests)
{
    team *t = m->team;
    uint64_t *left = m->sizes + t->size;
    uint8_t *window = m->in[t->rank].data;
    dibit_status status = DIBIT_OK;
    for (int from = 0; from < t->size;) {
        const int first = from;
        size_t used = 0, posted = 0, before_own = 0;
        for (; from < t->size; from++) {
            const size_t size = min_size(left[from], piece);
            if (from == t->rank) before_own = used;
            if (from == t->rank || !size) continue;
            if (used + size > piece) break;
            MPI_Irecv(window + used, (int)size, MPI_BYTE, from, 0, t->comm, &requests[posted++]);
            used += size;
            if ((left[from] -= size)) break;
        }
        wait_for(t, requests, posted);
        const buffer *own = first <= t->rank && t->rank < from ? &m->out[t->rank] : &(buffer){.data = window};
        const uint8_t *starts[] = {window, own->data, window + before_own};
        const size_t sizes[] = {before_own, own->size, used - before_own};
        for (size_t part = 0; part < 3 && status == DIBIT_OK; part++)
            if (sizes[part])
                status = stream->read(stream->context, starts[part], sizes[part] / stream->record_bytes);
    }
    return status;
}

bool exchange_stream(exchange *m, const record_stream *stream, dibit_status *status)
{
    team *t = m->team;
    const size_t piece =
        max_size(min_size(stream->window_bytes, t->message_limit) / stream->record_bytes, 1) *
        stream->record_bytes;
    if (!announce_stream(m, stream->record_bytes, piece, status)) {
        exchange_discard(m);
        *status = agree(t, *status);
        return false;
    }
    MPI_Request *sends = (MPI_Request *)m->requests.data + t->size;
    size_t posted = 0, held = 0;
    for (int step = 1; step < t->size; step++) {
        const int to = (t->rank + step) % t->size;
        const buffer *out = &m->out[to];
        for (size_t i = 0; i < out->size; i += piece)
            MPI_Isend(out->data + i, (int)min_size(out->size - i, piece), MPI_BYTE, to, 0, t->comm,
                      &sends[posted++]);
        t->bytes_sent += out->size;
    }
    *status = receive_stream(m, stream, piece, (MPI_Request *)m->requests.data);
    wait_for(t, sends, posted);
    for (int rank = 0; rank < t->size; rank++) {
        held += m->out[rank].capacity;
        m->out[rank].size = 0;
    }
    for (int rank = 0; rank < t->size && held > stream->kept_bytes; rank++) buffer_free(&m->out[rank]);
    m->requests.size = 0;
    return true;
}
