/* Length-delimited protocol buffers: the messages of proto/results.proto. */
#include "formats/write/text.h"
#include "results.pb-c.h"

static void append_message(buffer *out, const ProtobufCMessage *message)
{
    const size_t size = protobuf_c_message_get_packed_size(message);
    uint8_t prefix[10];
    size_t prefix_bytes = 0, rest = size;
    for (; rest >= 0x80; rest >>= 7) prefix[prefix_bytes++] = (uint8_t)(rest | 0x80);
    prefix[prefix_bytes++] = (uint8_t)rest;
    buffer_append(out, prefix, prefix_bytes);
    uint8_t *at = buffer_extend(out, size);
    if (at) protobuf_c_message_pack(message, at);
}

/* Parsers refuse a string that is not UTF-8. Returns `name`, or a mended copy from `memory`. */
static char *as_utf8(const char *name, pool *memory)
{
    const char *c = name;
    for (size_t step; *c && (step = utf8_character_bytes(c));) c += step;
    char *copy = *c ? pool_take(memory, strlen(name) + 1, strlen(REPLACEMENT_CHARACTER)) : NULL;
    if (!copy) return (char *)name;
    for (char *at = copy; *name;) {
        const size_t step = utf8_character_bytes(name);
        at = step ? mempcpy(at, name, step) : stpcpy(at, REPLACEMENT_CHARACTER);
        name += step ? step : 1;
    }
    return copy;
}

static void append_membership(const result_shape *shape, const dibit_results *results, size_t list,
                              pool *memory, buffer *out)
{
    Dibit__Membership message = DIBIT__MEMBERSHIP__INIT;
    const uint64_t entry = results->starts[list];
    message.row = results->first_query + list;
    message.group = results->ids[entry];
    message.keep = is_kept(shape, results, message.row, entry);
    if (shape->scored_groups && !message.keep) message.score = results->scores[entry];
    if (results->query_names) message.row_name = as_utf8(results->query_names[list], memory);
    if (results->neighbor_names) message.group_name = as_utf8(results->neighbor_names[entry], memory);
    append_message(out, &message.base);
}

static void append_neighbors(const dibit_results *results, size_t list, pool *memory, buffer *out)
{
    Dibit__Neighbors message = DIBIT__NEIGHBORS__INIT;
    const uint64_t first = results->starts[list], count = results->starts[list + 1] - first;
    message.query = results->first_query + list;
    if (results->query_names) message.query_name = as_utf8(results->query_names[list], memory);
    if (count) {
        message.n_ids = message.n_scores = count;
        message.ids = (uint64_t *)results->ids + first;
        message.scores = (float *)results->scores + first;
    }
    if (count && results->errors) {
        message.n_errors = count;
        message.errors = (float *)results->errors + first;
    }
    if (results->neighbor_names && (message.names = pool_take(memory, count, sizeof(char *))))
        for (; message.n_names < count; message.n_names++)
            message.names[message.n_names] =
                as_utf8(results->neighbor_names[first + message.n_names], memory);
    append_message(out, &message.base);
}

static void append_list(const result_shape *shape, const dibit_results *results, size_t list, buffer *out)
{
    if (results->starts[list] == results->starts[list + 1] && shape->kind != OUTPUT_LISTS) return;
    pool memory = {0};
    if (shape->kind == OUTPUT_GROUPS)
        append_membership(shape, results, list, &memory, out);
    else
        append_neighbors(results, list, &memory, out);
    out->failed |= memory.failed;
    pool_free(&memory);
}

const writer protobuf_writer = {.names = {"pb", "protobuf", "binpb"},
                                .holds_pairs = true,
                                .holds_groups = true,
                                .holds_names = true,
                                .append = {append_list}};
