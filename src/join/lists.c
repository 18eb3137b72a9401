#include "join/lists.h"

enum { FEW_ENTRIES = 24, MOST_SORTING_BITS = 11 };

static void insertion_sort(tile_entry *entries, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        const tile_entry next = entries[i];
        size_t place = i;
        for (; place && entries[place - 1] > next; place--) entries[place] = entries[place - 1];
        entries[place] = next;
    }
}

/* Deals the entries by their leading bits, into about as many bins as there are entries. */
static void sort_roughly(tile_entry *entries, size_t count, tile_entry *spare)
{
    tile_entry low = UINT64_MAX, high = 0;
    for (size_t i = 0; i < count; i++) {
        low = min_size(low, entries[i]);
        high = max_size(high, entries[i]);
    }
    if (low >= high) return;
    const int bits = (int)min_size(65 - (size_t)__builtin_clzll(count), MOST_SORTING_BITS),
              span = 64 - __builtin_clzll(high - low), shift = span > bits ? span - bits : 0;
    const size_t bin_count = ((high - low) >> shift) + 1;
    uint32_t starts[(1 << MOST_SORTING_BITS) + 1], largest = 0;
    memset(starts, 0, (bin_count + 1) * sizeof *starts);
    for (size_t i = 0; i < count; i++) starts[(entries[i] - low) >> shift]++;
    for (size_t bin = 0, end = 0; bin <= bin_count; bin++) {
        largest = (uint32_t)max_size(largest, starts[bin]);
        starts[bin] = (uint32_t)(end += starts[bin]);
    }
    for (size_t i = 0; i < count; i++) spare[--starts[(entries[i] - low) >> shift]] = entries[i];
    memcpy(entries, spare, count * sizeof *entries);
    for (size_t bin = 0; largest > FEW_ENTRIES && bin < bin_count; bin++)
        if (starts[bin + 1] - starts[bin] > FEW_ENTRIES)
            sort_roughly(entries + starts[bin], starts[bin + 1] - starts[bin], spare);
}

void sort_entries(tile_entry *entries, size_t count, tile_entry *spare)
{
    if (count > FEW_ENTRIES / 2) sort_roughly(entries, count, spare);
    insertion_sort(entries, count);
}

void merge_entries(tile_entry *list, size_t depth, const tile_entry *added, size_t count, tile_entry *spare)
{
    if (!count) return;
    size_t first = 0;
    for (size_t span = depth; span > 1; span -= span / 2)
        first += (list[first + span / 2] | ENTRY_NEW) < (*added | ENTRY_NEW) ? span / 2 : 0;
    size_t kept = first, old = first;
    for (size_t next = 0; kept < depth && next < count; kept++) {
        const tile_entry own = list[old] | ENTRY_NEW, other = added[next] | ENTRY_NEW;
        spare[kept] = own <= other ? list[old] : added[next];
        old += own <= other;
        next += other <= own;
    }
    memcpy(spare + kept, list + old, (depth - kept) * sizeof *list);
    /* Others may be reading the last. */
    memcpy(list + first, spare + first, (depth - 1 - first) * sizeof *list);
    __atomic_store_n(&list[depth - 1], spare[depth - 1], __ATOMIC_RELAXED);
}
