#include "search/meeting.h"

#include <string.h>

#include "base/parallel.h"
#include "kernels/kernels.h"

/* An entry of the register is a guest's position and then its number, from 1. */
enum { NUMBER_BITS = 64 - (MARK_BITS - 1), LOCKS = 1 << 14, RUN = 64 };

/* The members of one circle, the fresh ones first. */
typedef struct {
    size_t fresh, count;
    uint64_t *marks;
    const node_point **points;
} party;

typedef struct meeting_space {
    party parties[2];
    uint32_t *keys, *offers;
    void *tiles;
} meeting_space;

static size_t pitch_of(const graph_shape *shape)
{
    return round_up(circle_size(shape), NODE_BLOCK);
}

size_t guest_bytes(const graph_shape *shape)
{
    return node_bytes(shape) + 3 * sizeof(uint64_t);
}

size_t meeting_thread_bytes(const graph_shape *shape)
{
    const size_t pitch = pitch_of(shape);
    return pitch * (2 * pitch * sizeof(uint32_t) + 32) + pair_space_bytes(pitch, shape->stride) + LOCKS;
}

dibit_status meeting_open(meeting *m, size_t most_guests)
{
    const size_t pitch = pitch_of(m->shape);
    pool *memory = &m->memory;
    m->most_guests = min_size(most_guests, ((size_t)1 << NUMBER_BITS) - 1);
    m->register_size = 2 * m->most_guests;
    m->guest_positions = pool_take(memory, m->most_guests, sizeof(uint64_t));
    m->guests = pool_take(memory, m->most_guests, node_bytes(m->shape));
    m->register_of_guests = pool_take(memory, m->register_size, sizeof(uint64_t));
    m->locks = pool_take(memory, LOCKS, sizeof *m->locks);
    m->spaces = pool_take(memory, (size_t)m->threads, sizeof *m->spaces);
    for (int thread = 0; thread < m->threads && !memory->failed; thread++) {
        meeting_space *space = &m->spaces[thread];
        for (party *p = space->parties; p < space->parties + 2; p++) {
            p->marks = pool_take(memory, pitch, sizeof(uint64_t));
            p->points = pool_take(memory, pitch, sizeof(node_point *));
        }
        space->keys = pool_take(memory, pitch * pitch, sizeof(uint32_t));
        space->offers = pool_take(memory, pitch * pitch, sizeof(uint32_t));
        space->tiles = pool_take(memory, pair_space_bytes(pitch, m->shape->stride), 1);
    }
    return pool_status(memory);
}

void meeting_close(meeting *m)
{
    pool_free(&m->memory);
}

void meeting_clear(meeting *m)
{
    if (m->guest_count) memset(m->register_of_guests, 0, m->register_size * sizeof(uint64_t));
    m->guest_count = 0;
}

/* The guest's entry, or the empty one where it belongs. Runs of positions stay together, for the cache. */
static uint64_t *entry_of(const meeting *m, uint64_t position)
{
    size_t slot = (position / 8 * 0x9e3779b97f4a7c15 >> 32) * (m->register_size - 7) >> 32;
    for (slot += position % 8;
         m->register_of_guests[slot] && m->register_of_guests[slot] >> NUMBER_BITS != position;)
        slot = slot + 1 < m->register_size ? slot + 1 : 0;
    return &m->register_of_guests[slot];
}

static bool has_fresh(const node_link *circle, size_t size)
{

    uint64_t any = 0;
    for (size_t i = 0; i < size; i++) any |= circle[i] ^ link_aged(circle[i]);
    return any;
}

size_t meeting_invite(meeting *m, const node_link *circles, size_t count)
{
    const size_t size = circle_size(m->shape);
    uint64_t *absent = m->spaces->parties->marks;
    for (size_t c = 0; c < count; c++, circles += size) {
        if (m->guest_count + size > m->most_guests) return c;
        if (!has_fresh(circles, size)) continue;
        size_t absent_count = 0;
        for (size_t i = 0; i < size; i++) {
            const uint64_t position = absent[absent_count] = link_position(circles[i]);
            absent_count += (position - m->first_host >= m->host_count) & (circles[i] != NO_LINK);
        }
        for (size_t i = 0; i < absent_count; i++) {
            uint64_t *entry = entry_of(m, absent[i]);
            if (*entry) continue;
            m->guest_positions[m->guest_count++] = absent[i];
            *entry = absent[i] << NUMBER_BITS | m->guest_count;
        }
    }
    return count;
}

