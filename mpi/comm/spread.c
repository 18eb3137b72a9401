#include "comm/spread.h"

#include <string.h>

dibit_status spread_open(const job *j, uint64_t count, size_t item_bytes, bool spilled, uint64_t step_bytes,
                         spread *s)
{
    team *t = j->team;
    *s = (spread){.team = t,
                  .threads = (int)j->options.threads,
                  .count = count,
                  .share = max_size(divide_up(count, (uint64_t)t->size), 1),
                  .step_bytes = step_bytes};
    s->first = s->share * (uint64_t)t->rank;
    const size_t own = min_size(s->share, count - min_size(s->first, count));
    dibit_status status = agree(t, shelf_open(&s->own, own, item_bytes, spilled ? j->options.scratch : NULL));
    return status == DIBIT_OK ? exchange_open(t, &s->post) : status;
}

void spread_release(spread *s)
{
    if (s->post.team) exchange_discard(&s->post);
    buffer_free(&s->indices);
    buffer_free(&s->bodies);
    buffer_free(&s->cursors);
    buffer_free(&s->own.order);
}

void spread_close(spread *s)
{
    spread_release(s);
    exchange_close(&s->post);
    shelf_close(&s->own);
    *s = (spread){0};
}

/* Lists the entries that have arrived, each of which starts with an index. Their bodies are left to set. */
static dibit_status list_arrivals(spread *s, size_t entry_bytes, size_t *count)
{
    *count = 0;
    for (int rank = 0; rank < s->team->size; rank++) *count += s->post.in[rank].size / entry_bytes;
    uint32_t *index = buffer_resize(&s->indices, *count * sizeof *index);
    uint8_t **body = buffer_resize(&s->bodies, *count * sizeof *body);
    if (!index || !body) return out_of_memory();
    for (const buffer *in = s->post.in; in < s->post.in + s->team->size; in++) {
        for (size_t at = 0, size = in->size; at < size; at += entry_bytes) {
            *index++ = (uint32_t) * (const uint64_t *)(in->data + at);
            *body++ = in->data + at + sizeof(uint64_t);
        }
    }
    return DIBIT_OK;
}

typedef struct {
    uint8_t **bodies;
    size_t offset, bytes;
    const spread_editor *editor;
} errand;

static void copy_out(void *context, size_t which, void *item)
{
    const errand *e = context;
    memcpy(e->bodies[which], (const uint8_t *)item + e->offset, e->bytes);
}

static dibit_status answer_requests(spread *s, size_t offset, size_t bytes)
{
    size_t count;
    dibit_status status = list_arrivals(s, sizeof(uint64_t), &count);
    if (status != DIBIT_OK) return status;
    errand e = {(uint8_t **)s->bodies.data, offset, bytes, NULL};
    for (size_t rank = 0, which = 0; rank < (size_t)s->team->size; rank++) {
        const size_t asked = s->post.in[rank].size / sizeof(uint64_t);
        uint8_t *out = buffer_resize(&s->post.out[rank], asked * bytes);
        if (!out) return out_of_memory();
        for (size_t i = 0; i < asked; i++) e.bodies[which++] = out + i * bytes;
    }
    return shelf_visit(&s->own, (const uint32_t *)s->indices.data, count,
                       &(shelf_visitor){copy_out, &e, offset, bytes, false, s->threads});
}

static dibit_status take_answers(spread *s, const uint64_t *indices, size_t count, size_t bytes, uint8_t *out)
{
    size_t *taken = buffer_resize(&s->cursors, (size_t)s->team->size * sizeof *taken);
    if (!taken) return out_of_memory();
    memset(taken, 0, s->cursors.size);
    for (size_t i = 0; i < count; i++) {
        const size_t rank = indices[i] / s->share;
        memcpy(out + i * bytes, s->post.in[rank].data + taken[rank]++ * bytes, bytes);
    }
    return DIBIT_OK;
}

dibit_status spread_fetch(spread *s, dibit_status status, const uint64_t *indices, size_t count,
                          size_t offset, size_t bytes, void *out)
{
    const size_t step = s->step_bytes / (bytes + 2 * sizeof *indices) + 1, most = team_max(s->team, count);
    status = agree(s->team, status);
    for (size_t done = 0; done < most && status == DIBIT_OK; done += step) {
        const size_t size = min_size(step, count - min_size(done, count));
        for (size_t i = 0; i < size; i++) spread_change(s, indices[done + i], 0);
        status = exchange_run(&s->post, DIBIT_OK);
        if (status == DIBIT_OK) status = exchange_run(&s->post, answer_requests(s, offset, bytes));
        if (status == DIBIT_OK)
            status = agree(s->team,
                           size ? take_answers(s, indices + done, size, bytes, (uint8_t *)out + done * bytes)
                                : DIBIT_OK);
    }
    return status;
}

static void edit(void *context, size_t which, void *item)
{
    const errand *e = context;
    e->editor->apply(e->editor->context, item, e->bodies[which]);
}

dibit_status spread_deliver(spread *s, dibit_status status, const spread_editor *editor)
{
    status = exchange_run(&s->post, status);
    if (status != DIBIT_OK) return status;
    size_t count;
    status = list_arrivals(s, sizeof(uint64_t) + editor->body_bytes, &count);
    errand e = {.bodies = (uint8_t **)s->bodies.data, .editor = editor};
    if (status == DIBIT_OK)
        status = shelf_visit(&s->own, (const uint32_t *)s->indices.data, count,
                             &(shelf_visitor){edit, &e, editor->offset, editor->bytes, true, s->threads});
    return agree(s->team, status);
}
