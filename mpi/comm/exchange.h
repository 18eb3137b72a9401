/* Sending bytes from every rank to every rank. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_EXCHANGE_H
#define DIBIT_MPI_EXCHANGE_H

#include "comm/team.h"

/* An all-to-all exchange of bytes: fill out[rank], exchange, read in[rank]. Sizes have no 32-bit limit. */
typedef struct {
    team *team;
    buffer *out, *in; /* [size] */
    uint64_t *sizes;  /* [2][size]: outgoing, incoming */
    buffer requests;
    pool memory;
} exchange;

dibit_status exchange_open(team *t, exchange *m);
/* Agrees on `status` first, so a rank that failed to fill `out` needs no separate agreement. Empties `out`.
 */
dibit_status exchange_run(exchange *m, dibit_status status);
/* The same in three steps. The first gives the bytes this rank would receive; the ranks may then drop the
 * exchange with exchange_discard. After the second, in[own rank] is ready while the rest is under way. */
uint64_t exchange_announce(exchange *m);
dibit_status exchange_start(exchange *m, dibit_status status);
void exchange_finish(exchange *m);
/* Not collective. Lets a started exchange advance; call it now and then from the thread that started it. */
void exchange_advance(exchange *m);
/* Not collective. Frees the buffers' memory; `m` stays usable. */
void exchange_discard(exchange *m);
/* Not collective. Safe on {0}. */
void exchange_close(exchange *m);

/* Reads the requests in m->in[rank], and writes the replies to m->out[rank]. It is local. */
typedef dibit_status request_server(void *context, exchange *m);

/* The request-reply exchange. The requests in out[rank] go to that rank, `serve` answers them there, and
 * in[rank] then holds its reply. The ranks agree on `status` first, and on that of serving. */
dibit_status exchange_ask(exchange *m, dibit_status status, request_server *serve, void *context);

/* Gets some of the records that one rank sent. */
typedef dibit_status record_reader(void *context, const void *records, size_t count);

typedef struct {
    size_t record_bytes;
    size_t window_bytes; /* the most that a rank holds of what arrives; the same on every rank */
    size_t kept_bytes;   /* `out` keeps its memory for the next exchange up to this much */
    record_reader *read;
    void *context;
} record_stream;

/* The bulk exchange, at one collective. Records are read in order of their senders' ranks, a window at a
 * time, so any amount may come to one rank. Empties `out`. If `*status` has failed on any rank, it sends
 * nothing, gives all that failure and returns false. Otherwise `*status` is this rank's own from reading, to
 * be carried into the next exchange or agreed on. */
bool exchange_stream(exchange *m, const record_stream *stream, dibit_status *status);

#endif
