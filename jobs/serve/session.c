#include "serve/session.h"

#include <sched.h>
#include <string.h>
#include <time.h>

#include "inputs.h"
#include "report/console.h"

enum { MOST_NAME_BYTES = 1 << 16 };

/* Seconds. A rank stays awake for a moment after an order, since queries come in runs; then it naps for an
 * eighth of the time it has waited, so a late order is delayed by little beside the pause before it. */
static const double awake_time = 0.002, longest_nap = 0.01;

typedef enum { ORDER_CLOSE, ORDER_SEARCH, ORDER_MEASURE, ORDER_FIND, ORDER_ALLOW, ORDER_REMOVE } order_kind;

typedef struct {
    order_kind kind;
    query_kind queries;
    uint64_t dimension, name_bytes;
    search_settings settings;
} order;

/* MPI's own wait would spin. */
static void await_order(order *o)
{
    MPI_Request request;
    MPI_Ibcast(o, sizeof *o, MPI_BYTE, 0, MPI_COMM_WORLD, &request);
    double start = console_seconds();
    for (;;) {
        /* A message that one test takes in may be seen to be complete only by the next. */
        for (int test = 0, arrived; test < 2; test++) {
            MPI_Test(&request, &arrived, MPI_STATUS_IGNORE);
            if (arrived) return;
        }
        double waited = console_seconds() - start;
        if (waited < awake_time)
            sched_yield();
        else
            nanosleep(&(struct timespec){.tv_nsec = lround(1e9 * fmin(waited / 8, longest_nap))}, NULL);
    }
}

static void give_order(const session *s, order *o)
{
    if (s->call->rank_count == 1) return;
    MPI_Request request;
    MPI_Ibcast(o, sizeof *o, MPI_BYTE, 0, MPI_COMM_WORLD, &request);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
}

/* Collective. `batch` is empty on all ranks but 0. */
static dibit_status search(session *s, const order *o, const query_batch *batch,
                           const dibit_results **results, dibit_report *report)
{
    static const uint64_t no_entries = 0;
    dibit_index *index = o->settings.only_allowed ? s->allowed.index : s->all.index;
    dibit_options options = s->call->options;
    if (o->settings.top) options.top = o->settings.top;
    if (o->settings.recall != 0) options.recall = o->settings.recall;
    if (o->settings.match) options.match = o->settings.match;
    if (*o->settings.label) options.label = o->settings.label;
    if (o->queries == QUERY_ROWS)
        return dibit_index_search_rows(index, (const uint64_t *)batch->values.data, batch->count, &options,
                                       results, report);
    dibit_array array = DIBIT_ARRAY_INIT;
    array.type = o->queries == QUERY_SPARSE ? DIBIT_SPARSE : DIBIT_FLOAT64;
    array.dimension = o->dimension;
    array.count = batch->count;
    array.values = batch->values.data;
    if (o->queries == QUERY_SPARSE)
        array.starts = batch->count ? (const uint64_t *)batch->starts.data : &no_entries;
    return dibit_index_search(index, &array, &options, results, report);
}

/* Collective. `given` is NULL on all ranks but 0. */
static dibit_status find(session *s, const order *o, const char *given, uint64_t *id)
{
    char name[MOST_NAME_BYTES + 1];
    if (given) memcpy(name, given, o->name_bytes);
    MPI_Bcast(name, (int)o->name_bytes, MPI_CHAR, 0, MPI_COMM_WORLD);
    name[o->name_bytes] = 0;
    return dibit_index_find(s->all.index, name, id);
}

static void unload(loaded_rows *rows)
{
    dibit_index_free(rows->index);
    dibit_data_close(rows->data);
    *rows = (loaded_rows){0};
}

/* Collective, as are the next two. Only rank 0 gives ids. */
static dibit_status load(const invocation *call, const uint64_t *allowed_ids, size_t count, loaded_rows *rows)
{
    dibit_options options = call->options;
    options.allowed_ids = allowed_ids;
    options.allowed_count = count;
    unload(rows);
    dibit_status status = open_rows(call, 0, &rows->data);
    if (status == DIBIT_OK) status = dibit_index_load(rows->data, &options, &rows->index, NULL);
    return status;
}

static dibit_status load_all(session *s)
{
    const dibit_status status = load(s->call, NULL, 0, &s->all);
    if (status == DIBIT_OK) dibit_data_describe(s->all.data, &s->about);
    return status;
}

