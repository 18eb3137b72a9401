#include "join/waves.h"

#include <stdlib.h>

static int compare_buckets(const void *a, const void *b)
{
    const dealt_bucket *first = a, *second = b;
    if (first->bytes != second->bytes) return first->bytes < second->bytes ? 1 : -1;
    return first->number < second->number ? -1 : 1;
}

dibit_status dealer_open(wave_dealer *d, const join_shape *shape, uint64_t (*counts)[SIDES])
{
    *d = (wave_dealer){.count = shape->buckets, .ranks = shape->ranks};
    d->buckets = pool_take(&d->memory, d->count, sizeof *d->buckets);
    d->owners = pool_take(&d->memory, d->count + 1, sizeof *d->owners);
    d->bytes = pool_take(&d->memory, d->ranks, sizeof *d->bytes);
    d->work = pool_take(&d->memory, d->ranks, sizeof *d->work);
    if (d->memory.failed) return out_of_memory();
    d->owners[d->count] = NOT_IN_WAVE;
    double mean = 1;
    for (uint32_t i = 0; i < d->count; i++) {
        d->buckets[i].number = i;
        d->buckets[i].bytes = bucket_bytes(shape, counts[i]);
        mean += (double)d->buckets[i].bytes / (double)d->count;
    }
    /* About half of a copy's cost grows with the root of its bucket's size. */
    for (dealt_bucket *b = d->buckets; b < d->buckets + d->count; b++)
        b->work = (double)b->bytes * (1 + sqrt((double)b->bytes / mean));
    qsort(d->buckets, d->count, sizeof *d->buckets, compare_buckets);
    return DIBIT_OK;
}

/* Each bucket goes to the rank with the least work. Once one does not fit, smaller ones even out the ranks.
 */
size_t deal_wave(wave_dealer *d, const uint8_t *done, uint64_t capacity)
{
    size_t dealt = 0, idlest = 0;
    double most = 0;
    bool full = false;
    memset(d->bytes, 0, d->ranks * sizeof *d->bytes);
    memset(d->work, 0, d->ranks * sizeof *d->work);
    for (const dealt_bucket *b = d->buckets; b < d->buckets + d->count; b++) {
        d->owners[b->number] = NOT_IN_WAVE;
        if (done[b->number]) continue;
        const bool fits = d->bytes[idlest] + b->bytes <= capacity;
        full |= !fits;
        if (!fits || (full && d->work[idlest] + b->work > most)) continue;
        d->owners[b->number] = (int32_t)idlest;
        d->bytes[idlest] += b->bytes;
        most = fmax(most, d->work[idlest] += b->work);
        dealt++;
        for (size_t rank = 0; rank < d->ranks; rank++)
            if (d->work[rank] < d->work[idlest]) idlest = rank;
    }
    return dealt;
}

void dealer_close(wave_dealer *d)
{
    pool_free(&d->memory);
}