void meeting_welcome(meeting *m)
{
    const size_t width = m->shape->width, bytes = node_bytes(m->shape);
    for (size_t guest = 0; guest < m->guest_count; guest++) {
        node_link *list = (node_link *)(m->guests + guest * bytes);
        for (size_t i = 0; i < width; i++) list[i] = link_aged(list[i]);
    }
}

static void gather(const meeting *m, const node_link *circle, party *p)
{
    const size_t size = circle_size(m->shape), bytes = node_bytes(m->shape), offset = list_bytes(m->shape);
    uint64_t *marks = p->marks;
    size_t count = 0;
    for (size_t i = 0; i < size; i++) {
        marks[count] = link_mark(circle[i]);
        count += circle[i] & (circle[i] != NO_LINK);
    }
    p->fresh = count;
    for (size_t i = 0; i < size && count && count < size; i++) {
        marks[count] = link_mark(circle[i]) | 1;
        count += ~circle[i] & 1;
    }
    p->count = count;
    for (size_t i = 0; i < count; i++) {
        const uint64_t position = marks[i] >> 1, host = position - m->first_host;
        const uint8_t *node =
            host < m->host_count
                ? m->hosts + host * bytes
                : m->guests + (*entry_of(m, position) % ((uint64_t)1 << NUMBER_BITS) - 1) * bytes;
        p->points[i] = (const node_point *)(node + offset);
    }
}

static void prefetch_members(const party *p, size_t part, size_t parts, const graph_shape *shape)
{
    const size_t offset = list_bytes(shape), bytes = node_bytes(shape);
    for (size_t i = p->count * part / parts; i < p->count * (part + 1) / parts; i++)
        for (size_t line = 0; line < bytes; line += 64)
            __builtin_prefetch((const char *)p->points[i] - offset + line, 0, 2);
}

/* The next party's nodes come from memory meanwhile. A list is read without its lock, which can only let
 * through an offer that is then turned down: every link seen there was in the list once. */
static uint64_t meet(const meeting *m, const meeting_space *space, const party *p, const party *next)
{
    const graph_kernels *kernel = kernels()->graph;
    const graph_shape *shape = m->shape;
    const size_t pitch = pitch_of(shape), width = shape->width;
    prefetch_members(next, 0, 3, shape);
    kernel->pair_keys(p->points, p->fresh, p->count, shape->stride, space->tiles, space->keys, pitch);
    for (size_t i = 0; i < p->fresh; i++) space->keys[i * pitch + i] = NO_KEY;
    prefetch_members(next, 1, 3, shape);
    const size_t count =
        kernel->new_links(p->points, p->marks, p->fresh, p->count, width, space->keys, pitch, space->offers);
    prefetch_members(next, 2, 3, shape);
    for (const uint32_t *offer = space->offers; offer < space->offers + count; offer++) {
        atomic_bool *lock = m->threads > 1 ? &m->locks[(p->marks[*offer >> 16] >> 1) % LOCKS] : NULL;
        while (lock && atomic_exchange_explicit(lock, true, memory_order_acquire)) continue;
        kernel->insert(list_of(p->points[*offer >> 16], width), width,
                       offered_link(space->keys, pitch, p->marks, *offer));
        if (lock) atomic_store_explicit(lock, false, memory_order_release);
    }
    return p->fresh * (2 * p->count - p->fresh - 1) / 2;
}

void meet_circles(meeting *m, const node_link *circles, size_t count)
{
    const size_t size = circle_size(m->shape);
    uint64_t pairs = 0;
#pragma omp parallel for num_threads(m->threads) schedule(dynamic) reduction(+ : pairs)
    for (size_t first = 0; first < count; first += RUN) {
        meeting_space *space = &m->spaces[omp_get_thread_num()];
        const size_t end = min_size(first + RUN, count);
        gather(m, circles + first * size, &space->parties[first % 2]);
        for (size_t c = first; c < end; c++) {
            party *next = &space->parties[(c + 1) % 2];
            next->count = 0;
            if (c + 1 < end) gather(m, circles + (c + 1) * size, next);
            pairs += meet(m, space, &space->parties[c % 2], next);
        }
    }
    m->pairs += pairs;
}