static dibit_status remove_rows(session *s, const uint64_t *ids, size_t count)
{
    dibit_options options = s->call->options;
    dibit_data *stored = NULL;
    options.ids = NULL;
    dibit_status status = open_searched(s->call, s->call->paths.items, 1, &stored);
    if (status == DIBIT_OK) status = dibit_remove(stored, ids, count, &options, NULL);
    dibit_data_close(stored);
    if (status != DIBIT_OK) return status;
    unload(&s->allowed);
    return load_all(s);
}

/* A failure is the same on every rank, so rank 0 deals with it. */
static void follow_orders(session *s)
{
    for (;;) {
        order o;
        await_order(&o);
        if (o.kind == ORDER_CLOSE) return;
        const dibit_results *results;
        dibit_report report = DIBIT_REPORT_INIT;
        uint64_t id;
        if (o.kind == ORDER_FIND)
            find(s, &o, NULL, &id);
        else if (o.kind == ORDER_ALLOW)
            load(s->call, NULL, 0, &s->allowed);
        else if (o.kind == ORDER_REMOVE)
            remove_rows(s, NULL, 0);
        else
            search(s, &o, &(query_batch){0}, &results, o.kind == ORDER_MEASURE ? &report : NULL);
    }
}

dibit_status session_open(session *s, const invocation *call)
{
    *s = (session){.call = call, .about.size = sizeof s->about};
    const dibit_status status = load_all(s);
    s->is_open = status == DIBIT_OK;
    return status;
}

void session_close(session *s)
{
    if (s->is_open && s->call->rank == 0) give_order(s, &(order){.kind = ORDER_CLOSE});
    if (s->is_open && s->call->rank != 0) follow_orders(s);
    unload(&s->allowed);
    unload(&s->all);
    buffer_free(&s->allowed_ids);
}

dibit_status session_search(session *s, const query_batch *batch, search_settings settings,
                            const dibit_results **results)
{
    order o = {ORDER_SEARCH, batch->kind, .dimension = batch->dimension, .settings = settings};
    give_order(s, &o);
    return search(s, &o, batch, results, NULL);
}

dibit_status session_measure(session *s, search_settings settings, dibit_report *report)
{
    order o = {ORDER_MEASURE, QUERY_ROWS, .settings = settings};
    const dibit_results *results;
    give_order(s, &o);
    return search(s, &o, &(query_batch){0}, &results, report);
}

dibit_status session_find(session *s, const char *name, uint64_t *id)
{
    order o = {ORDER_FIND, .name_bytes = strlen(name)};
    if (o.name_bytes > MOST_NAME_BYTES) return fail("a name may have at most %d bytes", MOST_NAME_BYTES);
    give_order(s, &o);
    return find(s, &o, name, id);
}

dibit_status session_allow(session *s, const uint64_t *ids, size_t count)
{
    const size_t bytes = count * sizeof *ids;
    if (!count) return fail("the request allows no row");
    if (s->call->options.allow)
        return fail("the server was started with --allow, so a request cannot bring its own list");
    if (s->allowed.index && s->allowed_ids.size == bytes && memcmp(s->allowed_ids.data, ids, bytes) == 0)
        return DIBIT_OK;
    buffer_free(&s->allowed_ids);
    buffer_append(&s->allowed_ids, ids, bytes);
    if (s->allowed_ids.failed) return out_of_memory();
    give_order(s, &(order){.kind = ORDER_ALLOW});
    return load(s->call, ids, count, &s->allowed);
}

dibit_status session_remove(session *s, const uint64_t *ids, size_t count)
{
    if (!s->call->writable) return fail("the server removes rows only if it was started with --writable");
    if (!count) return DIBIT_OK;
    give_order(s, &(order){.kind = ORDER_REMOVE});
    return remove_rows(s, ids, count);
}

dibit_status set_label(search_settings *settings, const char *label)
{
    if (strlen(label) > MOST_LABEL_BYTES)
        return fail("a query's label may have at most %d bytes", MOST_LABEL_BYTES);
    memcpy(settings->label, label, strlen(label) + 1);
    return DIBIT_OK;
}

dibit_results one_list(const dibit_results *results, size_t place, uint64_t query)
{
    dibit_results list = *results;
    list.first_query = query;
    list.query_count = 1;
    list.starts += place;
    if (list.query_names) list.query_names += place;
    return list;
}
