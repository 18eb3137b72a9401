/* Queries from the clients of a socket (proto/service.proto). Requests that wait together are searched
 * together. */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "base/files.h"
#include "report/console.h"
#include "report/report.h"
#include "serve/connection.h"
#include "serve/session.h"
#include "service.pb-c.h"
#include "signals.h"

/* The limits on a request bound how long it keeps the others waiting, and the size of its reply. */
enum { MOST_CLIENTS = 256, MOST_QUERIES = 1024, MOST_NEIGHBORS = 1 << 20 };
/* A signal that another thread takes does not end the poll, so the stop flag is looked at this often. */
enum { POLL_MILLISECONDS = 100 };
/* Response's field 1, length-delimited. */
enum { NEIGHBORS_TAG = 1 << 3 | 2 };

typedef struct {
    connection link;
    Dibit__Request *request; /* taken and not yet answered */
} client;

typedef struct {
    session *session;
    int listener;
    bool accepts; /* false for a round after the process ran out of descriptors */
    client clients[MOST_CLIENTS];
    size_t client_count;
    query_batch batch;
    buffer reply, entries;
    uint64_t query_count;
} server;

static size_t query_count(const Dibit__Request *r)
{
    return r->n_vectors + r->n_rows + r->n_names;
}

static bool ask_alike(const Dibit__Request *a, const Dibit__Request *b)
{
    return (a->n_vectors == 0) == (b->n_vectors == 0) && a->top == b->top && a->recall == b->recall &&
           a->match == b->match && strcmp(a->label, b->label) == 0 && !a->allow && !b->allow;
}

/* The label's length is checked as the request arrives. */
static search_settings settings_of(const Dibit__Request *r)
{
    search_settings settings = {r->top, r->recall, (dibit_match)r->match, r->allow != NULL, ""};
    set_label(&settings, r->label);
    return settings;
}

static void send_reply(server *s, client *c)
{
    connection_reply(&c->link, &s->reply);
    if (s->reply.failed || s->reply.capacity > MOST_MESSAGE_BYTES) buffer_free(&s->reply);
    s->reply.size = 0;
    if (c->request) dibit__request__free_unpacked(c->request, NULL);
    c->request = NULL;
}

static void send_response(server *s, client *c, const Dibit__Response *response)
{
    uint8_t *bytes = buffer_resize(&s->reply, dibit__response__get_packed_size(response));
    if (bytes) dibit__response__pack(response, bytes);
    send_reply(s, c);
}

/* A message may quote a client's bytes, and a proto3 string that is not UTF-8 cannot be parsed. */
static void send_error(server *s, client *c)
{
    char text[MESSAGE_BYTES] = "";
    const char *message = dibit_error_message();
    for (size_t i = 0; message[i]; i++) text[i] = (char)(message[i] & 0x80 ? '?' : message[i]);
    Dibit__Response response = DIBIT__RESPONSE__INIT;
    response.error = text;
    send_response(s, c, &response);
}

static dibit_status load_allowed(server *s, const Dibit__Request *r)
{
    return r->allow ? session_allow(s->session, r->allow->ids, r->allow->n_ids) : DIBIT_OK;
}

static void send_description(server *s, client *c)
{
    dibit_report report = DIBIT_REPORT_INIT;
    const Dibit__Request *r = c->request;
    dibit_status status =
        r->remove ? session_remove(s->session, r->remove->ids, r->remove->n_ids) : load_allowed(s, r);
    if (status == DIBIT_OK) status = session_measure(s->session, settings_of(r), &report);
    if (status != DIBIT_OK) {
        send_error(s, c);
        return;
    }
    Dibit__Description description = DIBIT__DESCRIPTION__INIT;
    description.rows = s->session->about.rows;
    description.removed_rows = s->session->about.removed_rows;
    description.dimension = s->session->about.dimension;
    description.metric = (char *)metric_word(report.metric);
    description.recall = report.exact ? 1 : report.recall;
    description.live_recall = report.live_recall;
    description.live_queries = report.live_queries;
    Dibit__Response response = DIBIT__RESPONSE__INIT;
    response.description = &description;
    send_response(s, c, &response);
}

