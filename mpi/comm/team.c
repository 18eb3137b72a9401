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
    int level, is_main;
    MPI_Query_thread(&level);
    MPI_Is_thread_main(&is_main);
    if (level < MPI_THREAD_SERIALIZED && !is_main)
        return fail_usage("MPI's thread level lets only its main thread call dibit: ask MPI_Init_thread for "
                          "MPI_THREAD_SERIALIZED or more");
    if (MPI_Comm_dup(comm, &t->comm) != MPI_SUCCESS) return fail("cannot duplicate the MPI communicator");
    /* A duplicate inherits the caller's handler, which may return errors. After one, the ranks cannot agree.
     */
    MPI_Comm_set_errhandler(t->comm, MPI_ERRORS_ARE_FATAL);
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
    for (size_t i = 0; i < count; i += most, t->collectives++)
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

void team_min_each(team *t, uint64_t *values, size_t count)
{
    reduce(t, values, count, MPI_UINT64_T, MPI_MIN);
}

void team_sum_floats(team *t, float *values, size_t count)
{
    reduce(t, values, count, MPI_FLOAT, MPI_SUM);
}

void team_max_floats(team *t, float *values, size_t count)
{
    reduce(t, values, count, MPI_FLOAT, MPI_MAX);
}

void team_min_floats(team *t, float *values, size_t count)
{
    reduce(t, values, count, MPI_FLOAT, MPI_MIN);
}

void team_sum_below(team *t, uint64_t *values, size_t count)
{
    const size_t most = t->message_limit / sizeof *values;
    double start = MPI_Wtime();
    for (size_t i = 0; i < count; i += most, t->collectives++)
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
    for (size_t i = 0; i < count; i += t->message_limit, t->collectives++)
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

/* MPI's counts and offsets are ints, so the whole is gathered a message's worth at a time. */
static void gather_from(team *t, const uint64_t *sizes, uint64_t first, int *counts, int *offsets,
                        buffer *all)
{
    const uint64_t end = min_size(first + t->message_limit, all->size);
    uint64_t start = 0;
    for (int rank = 0; rank < t->size; start += sizes[rank++]) {
        offsets[rank] = (int)(clamp_size(start, first, end) - first);
        counts[rank] = (int)(clamp_size(start + sizes[rank], first, end) - first) - offsets[rank];
    }
    MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_BYTE, all->data + first, counts, offsets, MPI_BYTE, t->comm);
    t->collectives++;
}

dibit_status team_concatenate(team *t, const void *mine, size_t count, buffer *all)
{
    pool memory = {0};
    uint64_t *sizes = pool_take(&memory, (size_t)t->size, sizeof *sizes), own = count, below = 0;
    int *counts = pool_take(&memory, 2 * (size_t)t->size, sizeof *counts);
    buffer_resize(all, team_sum(t, count));
    dibit_status status = agree(t, memory.failed ? out_of_memory() : buffer_status(all));
    if (status == DIBIT_OK) {
        const double start = MPI_Wtime();
        MPI_Allgather(&own, 1, MPI_UINT64_T, sizes, 1, MPI_UINT64_T, t->comm);
        t->collectives++;
        for (int rank = 0; rank < t->rank; rank++) below += sizes[rank];
        if (count) memcpy(all->data + below, mine, count);
        for (uint64_t first = 0; first < all->size; first += t->message_limit)
            gather_from(t, sizes, first, counts, counts + t->size, all);
        t->bytes_sent += count * (size_t)(t->size - 1);
        t->seconds_waiting += MPI_Wtime() - start;
    }
    pool_free(&memory);
    return status;
}

static void join_poll(team *t, team_poll *p, const uint64_t values[POLLED])
{
    memcpy(p->given, values, sizeof p->given);
    MPI_Iallreduce(p->given, p->arriving, POLLED, MPI_UINT64_T, MPI_SUM, t->comm, &p->request);
    p->under_way = true;
    t->collectives++;
}

void poll_while_working(team *t, team_poll *p, const uint64_t values[POLLED])
{
    static const double pause = 0.5;
    const double now = MPI_Wtime();
    if (p->next == 0) p->next = now + pause;
    if (!p->under_way && now >= p->next) join_poll(t, p, values);
    int ended = 0;
    if (p->under_way) MPI_Test(&p->request, &ended, MPI_STATUS_IGNORE);
    if (!ended) return;
    memcpy(p->sums, p->arriving, sizeof p->sums);
    p->under_way = false;
    p->next = now + pause;
}

bool poll_when_idle(team *t, team_poll *p, const uint64_t values[POLLED])
{
    const double start = MPI_Wtime();
    if (!p->under_way) join_poll(t, p, (uint64_t[POLLED]){0, values[1], values[2]});
    MPI_Wait(&p->request, MPI_STATUS_IGNORE);
    memcpy(p->sums, p->arriving, sizeof p->sums);
    p->under_way = false;
    t->seconds_waiting += MPI_Wtime() - start;
    return p->sums[0] != 0;
}
