#include "join/waves.h"

#include <stdlib.h>

#include "base/invariant.h"

static int compare_buckets(const void *a, const void *b)
{
    const dealt_bucket *first = a, *second = b;
    if (first->bytes != second->bytes) return first->bytes < second->bytes ? 1 : -1;
    return first->number < second->number ? -1 : 1;
}

/* Each goes to the rank with the least work so far. */
static void choose_ranks(wave_dealer *d, const uint8_t *done)
{
    uint32_t idlest = 0;
    for (dealt_bucket *b = d->buckets; b < d->buckets + d->count; b++) {
        if (done[b->number]) continue;
        d->work[b->rank = idlest] += b->work;
        for (uint32_t rank = 0; rank < d->ranks; rank++)
            if (d->work[rank] < d->work[idlest]) idlest = rank;
    }
}

dibit_status dealer_open(wave_dealer *d, const join_shape *shape, uint64_t (*counts)[SIDES],
                         uint64_t (*moved)[SIDES], const uint8_t *done)
{
    *d = (wave_dealer){.count = shape->buckets, .ranks = shape->ranks};
    d->buckets = pool_take(&d->memory, d->count, sizeof *d->buckets);
    d->owners = pool_take(&d->memory, d->count + 1, sizeof *d->owners);
    d->bytes = pool_take(&d->memory, d->ranks, sizeof *d->bytes);
    d->work = pool_take(&d->memory, d->ranks, sizeof *d->work);
    d->full = pool_take(&d->memory, d->ranks, sizeof *d->full);
    if (d->memory.failed) return out_of_memory();
    d->owners[d->count] = NOT_IN_WAVE;
    double mean = 1;
    for (uint32_t i = 0; i < d->count; i++) {
        d->buckets[i].number = i;
        d->buckets[i].bytes = bucket_bytes(shape, counts[i]);
        mean += (double)d->buckets[i].bytes / (double)d->count;
    }
    qsort(d->buckets, d->count, sizeof *d->buckets, compare_buckets);
    /* About half of a copy's cost grows with the root of its bucket's size. */
    for (dealt_bucket *b = d->buckets; b < d->buckets + d->count; b++) {
        b->work = (double)b->bytes * (1 + sqrt((double)b->bytes / mean));
        b->bytes = bucket_bytes(shape, moved[b->number]);
    }
    choose_ranks(d, done);
    return DIBIT_OK;
}

static void take_bucket(wave_dealer *d, const dealt_bucket *b)
{
    DIBIT_ASSERT(d->owners[b->number] == NOT_IN_WAVE && b->rank < d->ranks);
    d->owners[b->number] = (int32_t)b->rank;
    d->bytes[b->rank] += b->bytes;
    d->work[b->rank] += b->work;
}

/* Each rank takes its largest buckets that fit, up to `most_work`, and one in any case. */
static void fill_ranks(wave_dealer *d, const uint8_t *done, uint64_t capacity, double most_work)
{
    memset(d->bytes, 0, d->ranks * sizeof *d->bytes);
    memset(d->work, 0, d->ranks * sizeof *d->work);
    memset(d->full, 0, d->ranks * sizeof *d->full);
    for (const dealt_bucket *b = d->buckets; b < d->buckets + d->count; b++) {
        d->owners[b->number] = NOT_IN_WAVE;
        if (done[b->number]) continue;
        if (d->bytes[b->rank] + b->bytes > capacity)
            d->full[b->rank] = true;
        else if (!d->bytes[b->rank] || d->work[b->rank] + b->work <= most_work)
            take_bucket(d, b);
    }
}

/* The rank that fills up with the least work sets the wave's length. The others come as near to it as they
 * can. */
size_t deal_wave(wave_dealer *d, const uint8_t *done, uint64_t capacity)
{
    double length = INFINITY;
    size_t dealt = 0;
    fill_ranks(d, done, capacity, length);
    for (size_t rank = 0; rank < d->ranks; rank++)
        if (d->full[rank]) length = fmin(length, d->work[rank]);
    fill_ranks(d, done, capacity, length);
    for (size_t rank = 0; rank < d->ranks; rank++) length = fmax(length, d->work[rank]);
    for (const dealt_bucket *b = d->buckets + d->count; b-- > d->buckets;) {
        if (!done[b->number] && d->owners[b->number] == NOT_IN_WAVE &&
            d->bytes[b->rank] + b->bytes <= capacity && d->work[b->rank] + b->work / 2 <= length)
            take_bucket(d, b);
        dealt += d->owners[b->number] != NOT_IN_WAVE;
    }
    return dealt;
}

void dealer_close(wave_dealer *d)
{
    pool_free(&d->memory);
}