/* Sends the lists from `*place` on, and moves it past them. */
static void send_neighbors(server *s, client *c, const dibit_results *results, size_t *place)
{
    result_shape shape = {.kind = OUTPUT_PAIRS, .estimates = results->errors != NULL};
    const uint64_t *rows = s->batch.kind == QUERY_ROWS ? (const uint64_t *)s->batch.values.data : NULL;
    for (size_t i = 0; i < query_count(c->request); i++, ++*place) {
        dibit_results list = one_list(results, *place, rows ? rows[*place] : i);
        buffer_append(&s->reply, &(uint8_t){NEIGHBORS_TAG}, 1);
        protobuf_writer.append[0](&shape, &list, 0, &s->reply);
        s->query_count++;
    }
    send_reply(s, c);
}

static dibit_status add_vector(server *s, const Dibit__Vector *v)
{
    if (v->n_doubles && (v->n_values || v->n_indices))
        return fail("the vector has doubles beside values or indices");
    if (v->n_doubles) return batch_add_dense(&s->batch, v->doubles, v->n_doubles);
    if (v->n_values == 0) return fail("the vector has no values");
    if (v->n_indices == 0) {
        double *wide = buffer_resize(&s->entries, v->n_values * sizeof *wide);
        for (size_t i = 0; wide && i < v->n_values; i++) wide[i] = v->values[i];
        return wide ? batch_add_dense(&s->batch, wide, v->n_values) : out_of_memory();
    }
    if (v->n_indices != v->n_values)
        return fail("a sparse vector has %zu indices for %zu values", v->n_indices, v->n_values);
    dibit_entry *entries = buffer_resize(&s->entries, v->n_values * sizeof *entries);
    if (!entries) return out_of_memory();
    for (size_t i = 0; i < v->n_values; i++) entries[i] = (dibit_entry){v->indices[i], v->values[i]};
    return batch_add_sparse(&s->batch, entries, v->n_values);
}

static dibit_status add_queries(server *s, const Dibit__Request *r)
{
    for (size_t i = 0; i < query_count(r); i++) {
        uint64_t id = r->n_rows ? r->rows[i] : 0;
        dibit_status status = r->n_names ? session_find(s->session, r->names[i], &id) : DIBIT_OK;
        if (status == DIBIT_OK)
            status = r->n_vectors ? add_vector(s, r->vectors[i]) : batch_add_row(&s->batch, id);
        if (status != DIBIT_OK) return fail("query %zu: %s", i, dibit_error_message());
    }
    return DIBIT_OK;
}

/* Answers all of the group or none. */
static dibit_status search_together(server *s, client **group, size_t count)
{
    const dibit_results *results = NULL;
    dibit_status status = load_allowed(s, group[0]->request);
    batch_start(&s->batch, &s->session->about, group[0]->request->n_vectors == 0);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) status = add_queries(s, group[i]->request);
    if (status == DIBIT_OK)
        status = session_search(s->session, &s->batch, settings_of(group[0]->request), &results);
    for (size_t i = 0, place = 0; i < count && status == DIBIT_OK; i++)
        send_neighbors(s, group[i], results, &place);
    return status;
}

/* Answers `first` and the later clients that ask alike, up to the size of one request. */
static void answer_group(server *s, client *first)
{
    client *group[MOST_CLIENTS] = {first};
    const Dibit__Request *a = first->request;
    size_t count = 1, queries = query_count(a);
    for (client *c = first + 1; c < s->clients + s->client_count; c++) {
        const Dibit__Request *b = c->request;
        if (!b || !ask_alike(a, b) || queries + query_count(b) > MOST_QUERIES) continue;
        queries += query_count(b);
        group[count++] = c;
    }
    if (count > 1 && search_together(s, group, count) == DIBIT_OK) return;
    /* One at a time, so that a bad request fails alone. */
    for (size_t i = 0; i < count; i++)
        if (search_together(s, &group[i], 1) != DIBIT_OK) send_error(s, group[i]);
}

/* A message of tiny fields unpacks to many times its size. `allowance` points to the bytes still allowed. */
static void *allocate_within(void *allowance, size_t bytes)
{
    size_t *left = allowance;
    if (bytes > *left) return NULL;
    *left -= bytes;
    return malloc(bytes);
}

static void release(void *allowance, void *block)
{
    (void)allowance;
    free(block);
}

