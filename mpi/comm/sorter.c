#include "comm/sorter.h"

#include <string.h>

#include "base/invariant.h"
#include "base/order.h"

int compare_sort_keys(const void *a, const void *b)
{
    const sort_key *first = a, *second = b;
    return first->major != second->major ? compare_ids(&first->major, &second->major)
                                         : compare_ids(&first->minor, &second->minor);
}

dibit_status sorter_open(sorter *s, team *t, uint64_t count, uint64_t bytes, const char *scratch,
                         uint64_t memory)
{
    const uint64_t all = bytes + count * (sizeof(sort_entry) + 2 * sizeof(sort_entry *));
    *s = (sorter){.team = t,
                  .steps = max_size(divide_up(all / (uint64_t)t->size, memory / 6), 1),
                  .memory = memory,
                  .space = {.folder = scratch, .memory_left = memory / 4}};
    s->bin_count = s->steps * (size_t)t->size;
    s->firsts = pool_take(&s->arrays, s->bin_count, sizeof *s->firsts);
    for (size_t bin = 0; s->firsts && bin < s->bin_count; bin++)
        s->firsts[bin].major = share_start(count, bin, s->bin_count);
    dibit_status status =
        agree(t, s->firsts ? bins_open(&s->arrived, s->steps, memory / 8, &s->space) : out_of_memory());
    return status == DIBIT_OK ? exchange_open(t, &s->exchange) : status;
}

static size_t bin_of(const sorter *s, const sort_key *key)
{
    size_t low = 0;
    for (size_t high = s->bin_count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        *(compare_sort_keys(&s->firsts[middle], key) <= 0 ? &low : &high) = middle;
    }
    return low;
}

static size_t entry_bytes(const sort_entry *entry)
{
    return sizeof *entry + round_up(entry->size, 8);
}

void *sorter_add(sorter *s, sort_key key, size_t size)
{
    const sort_entry head = {key, size};
    sort_entry *entry =
        buffer_extend(&s->exchange.out[bin_of(s, &key) % (size_t)s->team->size], entry_bytes(&head));
    if (!entry) return NULL;
    memset((uint8_t *)entry + entry_bytes(&head) - 8, 0, 8);
    *entry = head;
    return entry + 1;
}

/* Entries arrive as runs of words, which may end inside one. */
static dibit_status take_words(void *context, const void *words, size_t count)
{
    sorter *s = context;
    buffer_append(&s->partial, words, count * sizeof(uint64_t));
    dibit_status status = buffer_status(&s->partial);
    size_t at = 0;
    while (status == DIBIT_OK && s->partial.size - at >= sizeof(sort_entry)) {
        const sort_entry *entry = (const sort_entry *)(s->partial.data + at);
        if (s->partial.size - at < entry_bytes(entry)) break;
        status =
            bins_add(&s->arrived, bin_of(s, &entry->key) / (size_t)s->team->size, entry, entry_bytes(entry));
        at += entry_bytes(entry);
    }
    if (at) memmove(s->partial.data, s->partial.data + at, s->partial.size -= at);
    return status;
}

dibit_status sorter_send(sorter *s, dibit_status status)
{
    const size_t window = min_size(s->memory / 16, MIB);
    const bool sent = exchange_stream(
        &s->exchange, &(record_stream){sizeof(uint64_t), window, s->memory / 8, take_words, s}, &status);
    DIBIT_ASSERT(!sent || status != DIBIT_OK || !s->partial.size);
    return sent ? agree(s->team, status) : status;
}

static int compare_entries(const void *a, const void *b)
{
    return compare_sort_keys(&(*(const sort_entry *const *)a)->key, &(*(const sort_entry *const *)b)->key);
}

dibit_status sorter_read(sorter *s, size_t step, const sort_entry ***entries, size_t *count)
{
    dibit_status status = DIBIT_OK;
    *count = s->content.size = s->order.size = 0;
    for (size_t piece = 0; piece < bins_piece_count(&s->arrived, step) && status == DIBIT_OK; piece++)
        status = bins_read(&s->arrived, step, piece, &s->content);
    for (size_t at = 0; at < s->content.size && status == DIBIT_OK;) {
        const sort_entry *entry = (const sort_entry *)(s->content.data + at);
        buffer_append(&s->order, &entry, sizeof(sort_entry *));
        at += entry_bytes(entry);
    }
    if (status != DIBIT_OK || s->order.failed) return status == DIBIT_OK ? out_of_memory() : status;
    *entries = (const sort_entry **)s->order.data;
    *count = s->order.size / sizeof(sort_entry *);
    if (*count) qsort(s->order.data, *count, sizeof(sort_entry *), compare_entries);
    const size_t own_bin = step * (size_t)s->team->size + (size_t)s->team->rank;
    DIBIT_ASSERT(!*count || (bin_of(s, &(*entries)[0]->key) == own_bin &&
                             bin_of(s, &(*entries)[*count - 1]->key) == own_bin));
    return DIBIT_OK;
}

void sorter_close(sorter *s)
{
    bins_close(&s->arrived);
    exchange_close(&s->exchange);
    buffer_free(&s->partial);
    buffer_free(&s->content);
    buffer_free(&s->order);
    pool_free(&s->arrays);
}
