#include "comm/team.h"

#include <stdio.h>
#include <string.h>

dibit_status team_open(MPI_Comm comm, team *t)
{
    int started = 0, ended = 0;
    *t = (team){.comm = MPI_COMM_NULL, .message_limit = 256 * MIB};
    MPI_Initialized(&started);
    MPI_Finalized(&ended);
    if (!started || ended) return fail_usage("MPI is not running: call MPI_Init_thread first");
    if (MPI_Comm_dup(comm, &t->comm) != MPI_SUCCESS) return fail("cannot duplicate the MPI communicator");
    MPI_Comm_rank(t->comm, &t->rank);
    MPI_Comm_size(t->comm, &t->size);
    return DIBIT_OK;
}

void team_close(team *t)
{
    if (t->size) MPI_Comm_free(&t->comm);
    t->size = 0;
}

static void reduce(team *t, void *values, size_t count, MPI_Datatype type, MPI_Op operation)
{
    const size_t item = type == MPI_FLOAT ? sizeof(float) : sizeof(uint64_t), most = t->message_limit / item;
    double start = MPI_Wtime();
    for (size_t i = 0; i < count; i += most)
        MPI_Allreduce(MPI_IN_PLACE, (char *)values + i * item, (int)min_size(count - i, most), type,
                      operation, t->comm);
    t->seconds_waiting += MPI_Wtime() - start;
}

void team_sum_each(team *t, uint64_t *values, size_t count)
{
    reduce(t, values, count, MPI_UINT64_T, MPI_SUM);
}

void team_sum_doubles(team *t, double *values, size_t count)
{
    reduce(t, values, count, MPI_DOUBLE, MPI_SUM);
}

void team_max_floats(team *t, float *values, size_t count)
{
    reduce(t, values, count, MPI_FLOAT, MPI_MAX);
}

void team_sum_below(team *t, uint64_t *values, size_t count)
{
    const size_t most = t->message_limit / sizeof *values;
    double start = MPI_Wtime();
    for (size_t i = 0; i < count; i += most)
        MPI_Exscan(MPI_IN_PLACE, values + i, (int)min_size(count - i, most), MPI_UINT64_T, MPI_SUM, t->comm);
    if (t->rank == 0 && count) memset(values, 0, count * sizeof *values);
    t->seconds_waiting += MPI_Wtime() - start;
}

uint64_t team_sum(team *t, uint64_t value)
{
    team_sum_each(t, &value, 1);
    return value;
}

uint64_t team_max(team *t, uint64_t value)
{
    /* Open MPI 4.1 compares large unsigned values as signed, so shift them into the signed range. */
    const uint64_t top_bit = (uint64_t)1 << 63;
    value ^= top_bit;
    reduce(t, &value, 1, MPI_INT64_T, MPI_MAX);
    return value ^ top_bit;
}

uint64_t team_min(team *t, uint64_t value)
{
    return ~team_max(t, ~value);
}

void team_broadcast(team *t, void *bytes, size_t count, int root)
{
    double start = MPI_Wtime();
    for (size_t i = 0; i < count; i += t->message_limit)
        MPI_Bcast((char *)bytes + i, (int)min_size(count - i, t->message_limit), MPI_BYTE, root, t->comm);
    if (t->rank == root) t->bytes_sent += count * (size_t)(t->size - 1);
    t->seconds_waiting += MPI_Wtime() - start;
}

dibit_status team_first_failure(team *t, dibit_status status)
{
    uint64_t first = team_min(t, status == DIBIT_OK ? UINT64_MAX : (uint64_t)t->rank);
    if (first == UINT64_MAX) return DIBIT_OK;
    struct {
        dibit_status status;
        char message[MESSAGE_BYTES];
    } failure = {.status = status};
    snprintf(failure.message, sizeof failure.message, "%s", dibit_error_message());
    team_broadcast(t, &failure, sizeof failure, (int)first);
    set_message("%s", failure.message);
    return failure.status;
}

dibit_status team_broadcast_buffer(team *t, buffer *b, int root)
{
    uint64_t size = b->size;
    team_broadcast(t, &size, sizeof size, root);
    buffer_resize(b, size);
    dibit_status status = agree(t, buffer_status(b));
    if (status == DIBIT_OK) team_broadcast(t, b->data, size, root);
    return status;
}

dibit_status team_broadcast_rows(team *t, row_block *rows, int root)
{
    team_broadcast(t, &rows->count, sizeof rows->count, root);
    dibit_status status = team_broadcast_buffer(t, &rows->data, root);
    return status == DIBIT_OK ? team_broadcast_buffer(t, &rows->ends, root) : status;
}

dibit_status team_concatenate(team *t, const void *mine, size_t count, buffer *all)
{
    pool memory = {0};
    uint64_t *sizes = pool_take(&memory, (size_t)t->size, sizeof *sizes);
    buffer_resize(all, team_sum(t, count));
    dibit_status status = agree(t, memory.failed ? out_of_memory() : buffer_status(all));
    if (status == DIBIT_OK) {
        sizes[t->rank] = count;
        team_sum_each(t, sizes, (size_t)t->size);
        uint8_t *part = all->data;
        for (int rank = 0; rank < t->size; part += sizes[rank++]) {
            if (rank == t->rank && count) memcpy(part, mine, count);
            team_broadcast(t, part, sizes[rank], rank);
        }
    }
    pool_free(&memory);
    return status;
}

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
    for (int rank = 0; rank < t->size; rank++) m->sizes[rank] = m->out[rank].size;
    MPI_Alltoall(m->sizes, 1, MPI_UINT64_T, m->sizes + t->size, 1, MPI_UINT64_T, t->comm);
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