static dibit_status unpack_request(const server *s, client *c, const uint8_t *bytes, size_t count)
{
    size_t allowance = 4 * (size_t)MOST_MESSAGE_BYTES;
    ProtobufCAllocator allocator = {allocate_within, release, &allowance};
    const Dibit__Request *r = c->request = dibit__request__unpack(&allocator, count, bytes);
    if (!r) return fail("the message is not a dibit.Request, or has too many fields");
    if ((r->n_vectors > 0) + (r->n_rows > 0) + (r->n_names > 0) > 1)
        return fail("a request may hold vectors, rows or names, but only one of them");
    if (r->remove && (query_count(r) || r->allow))
        return fail("a request that removes rows may hold nothing else");
    uint64_t top = r->top ? r->top : s->session->call->options.top;
    if (query_count(r) > MOST_QUERIES || query_count(r) * top > MOST_NEIGHBORS)
        return fail("a request may hold at most %d queries, and ask for at most %d neighbours in all",
                    MOST_QUERIES, MOST_NEIGHBORS);
    return set_label(&(search_settings){0}, r->label);
}

/* Leaves c->request set where it needs a search; answers anything else. */
static void take_request(server *s, client *c)
{
    const uint8_t *bytes;
    size_t count;
    frame_state state = connection_take(&c->link, &bytes, &count);
    if (state == FRAME_NONE) return;
    if (state == FRAME_REFUSED || unpack_request(s, c, bytes, count) != DIBIT_OK)
        send_error(s, c);
    else if (query_count(c->request) == 0)
        send_description(s, c);
}

static void accept_client(server *s)
{
    client c = {.link.fd = accept4(s->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC)};
    if (c.link.fd < 0) {
        s->accepts = errno == EAGAIN || errno == EINTR || errno == ECONNABORTED;
    } else if (s->client_count < MOST_CLIENTS) {
        s->clients[s->client_count++] = c;
    } else {
        set_message("the server already has %d clients", MOST_CLIENTS);
        send_error(s, &c);
        connection_close(&c.link);
    }
}

/* Waits for something to do, then serves at most one request from each client. */
static dibit_status serve_round(server *s)
{
    struct pollfd watched[MOST_CLIENTS + 1];
    size_t count = s->client_count;
    int patience = POLL_MILLISECONDS;
    for (size_t i = 0; i < count; i++) {
        const connection *link = &s->clients[i].link;
        watched[i] = (struct pollfd){.fd = link->fd, .events = connection_interest(link)};
        if (watched[i].events == 0) patience = 0;
    }
    watched[count] = (struct pollfd){.fd = s->accepts ? s->listener : -1, .events = POLLIN};
    s->accepts = true;
    if (poll(watched, count + 1, patience) < 0 && errno != EINTR)
        return fail_on_file(s->session->call->socket_path, "poll");

    for (size_t i = 0; i < count; i++) {
        if (watched[i].revents) connection_transfer(&s->clients[i].link);
        take_request(s, &s->clients[i]);
        if (!s->session->all.index) return DIBIT_FAILED;
    }
    for (size_t i = 0; i < count; i++)
        if (s->clients[i].request) answer_group(s, &s->clients[i]);
    for (size_t i = count; i-- > 0;) {
        if (!connection_finished(&s->clients[i].link)) continue;
        connection_close(&s->clients[i].link);
        s->clients[i] = s->clients[--s->client_count];
    }
    if (watched[count].revents) accept_client(s);
    return DIBIT_OK;
}

dibit_status serve_socket(session *searched)
{
    const invocation *call = searched->call;
    server s = {.session = searched, .accepts = true};
    dibit_report measured = DIBIT_REPORT_INIT;
    dibit_status status = session_measure(searched, (search_settings){0}, &measured);
    if (status == DIBIT_OK) status = listener_open(call->socket_path, &s.listener);
    if (status != DIBIT_OK) return status;
    if (!call->quiet) {
        console_say("serving %s rows on %s", count_text(searched->about.rows).text, call->socket_path);
        print_index_recall(&measured);
    }

    while (status == DIBIT_OK && !*stop_flag()) status = serve_round(&s);

    listener_close(call->socket_path, s.listener);
    for (size_t i = 0; i < s.client_count; i++) connection_close(&s.clients[i].link);
    batch_free(&s.batch);
    buffer_free(&s.reply);
    buffer_free(&s.entries);
    if (status == DIBIT_OK && !call->quiet)
        console_say("stopped; queries answered: %s", count_text(s.query_count).text);
    return status;
}
